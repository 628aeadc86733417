"""Applying the reductions until none is left."""

import numpy as np

from pyomo_smc.arrays import Floats, Ints
from pyomo_smc.lp.linear_program import LinearProgram
from pyomo_smc.lp.parametric import INFINITE
from pyomo_smc.problem.presolve.pruning import ContradictionError, prune
from pyomo_smc.problem.presolve.rebuilding import program_of
from pyomo_smc.problem.presolve.substitution import substitute
from pyomo_smc.problem.presolve.system import System, system_of
from pyomo_smc.problem.program import Program

# A chain of definitions loses a share of its links in each round, so few rounds are ever needed.
_ROUNDS = 40
# A smaller LP is solved so fast that reducing it would take longer than it saves.
_FEW_ROWS = 30
# The share of the effort below which the gain outweighs keeping two forms of a program.
_WORTHWHILE = 0.85


def presolved(program: Program, low: Floats, high: Floats) -> Program:
    """Return the reduced program if it is clearly easier to solve, and otherwise the same one."""
    if not worth_trying(program.second):
        return program
    smaller = reduced(program, low, high)
    return smaller if worth_using(smaller, program) else program


def reduced(program: Program, low: Floats, high: Floats) -> Program:
    """Return a program with the same total cost, infinite or not, and the same first-stage Vars.

    That holds for each decision within its bounds, and each draw between ``low`` and ``high``.
    The second stage must be continuous. One that contradicts itself is returned as it is.
    """
    system = system_of(program, low, high)
    return program_of(system, program) if reduce(system) else program


def reduce(system: System) -> bool:
    """Reduce a system in place. Return False if it contradicts itself, and is then of no use."""
    for lower, upper in (system.limits, system.bounds):
        if np.any((lower > upper) | (lower >= INFINITE) | (upper <= -INFINITE)):
            return False
    try:
        for _ in range(_ROUNDS):
            before = _extent(system)
            prune(system)
            substitute(system)
            if _extent(system) == before:
                break
    except ContradictionError:
        return False
    return True


def worth_trying(lp: LinearProgram) -> bool:
    """Whether an LP is continuous, and large enough to gain from presolve."""
    return lp.rows >= _FEW_ROWS and not lp.integer.any()


def worth_using(smaller: Program, program: Program) -> bool:
    """Whether a reduced program is still random, and clearly easier to solve block by block."""
    return len(smaller.slots) > 0 and clearly_easier(_sizes(smaller), _sizes(program))


def clearly_easier(after: Ints, before: Ints) -> bool:
    """Compare two sets of LPs, given the number of rows and columns in each LP.

    An LP takes more than its share of time as it grows.
    """
    return bool(np.sum(after**1.5) < _WORTHWHILE * np.sum(before**1.5))


def _extent(system: System) -> tuple[int, int]:
    return int(system.limited.sum()), int(system.left.sum())


def _sizes(program: Program) -> Ints:
    blocks = program.recourse.blocks
    return blocks.rows.sizes + blocks.columns.sizes
