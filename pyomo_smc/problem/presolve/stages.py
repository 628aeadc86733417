"""Presolve of one stage of a multistage program, for any incoming state and any outcome."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pyomo_smc.arrays import Floats, Ints
from pyomo_smc.lp.linear_program import LinearProgram
from pyomo_smc.lp.parametric import ParametricLP
from pyomo_smc.problem.formulas import Formulas
from pyomo_smc.problem.presolve.rebuilding import program_of
from pyomo_smc.problem.presolve.rounds import clearly_easier, reduce
from pyomo_smc.problem.presolve.system import system_of
from pyomo_smc.problem.program import Program, Slots


@dataclass(frozen=True)
class ReducedStage:
    """A smaller LP with the same outgoing states, whose cost lacks a part that is affine in x.

    Attributes
    ----------
    state
        The places of the outgoing state's columns.
    numbers
        Maps the original's slots to this LP's slots, followed by the missing cost's coefficient
        for each incoming state and by its constant.
    """

    problem: ParametricLP
    state: Ints
    numbers: Formulas

    def translated(self, values: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the slots, and the missing cost's slopes and constants, for the original's slots.

        The slots have a column for each draw, and the slopes a row.
        """
        numbers, count = self.numbers(values), len(self.problem.kind)
        return numbers[:count], numbers[count:-1].T, numbers[-1]


def presolved_stage(problem: ParametricLP, state: Ints) -> ReducedStage | None:
    """Return the reduced stage if it is clearly easier. Cuts tie its blocks into one LP."""
    if (smaller := reduced_stage(problem, state)) is None:
        return None
    sizes = (np.array([lp.rows + lp.columns]) for lp in (smaller.problem.fixed, problem.fixed))
    return smaller if clearly_easier(*sizes) else None


def reduced_stage(problem: ParametricLP, state: Ints) -> ReducedStage | None:
    """Reduce a continuous stage, whatever cuts its ``state`` columns get; None if it is infeasible.

    Nothing is assumed of the incoming state or of the slots, since a policy may be run from any
    state and under other laws.
    """
    program, endless = _as_program(problem), np.full(len(problem.kind), np.inf)
    system = system_of(program, -endless, endless)
    system.kept[state] = True
    if not reduce(system):
        return None
    # The costs of x and the constant are added up outside the LP, where they need no helper rows.
    outside = (system.entries.row == system.cost_row) & ~system.left[system.entries.column]
    _, column, factor, value = system.entries.at(outside)
    system.entries = system.entries.at(~outside)
    shape = program.first.columns + 1, len(endless) + 1
    costs = sparse.csr_array((value, (column - problem.fixed.columns, factor)), shape=shape)
    smaller = program_of(system, program)
    formulas = smaller.slots.formulas
    numbers = Formulas(
        np.append(formulas.offset, costs[:, [0]].toarray()),
        sparse.csr_array(sparse.vstack([formulas.matrix, costs[:, 1:]])),
    )
    return ReducedStage(smaller.recourse, np.cumsum(system.left)[state] - 1, numbers)


def _as_program(problem: ParametricLP) -> Program:
    """Make the incoming state a free first stage, and each slot or pair of twins a random entry."""
    count, none = len(problem.kind), np.zeros(0)
    zero, own = np.zeros(problem.T.shape[1]), np.arange(count)
    by_column = zero, zero - np.inf, zero + np.inf, zero != 0
    first = LinearProgram(*by_column, sparse.csr_array((0, len(zero))), none, none)
    picks = sparse.csr_array((np.ones(count), (own, np.minimum(own, problem.twin))), (count, count))
    slots = Slots(problem.kind, problem.row, problem.column, Formulas(np.zeros(count), picks))
    return Program(first, problem.fixed, problem.T, slots)
