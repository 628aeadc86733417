"""Finding the three files of an SMPS problem, and reading them."""

import os
from pathlib import Path

import pyomo.environ as pyo

from pyomo_smc.errors import FormatError, ModelError
from pyomo_smc.formats.mps.reader import read_core
from pyomo_smc.formats.smps.model import build_model
from pyomo_smc.formats.smps.stoch_file import read_stoch
from pyomo_smc.formats.smps.time_file import read_periods
from pyomo_smc.formats.text import unpacked
from pyomo_smc.listing import listing

_SUFFIXES = {
    "core": (".cor", ".core", ".mps"),
    "time": (".tim", ".time"),
    "stoch": (".sto", ".stoch", ".stoc"),
}


def read_smps(
    core: str | os.PathLike[str],
    time: str | os.PathLike[str] | None = None,
    stoch: str | os.PathLike[str] | None = None,
) -> pyo.ConcreteModel:
    """Read a problem in SMPS format, with two periods or more.

    Parameters
    ----------
    core
        The core file, in fixed or free MPS, or its path without the suffix. Any of the three
        files may be compressed with gzip, bzip2 or xz.
    time, stoch
        The time and stoch files. By default they are the files beside ``core`` that have its
        stem and end in ``.tim`` or ``.time``, and ``.sto`` or ``.stoch``.

    Returns
    -------
    ConcreteModel
        An annotated model with the Vars ``column[name]``, the constraints ``row[name]``, the
        ``objective``, and Params such as ``random["RHS DEMAND"]``. Results and messages use
        the file's own names. With more than two periods it is multistage, over the Set ``periods``.

    Raises
    ------
    FormatError
        If a file is missing, damaged or too large, or holds something other than a stochastic
        linear problem.
    """
    path = Path(core)
    if not os.path.isfile(path):
        if not (found := _beside(path, path.name, "core")):
            raise FormatError(f"{path}: there is no such core file.")
        path = found[0]
    time_path = _sibling(path, "time") if time is None else Path(time)
    stoch_path = _sibling(path, "stoch") if stoch is None else Path(stoch)
    problem = read_core(path)
    periods = read_periods(time_path, problem)
    laws = read_stoch(stoch_path, problem, periods)
    try:
        return build_model(problem, periods, laws)
    except ModelError as error:
        raise FormatError(f"{stoch_path}: {error}") from error


def _beside(path: Path, stem: str, role: str) -> list[Path]:
    """List the files of one role whose stem matches in any letter case, the closest first."""
    names = {stem.lower() + suffix for suffix in _SUFFIXES[role]}
    found = [p for p in _neighbours(path, role) if unpacked(p).name.lower() in names]
    return sorted(found, key=lambda p: (unpacked(p).stem != stem, p != unpacked(p)))


def _neighbours(path: Path, role: str) -> list[Path]:
    try:
        files = sorted(path.parent.iterdir())
    except OSError:
        return []
    return [file for file in files if unpacked(file).suffix.lower() in _SUFFIXES[role]]


def _sibling(core: Path, role: str) -> Path:
    stem = unpacked(core).stem
    if found := _beside(core, stem, role):
        return found[0]
    others = [file.name for file in _neighbours(core, role)]
    raise FormatError(
        f"{core}: its {role} file {stem + _SUFFIXES[role][0]!r} is missing. Name the file with "
        f"{role}= (in a shell, --{role})."
        + (f" The folder has {listing(others)}." if others else "")
    )
