"""Solving blocks with HiGHS: whatever the kernel does not take, or could not verify."""

from functools import cache

import numpy as np

from pyomo_smc.arrays import Floats, Ints
from pyomo_smc.lp.batch import Batch, Solutions
from pyomo_smc.lp.highs.checked import Highs
from pyomo_smc.lp.linear_program import LinearProgram
from pyomo_smc.lp.parametric import ParametricLP
from pyomo_smc.lp.status import FEASIBILITY, INFEASIBLE, OPTIMAL
from pyomo_smc.runtime.clock import Clock


class Fallback:
    """Solves a block draw after draw, each from the basis of the one before."""

    def __init__(self, problem: ParametricLP) -> None:
        self.block = cache(problem.block)

    def solve(
        self, x: Floats, batch: Batch, block: int, draws: Ints, into: Solutions, clock: Clock
    ) -> None:
        """Fill in one block's results for some draws of a batch."""
        part = self.block(block)
        values, n = batch.values[part.slots][:, draws], len(part.columns)
        lower, upper = part.bounds(x, values)
        lp = part.lp(x, values[:, 0])
        highs = _solver(lp, clock)
        moved = np.unique(part.variable[~part.in_cost & ~part.in_W])
        columns, rows = moved[moved < n], moved[moved >= n]
        only_bounds = not np.any(part.in_cost | part.in_W)

        status = np.where(np.any(lower > upper + FEASIBILITY, axis=0), INFEASIBLE, OPTIMAL)
        np.maximum(lower, upper, out=upper)
        costs, duals = np.zeros(len(draws)), np.zeros((len(draws), lp.rows))
        with_duals = len(into.duals) > 0 and not highs.integer
        for k in np.flatnonzero(status == OPTIMAL):
            highs.set_bounds(columns, lower[columns, k], upper[columns, k])
            highs.set_row_bounds(rows - n, lower[rows, k], upper[rows, k])
            if not only_bounds:
                highs.set_costs(part.column[part.in_cost], values[part.in_cost, k])
                highs.set_entries(part.row[part.in_W], part.column[part.in_W], values[part.in_W, k])
            status[k] = highs.solve()
            if status[k] == OPTIMAL:
                costs[k], duals[k] = highs.value, highs.duals if with_duals else 0.0
                if len(into.primals):
                    into.primals[draws[k], part.columns] = highs.primal

        into.costs[block, draws], into.status[block, draws] = costs, status
        if with_duals:
            duals *= batch.weights[batch.weight_row[block], draws, None]
            products = duals[:, part.row[part.in_T]] * values[part.in_T].T
            group = batch.group[draws, None]
            np.add.at(into.duals, (group, part.rows), duals)
            np.add.at(into.duals, (group, part.outputs), products)


def _solver(lp: LinearProgram, clock: Clock) -> Highs:
    presolve = "choose" if np.any(lp.integer) else "off"
    return Highs(lp, clock, presolve=presolve, primal_feasibility_tolerance=FEASIBILITY)
