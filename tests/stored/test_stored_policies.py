"""Policy files open in every later release, and a bad one is refused in plain words."""

import io
import json
import pickle
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from make_policies import KINDS, OPTIMA, shop, solve

import pyomo_smc as smc
from pyomo_smc.modeling.compiler.compiled import compile_model
from pyomo_smc.modeling.policy import archive
from pyomo_smc.modeling.policy.policy import fitted

HERE = Path(__file__).parent
SAMPLE = HERE / "policies1" / "cuts.policy"


def test_the_present_format_is_stored():
    assert {file.stem for file in (HERE / f"policies{archive.FORMAT}").iterdir()} == set(KINDS)


@pytest.mark.parametrize("file", sorted(HERE.glob("policies*/*")), ids=lambda file: file.stem)
def test_a_stored_policy_is_still_optimal_and_a_solve_goes_on_from_it(file):
    m, policy, optimum = shop(KINDS[file.stem][1]), smc.load_policy(file), OPTIMA[file.stem]
    found = smc.evaluate(m, policy=policy, threads=1).objective
    assert found.mean == pytest.approx(optimum, abs=1e-6 + 2 * found.half_width)
    report = solve(m, policy=policy)
    assert report.converged
    assert report.objective.mean == pytest.approx(optimum, rel=0.02)


def test_saving_and_pickling_lose_nothing(tmp_path):
    report = solve(shop(), method="nested")
    report.policy.save(tmp_path / "first")
    data = pickle.dumps([report, smc.load_policy(tmp_path / "first")])
    assert b"pyomo_smc.m" not in data
    again, loaded = pickle.loads(data)
    for policy in (again.policy, loaded):
        policy.save(tmp_path / "second")
        assert (tmp_path / "second").read_bytes() == (tmp_path / "first").read_bytes()
    assert sorted(file.name for file in tmp_path.iterdir()) == ["first", "second"]


def test_cuts_mean_the_same_in_other_units_and_in_another_order():
    policy = smc.load_policy(SAMPLE)
    graph, rule = fitted(policy, compile_model(shop()))
    other = replace(
        graph,
        cost_unit=3 * graph.cost_unit,
        state_names=tuple(names[::-1] for names in graph.state_names),
        state_units=tuple(5 * units[::-1] for units in graph.state_units),
    )

    def cuts_at(graph, rule):
        pool, given = rule.pools[1, 0], {"held[1]": 3, "owed[1]": 1, "order[2]": 12}
        state = np.array([given[name] for name in graph.state_names[1]]) / graph.state_units[1]
        return graph.cost_unit * (pool.slopes @ state + pool.intercepts)

    assert cuts_at(other, policy._rule.on(other)) == pytest.approx(cuts_at(graph, rule))


def rewritten(name, change):
    file = io.BytesIO()
    with zipfile.ZipFile(SAMPLE) as old, zipfile.ZipFile(file, "w") as new:
        for member in old.namelist():
            new.writestr(member, change(old.read(member)) if member == name else old.read(member))
    return file.getvalue()


def saved(array, save=np.save):
    save(file := io.BytesIO(), array)
    return file.getvalue()


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: b"", "is empty"),
        (lambda: b"month,order\n1,20\n", "is not a policy"),
        (lambda: saved(np.ones(3), np.savez), "is not a policy"),
        (lambda: pickle.dumps(smc.load_policy(SAMPLE)), "is not a policy"),
        (lambda: SAMPLE.read_bytes()[:-200], "is damaged"),
        (lambda: rewritten("0.npy", lambda _: saved(np.array([{}]))), "is damaged"),
        (lambda: rewritten("policy.json", lambda _: json.dumps({"format": 99})), "later.*Upgrade"),
    ],
)
def test_a_wrong_file_is_refused(make, words, tmp_path):
    (tmp_path / "bad").write_bytes(make())
    with pytest.raises(smc.FormatError, match=f"bad' .*{words}"):
        smc.load_policy(tmp_path / "bad")


def test_a_changed_byte_is_noticed_or_harmless(tmp_path):
    data, whole, refused = SAMPLE.read_bytes(), pickle.dumps(smc.load_policy(SAMPLE)), 0
    for at in range(0, len(data), 37):
        (tmp_path / "bad").write_bytes(data[:at] + bytes([data[at] ^ 4]) + data[at + 1 :])
        try:
            assert pickle.dumps(smc.load_policy(tmp_path / "bad")) == whole
        except smc.FormatError:
            refused += 1
    assert refused > len(data) / 37 / 3


def test_bad_paths_are_named(tmp_path):
    with pytest.raises(smc.FormatError, match=r"Cannot read the policy .*absent"):
        smc.load_policy(tmp_path / "absent")
    with pytest.raises(OSError, match="absent"):
        smc.load_policy(SAMPLE).save(tmp_path / "absent" / "file")
    with pytest.raises(smc.OptionError, match="path of a file"):
        smc.load_policy(None)
