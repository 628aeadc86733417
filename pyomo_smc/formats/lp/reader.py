"""Reading one deterministic linear program from an LP or MPS file."""

import os
import warnings
from pathlib import Path

import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC

from pyomo_smc.errors import FormatError, SMCWarning
from pyomo_smc.formats.lp.helper_columns import remove_helper_columns
from pyomo_smc.formats.lp.parser import parse_lp
from pyomo_smc.formats.mps.reader import read_core
from pyomo_smc.formats.smps.model import deterministic_model
from pyomo_smc.formats.text import unpacked

_READERS = {".lp": parse_lp, ".mps": read_core}


def read_lp(path: str | os.PathLike[str]) -> pyo.ConcreteModel:
    """Read a linear program, with or without integers, that any tool has written.

    Parameters
    ----------
    path
        An ``.lp`` file in CPLEX's format, or an ``.mps`` file in fixed or free format. It may be
        compressed, and then ends in ``.gz``, ``.bz2`` or ``.xz`` as well.

    Returns
    -------
    ConcreteModel
        A model without annotations, with the Vars ``column[name]``, the constraints
        ``row[name]`` and the ``objective``. Results, messages and the patterns of
        ``from_scenarios`` use the file's own names. Columns that a writer adds for a constant
        or for the range of a row become that constant or range.

    Raises
    ------
    FormatError
        If the file is missing, damaged or too large, or holds something that is not linear.
    """
    if not isinstance(path, str | os.PathLike):
        raise FormatError(f"read_lp takes the path of one .lp or .mps file, not {path!r:.80}.")
    file = Path(path)
    plain = unpacked(file)
    if (read := _READERS.get(plain.suffix.lower())) is None:
        raise FormatError(f"{file}: cannot tell the format. End the name in .lp or .mps.")
    with PauseGC():
        core = read(file)
        if core.lacks_sense:
            warnings.warn(
                f"{file}: GLPK writes no sense to an MPS file, and the objective is minimised. "
                "To settle it, add OBJSENSE MAX or MIN above ROWS, or export the model as LP.",
                SMCWarning,
                stacklevel=2,
            )
        remove_helper_columns(core)
        core.name = core.name or plain.stem
        return deterministic_model(core)
