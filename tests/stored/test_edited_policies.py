"""A policy file that is too large, or whose contents make no sense, is refused when it is read."""

import io
import json
import tracemalloc
import zipfile
from dataclasses import replace
from functools import reduce
from operator import getitem
from pathlib import Path

import numpy as np
import pytest

import pyomo_smc as smc
from pyomo_smc.modeling.policy import archive

STORED = Path(__file__).parent / "policies1"


def members_of(file):
    with zipfile.ZipFile(file) as old:
        return {name: old.read(name) for name in old.namelist()}


def written(path, members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(path, "w", method) as new:
        for name, data in members.items():
            new.writestr(name, data)
    return path


def edited(path, kind, keys, change):
    """Write a stored policy again, with one array or JSON value changed."""
    members = members_of(STORED / f"{kind}.policy")
    index = json.loads(members["policy.json"])
    parent = reduce(getitem, keys[:-1], index)
    if isinstance(old := parent[keys[-1]], dict) and "array in" in old:
        np.save(file := io.BytesIO(), change(np.load(io.BytesIO(members[old["array in"]]))))
        members[old["array in"]] = file.getvalue()
    else:
        parent[keys[-1]] = change(old)
    return written(path, members | {"policy.json": json.dumps(index)})


def array_keys(item, keys=()):
    if isinstance(item, dict) and "array in" in item:
        yield keys
    elif isinstance(item, dict | list):
        for key, part in item.items() if isinstance(item, dict) else enumerate(item):
            yield from array_keys(part, (*keys, key))


def put(at, value):
    def change(array):
        array[at] = value
        return array

    return change


@pytest.mark.parametrize("file", sorted(STORED.iterdir()), ids=lambda file: file.stem)
def test_a_stored_file_is_written_again_with_the_same_keys_and_arrays(file, tmp_path):
    smc.load_policy(file).save(tmp_path / "again")
    old, new = members_of(file), members_of(tmp_path / "again")
    indices = [json.loads(one.pop("policy.json")) | {"written by": ""} for one in (old, new)]
    assert json.dumps(indices[0]) == json.dumps(indices[1])
    assert old == new


@pytest.mark.parametrize(
    "change",
    [
        lambda array: array[..., None],
        lambda array: np.concatenate([array, np.ones((1, *array.shape[1:]), array.dtype)]),
        lambda array: array.astype(np.float32),
        lambda array: array.astype(str),
        lambda array: np.full(array.shape, -2 if array.dtype.kind == "i" else np.nan),
    ],
    ids=["axis", "length", "singles", "text", "values"],
)
def test_no_array_goes_unchecked(change, tmp_path):
    members = members_of(STORED / "markov.policy")
    index = json.loads(members["policy.json"])
    for keys in array_keys(index):
        if np.load(io.BytesIO(members[reduce(getitem, keys, index)["array in"]])).size:
            with pytest.raises(smc.FormatError, match="damaged or has been edited"):
                smc.load_policy(edited(tmp_path / "bad", "markov", keys, change))


@pytest.mark.parametrize(
    ("kind", "keys", "change", "words"),
    [
        ("cuts", ("stages", 0, "slopes"), put(0, np.nan), r"'stages\[0\].slopes' holds NaN"),
        ("cuts", ("stages", 1, "intercepts"), put(0, -np.inf), "an infinite number"),
        ("cuts", ("stages", 1, "heights"), put(0, 0.5), "more than 0 and 1"),
        ("markov", ("stages", 1, "nodes"), put(0, 2), "out of range"),
        ("cuts", ("stages", 1, "states"), lambda names: names[1:], "slopes' has the shape"),
        ("cuts", ("stages",), lambda stages: stages[1:], "does not fit the periods"),
        ("tree", ("dynamics", "numbers"), put(-1, 0.9), "do not add up to 1"),
        ("tree", ("dynamics", "numbers"), put(slice(-3, None), [1, 1, -1]), "negative prob"),
        ("tree", ("dynamics", "numbers"), put(0, np.inf), "infinite outcome"),
        ("tree", ("dynamics", "indices"), put(0, 3), "an entry that is not there"),
        ("tree", ("dynamics", "tables"), put(0, 2**40), "do not fit together"),
        ("markov", ("dynamics", "numbers"), put(-1, 0.1), "do not add up to 1"),
        ("markov", ("dynamics", "layers"), put((0, 0), 9), "in the wrong period"),
        ("markov", ("dynamics", "layers"), put((0, 0), 2), "do not follow from those before"),
        ("markov", ("dynamics", "low"), put(0, 99), "lies above 'high'"),
        ("autoregressive", ("dynamics", "anchor"), put(1, 2), "not of an earlier period"),
        ("cuts", ("model", "fixed_places"), put((0, 2), 9), "a place that the model does not"),
        ("cuts", ("model", "entry_stage"), put(0, 4), "out of range"),
        ("cuts", ("model", "sense"), lambda _: 0, "neither 1 nor -1"),
        ("cuts", ("model", "rows"), lambda rows: [1, 2, 3], "more than names"),
        ("cuts", ("model",), lambda _: {}, "'model.objective' is missing"),
        ("cuts", ("risk",), lambda _: {"alpha": np.nan, "weight": 1}, "'risk.alpha' is not"),
        ("cuts", ("valid",), lambda _: "no", "'valid' has the wrong type"),
        ("markov", ("causes",), lambda _: [[0, 0, 0, 7, None]], "a stage that is not there"),
        ("cuts", ("format",), lambda _: 0, "not the number of a format"),
        ("cuts", ("stages",), lambda stages: [stages[0]] * 4, "is used twice"),
    ],
)
def test_an_edit_is_named(kind, keys, change, words, tmp_path):
    with pytest.raises(smc.FormatError, match=f"bad' is damaged .*{words}"):
        smc.load_policy(edited(tmp_path / "bad", kind, keys, change))


def test_another_machines_integers_and_byte_order_are_read(tmp_path):
    for keys, dtype in ((("model", "fixed_places"), "<i4"), (("model", "fixed"), ">f8")):
        file = edited(tmp_path / "other", "cuts", keys, lambda a, dtype=dtype: a.astype(dtype))
        smc.load_policy(file).save(file)
        assert members_of(file)["4.npy"] == members_of(STORED / "cuts.policy")["4.npy"]
        assert members_of(file)["5.npy"] == members_of(STORED / "cuts.policy")["5.npy"]


def test_a_header_that_claims_a_huge_shape_is_refused(tmp_path):
    header = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
    np.lib.format.write_array_header_1_0(file := io.BytesIO(), header)
    members = members_of(STORED / "cuts.policy") | {"3.npy": file.getvalue()}
    with pytest.raises(smc.FormatError, match=r"'3.npy' does not have the shape \(1000000, "):
        smc.load_policy(written(tmp_path / "bad", members))


def declaring(path, name, size, data, method=zipfile.ZIP_DEFLATED):
    """Write a policy in which one member's declared size is not its true one."""
    with zipfile.ZipFile(path, "w", method) as new:
        for member, own in (members_of(STORED / "cuts.policy") | {name: data}).items():
            new.writestr(member, own)
        new.getinfo(name).file_size = size
    return path


@pytest.mark.parametrize(("name", "limit"), [("3.npy", 10**9), ("policy.json", 10**8)])
def test_a_large_member_is_refused_before_it_is_unpacked(name, limit, tmp_path):
    with pytest.raises(smc.FormatError, match=f"too large .* limit of {limit:,} bytes"):
        smc.load_policy(declaring(tmp_path / "bad", name, limit + 1, b""))


@pytest.mark.parametrize("method", [zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2])
def test_a_member_that_understates_its_size_is_not_unpacked(method, tmp_path):
    file = declaring(tmp_path / "bad", "policy.json", 100, b" " * 10**7, method)
    data = file.read_bytes()
    tracemalloc.start()
    try:
        with pytest.raises(smc.FormatError, match="damaged"):
            archive.unpacked(data, "It")
        assert tracemalloc.get_traced_memory()[1] < 10**6
    finally:
        tracemalloc.stop()


def test_what_could_not_be_loaded_is_not_saved(tmp_path, monkeypatch):
    policy, file = smc.load_policy(STORED / "cuts.policy"), tmp_path / "kept"
    file.write_text("as it was")
    with monkeypatch.context() as patch:
        patch.setattr(archive, "MOST_BYTES", 5000)
        with pytest.raises(smc.FormatError, match=r"cannot be saved.* limit of 5,000 bytes"):
            policy.save(file)
    first, *rest = policy._rule.stages
    policy._rule = replace(
        policy._rule, stages=[replace(first, slopes=first.slopes * np.nan), *rest]
    )
    with pytest.raises(smc.FormatError, match=r"cannot be saved.*slopes' holds NaN"):
        policy.save(file)
    assert file.read_text() == "as it was"
