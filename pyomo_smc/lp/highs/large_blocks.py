"""Solving a large, sparse block with HiGHS, each draw from the basis that it last ended at."""

import threading
from contextlib import suppress
from dataclasses import replace

import numpy as np

from pyomo_smc.arrays import Bools, Floats, Ints
from pyomo_smc.lp.basis import Basis
from pyomo_smc.lp.batch import Batch, Solutions
from pyomo_smc.lp.bound_rows import BoundRows
from pyomo_smc.lp.highs.native import Native
from pyomo_smc.lp.linear_program import LinearProgram
from pyomo_smc.lp.parametric import Block, ParametricLP
from pyomo_smc.lp.status import FEASIBILITY, INFEASIBLE, OPTIMAL
from pyomo_smc.runtime.clock import Clock

# Steepest-edge weights for a given basis cost more than the few pivots that follow, so use Devex.
# Scale factors would outlive a solve and tie the next draw's bits to it. Ours are there already.
_OPTIONS = {
    "primal_feasibility_tolerance": FEASIBILITY,
    "simplex_dual_edge_weight_strategy": 1,
    "simplex_scale_strategy": 0,
}
_LARGE = 2000


def large_blocks(problem: ParametricLP) -> Bools:
    """Mark the blocks with many rows and columns, and no integers."""
    blocks = problem.blocks
    large: Bools = blocks.rows.sizes + blocks.columns.sizes > _LARGE
    large[blocks.columns.owner[problem.fixed.integer]] = False
    return large


class LargeBlock:
    """One block. A draw that brings no basis starts from that of the central draw."""

    def __init__(self, part: Block, number: int, central: Floats, anchor: Floats) -> None:
        self._part, self._number, self._bound_rows = part, number, BoundRows(part)
        self._central, self._anchor = central[part.slots], anchor.tobytes()
        self._bases: dict[bytes, Basis | None] = {}
        self._lock = threading.RLock()
        self._idle: list[Native] = []

    def solve(self, x: Floats, batch: Batch, draws: Ints, into: Solutions, clock: Clock) -> None:
        """Fill in the block's results for some draws of a batch."""
        part, block, highs = self._part, self._number, None
        with suppress(IndexError):
            highs = self._idle.pop()
        for draw in draws.tolist():
            values = batch.values[part.slots, draw]
            folded = self._bound_rows.folded(lp := part.lp(x, values))
            if (tidied := _uncrossed(folded)) is None:
                into.status[block, draw] = INFEASIBLE
                continue
            highs = self._loaded(highs, tidied, clock)
            highs.basis = batch.bases.get((block, draw)) or self._central_basis(x.tobytes(), clock)
            into.status[block, draw] = highs.solve()
            if into.status[block, draw] != OPTIMAL:
                continue
            into.costs[block, draw] = highs.value
            if basis := highs.basis:
                into.bases[block, draw] = basis
            if len(into.primals):
                into.primals[draw, part.columns] = highs.primal
            if len(into.duals):
                duals = self._bound_rows.duals(lp, folded, *highs.prices)
                duals *= batch.weights[batch.weight_row[block], draw]
                sums = into.duals[draw % batch.groups]
                sums[part.rows] += duals
                sums[part.outputs] += duals[part.row[part.in_T]] * values[part.in_T]
        if highs:
            self._idle.append(highs)

    def _loaded(self, highs: Native | None, lp: LinearProgram, clock: Clock) -> Native:
        if highs is None or np.any(self._part.in_W):
            return Native(lp, clock, presolve="off", **_OPTIONS)
        highs.restart(clock)
        highs.set_bounds(np.arange(lp.columns), lp.lower, lp.upper)
        highs.set_row_bounds(np.arange(lp.rows), lp.row_lower, lp.row_upper)
        if np.any(self._part.in_cost):
            highs.set_costs(np.arange(lp.columns), lp.cost)
        return highs

    def _central_basis(self, x: bytes, clock: Clock) -> Basis | None:
        """The basis for the central draw, reached from the anchor's and so always the same."""
        with self._lock:
            if x not in self._bases:
                lp = self._bound_rows.folded(self._part.lp(np.frombuffer(x), self._central))
                highs = Native(_uncrossed(lp) or lp, clock, **_OPTIONS)
                if x != self._anchor:
                    highs.basis = self._central_basis(self._anchor, clock)
                highs.solve()
                self._bases = {key: b for key, b in self._bases.items() if key == self._anchor}
                self._bases[x] = highs.basis
            return self._bases[x]


def _uncrossed(lp: LinearProgram) -> LinearProgram | None:
    """Close bounds that cross by a rounding error; None if they cross by more."""
    if np.any(lp.lower > lp.upper + FEASIBILITY) or np.any(
        lp.row_lower > lp.row_upper + FEASIBILITY
    ):
        return None
    upper, row_upper = np.maximum(lp.lower, lp.upper), np.maximum(lp.row_lower, lp.row_upper)
    return replace(lp, upper=upper, row_upper=row_upper)
