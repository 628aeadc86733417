"""The policy file: a zip of NumPy arrays, and of JSON for all else. Reading it runs no code."""

import io
import json
import warnings
import zipfile
from typing import Any

import numpy as np

from pyomo_smc.errors import FormatError, SMCWarning
from pyomo_smc.modeling.policy.outline import Outline
from pyomo_smc.modeling.policy.portable import PortableRule, StageCuts
from pyomo_smc.multistage.dynamics.record import Dynamics
from pyomo_smc.problem.risk import CVaR
from pyomo_smc.version import __version__

FORMAT = 1
"""Raised whenever an earlier release would misread a file."""

_INDEX = "policy.json"
_ARRAY = "array in"


def packed(outline: Outline, rule: PortableRule) -> bytes:
    """Return a file's bytes, which are the same for the same policy."""
    arrays: dict[str, bytes] = {}

    def put_aside(array: Any) -> dict[str, str]:
        name, buffer = f"{len(arrays)}.npy", io.BytesIO()
        np.save(buffer, array, allow_pickle=False)
        arrays[name] = buffer.getvalue()
        return {_ARRAY: name}

    risk = rule.risk and {"alpha": float(rule.risk.alpha), "weight": float(rule.risk.weight)}
    index = {
        "format": FORMAT,
        "written by": __version__,
        "model": vars(outline),
        "dynamics": rule.dynamics.arrays(),
        "risk": risk,
        "stages": [vars(stage) for stage in rule.stages],
        "valid": rule.valid,
        "causes": rule.causes,
    }
    text, file = json.dumps(index, default=put_aside), io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for name, data in {_INDEX: text.encode(), **arrays}.items():
            archive.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED)
    return file.getvalue()


def unpacked(data: bytes, name: str) -> tuple[Outline, PortableRule]:
    """Read a file's bytes. ``name`` begins the message of a ``FormatError``."""
    if not data.startswith(b"PK") or _INDEX.encode() not in data:
        raise FormatError(
            f"{name} is {'not a policy' if data else 'empty'}. Give a file that policy.save wrote."
        )
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            return _read(archive, name)
    except (FormatError, MemoryError):
        raise
    # zipfile, zlib, json and NumPy have a dozen kinds of error for bad bytes between them.
    except Exception as error:
        raise FormatError(
            f"{name} is damaged, perhaps cut short or copied as text. Copy it again in binary "
            "mode, or save the policy again."
        ) from error


def _read(archive: zipfile.ZipFile, name: str) -> tuple[Outline, PortableRule]:
    def fetched(item: dict[str, Any]) -> Any:
        if _ARRAY not in item:
            return item
        return np.load(io.BytesIO(archive.read(item[_ARRAY])), allow_pickle=False)

    text = archive.read(_INDEX)
    if (index := json.loads(text))["format"] > FORMAT:
        raise FormatError(
            f"{name} was saved by a later pyomo-smc ({index.get('written by')}), in a format that "
            f"this one ({__version__}) cannot read. Upgrade pyomo-smc."
        )
    index = json.loads(text, object_hook=fetched)
    # A small alpha was warned of when it was chosen.
    with warnings.catch_warnings(action="ignore", category=SMCWarning):
        risk = index["risk"] and CVaR(**index["risk"], nested=True)
    stages = [StageCuts(**stage) for stage in index["stages"]]
    dynamics = Dynamics.from_arrays(index["dynamics"])
    rule = PortableRule(dynamics, risk, stages, index["valid"], index["causes"])
    return Outline(**index["model"]), rule
