"""Solving blocks with HiGHS: whatever the kernel does not take, or could not verify."""

import threading
from functools import cache
from typing import Any

import numpy as np

from pyomo_smc.arrays import Floats, Ints
from pyomo_smc.lp.batch import Batch, Solutions
from pyomo_smc.lp.highs.checked import Highs
from pyomo_smc.lp.linear_program import LinearProgram
from pyomo_smc.lp.parametric import ParametricLP
from pyomo_smc.lp.status import FEASIBILITY, INFEASIBLE, OPTIMAL
from pyomo_smc.runtime.clock import Clock

_LARGE = 2000
# Factoring a basis afresh costs about as much as one pivot for every so many rows.
_ROWS_A_PIVOT = 20


class Fallback:
    """Solves a block draw after draw, each from the basis of the one before.

    A draw differs about twice as much from another as from the central one. So where a large
    block takes many pivots, every draw starts from the central basis instead.
    """

    def __init__(self, problem: ParametricLP, central: Floats, anchor: Floats) -> None:
        self._central, self._anchor = central, anchor.tobytes()
        self.block = cache(problem.block)
        self._bases: dict[tuple[int, bytes], Any] = {}
        self._lock = threading.RLock()

    def solve(
        self, x: Floats, batch: Batch, block: int, draws: Ints, into: Solutions, clock: Clock
    ) -> None:
        """Fill in one block's results for some draws of a batch."""
        part = self.block(block)
        values, n = batch.values[part.slots][:, draws], len(part.columns)
        lower, upper = part.bounds(x, values)
        lp = part.lp(x, values[:, 0])
        highs = _solver(lp, clock)
        large = lp.rows + n > _LARGE and not highs.integer
        central = self._central_basis(block, x.tobytes(), clock) if large else None
        highs.basis = central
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
            if large and highs.pivots * _ROWS_A_PIVOT > lp.rows:
                highs.basis = central

        into.costs[block, draws], into.status[block, draws] = costs, status
        if with_duals:
            duals *= batch.weights[batch.weight_row[block], draws, None]
            products = duals[:, part.row[part.in_T]] * values[part.in_T].T
            group = batch.group[draws, None]
            np.add.at(into.duals, (group, part.rows), duals)
            np.add.at(into.duals, (group, part.outputs), products)

    def _central_basis(self, block: int, x: bytes, clock: Clock) -> Any:
        """The basis for the central draw, reached from the anchor's and so always the same."""
        with self._lock:
            if (block, x) not in self._bases:
                part = self.block(block)
                lp = part.lp(np.frombuffer(x), self._central[part.slots])
                highs = Highs(lp, clock)
                if x != self._anchor:
                    highs.basis = self._central_basis(block, self._anchor, clock)
                highs.solve()
                wanted = (x, self._anchor)
                self._bases = {key: b for key, b in self._bases.items() if key[1] in wanted}
                self._bases[block, x] = highs.basis
            return self._bases[block, x]


def _solver(lp: LinearProgram, clock: Clock) -> Highs:
    presolve = "choose" if np.any(lp.integer) else "off"
    return Highs(lp, clock, presolve=presolve, primal_feasibility_tolerance=FEASIBILITY)
