"""Applying the reductions until none is left."""

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.lp.parametric import INFINITE
from pyomo_smc.problem.presolve.pruning import ContradictionError, prune
from pyomo_smc.problem.presolve.rebuilding import program_of
from pyomo_smc.problem.presolve.substitution import substitute
from pyomo_smc.problem.presolve.system import System, system_of
from pyomo_smc.problem.program import Program

_ROUNDS = 40
_FEW_ROWS = 30
_WORTHWHILE = 0.85


def presolved(program: Program, low: Floats, high: Floats) -> Program:
    """Return the reduced program if it is clearly easier to solve, and otherwise the same one."""
    if program.second.rows < _FEW_ROWS or program.second.integer.any():
        return program
    smaller = reduced(program, low, high)
    easier = _effort(smaller) < _WORTHWHILE * _effort(program)
    return smaller if easier and len(smaller.slots) else program


def reduced(program: Program, low: Floats, high: Floats) -> Program:
    """Return a program with the same total cost, infinite or not, and the same first-stage Vars.

    That holds for each decision within its bounds, and each draw between ``low`` and ``high``.
    The second stage must be continuous. One that contradicts itself is returned as it is.
    """
    system = system_of(program, low, high)
    for lower, upper in (system.limits, system.bounds):
        if np.any((lower > upper) | (lower >= INFINITE) | (upper <= -INFINITE)):
            return program
    try:
        for _ in range(_ROUNDS):
            before = _extent(system)
            prune(system)
            substitute(system)
            if _extent(system) == before:
                break
    except ContradictionError:
        return program
    return program_of(system, program)


def _extent(system: System) -> tuple[int, int]:
    return int(system.limited.sum()), int(system.left.sum())


def _effort(program: Program) -> float:
    """A block takes more than its share of time as it grows."""
    blocks = program.recourse.blocks
    return float(np.sum((blocks.rows.sizes + blocks.columns.sizes) ** 1.5))
