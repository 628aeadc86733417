"""Solving the blocks that have squares, for a batch of draws."""

from abc import ABC, abstractmethod

import numpy as np

from pyomo_smc.arrays import Bools, Floats, Ints
from pyomo_smc.lp.batch import Batch, Solutions
from pyomo_smc.lp.bound_rows import BoundRows
from pyomo_smc.lp.groups import folded
from pyomo_smc.lp.parametric import Kind, ParametricLP
from pyomo_smc.lp.quadratic.draw_solver import DrawSolver
from pyomo_smc.lp.quadratic.draws import Draws
from pyomo_smc.lp.quadratic.interior import snapped, without_dust
from pyomo_smc.lp.status import FEASIBILITY, INFEASIBLE, OPTIMAL
from pyomo_smc.runtime.clock import Clock


def curved_blocks(problem: ParametricLP) -> Bools:
    """Mark the blocks whose cost has a square."""
    blocks = problem.blocks
    return np.bincount(blocks.columns.owner, problem.fixed.curvature, len(blocks)) > 0


def curved_parts(problem: ParametricLP) -> list["CurvedPart"]:
    """Return what solves the curved blocks. Those that are one bounded column go together."""
    curved, blocks = curved_blocks(problem), problem.blocks
    if not curved.any():
        return []
    lone = curved & (blocks.columns.sizes == 1)
    lone[blocks.rows.owner[BoundRows(problem).kept]] = False
    lone[blocks.columns.owner[problem.fixed.integer]] = False
    random = blocks.slots.sizes > 0
    together = [np.flatnonzero(lone & alike) for alike in (random, ~random)]
    parts: list[CurvedPart] = [LoneColumns(problem, some) for some in together if len(some)]
    return parts + [CurvedBlock(problem, one) for one in np.flatnonzero(curved & ~lone)[:, None]]


class CurvedPart(ABC):
    """Some blocks, with their one-column rows taken as bounds. Without slots, one draw does."""

    def __init__(self, problem: ParametricLP, numbers: Ints) -> None:
        self._part = part = problem.block(numbers)
        self._bound_rows, self._numbers = BoundRows(part), numbers
        owners = problem.blocks.columns.owner[part.columns], problem.blocks.rows.owner[part.rows]
        self._block_of_column, self._block_of_row = owners

    def solve(self, x: Floats, batch: Batch, into: Solutions, clock: Clock) -> None:
        """Fill in the blocks' results."""
        part = self._part
        weighed = batch.weights[batch.weight_row[self._numbers]] > 0
        values, wanted = batch.values[part.slots], weighed.any(axis=0)
        if not len(part.slots):
            values, wanted = values[:, :1], wanted.any(keepdims=True)
        limits = part.bounds(x, values)
        lower, upper = self._bound_rows.folded_bounds(*limits)
        crossed = lower > upper + FEASIBILITY
        cost = np.ascontiguousarray(part.vector(Kind.COST, values).T)
        draws = Draws.unsolved(cost, lower, np.maximum(lower, upper), values[part.in_W])
        draws.status[~wanted] = INFEASIBLE
        self._fill(draws, crossed, into, clock)

        blocks, status = self._block_of_column, into.status
        status[self._numbers] *= weighed
        live = status[self._numbers] == OPTIMAL
        into.costs[self._numbers] *= live & weighed
        if len(into.primals):
            primals = snapped(draws.primals, draws.lower[: len(cost)], draws.upper[: len(cost)])
            into.primals[:, part.columns] = np.where(status[blocks], np.nan, primals).T
        if len(into.duals):
            reduced = cost + part.fixed.curvature[:, None] * draws.primals
            duals = np.zeros((len(part.rows), values.shape[1]))
            duals[self._bound_rows.kept] = draws.duals
            reduced -= part.charges(duals, values)
            duals = self._bound_rows.all_duals(limits, (lower, upper), draws.duals, reduced)
            # Duals that come with the columns' values are read by a user, and make no cuts.
            duals = without_dust(duals) if len(into.primals) else duals
            weights = batch.weights[batch.weight_row[self._block_of_row]]
            duals = duals * weights * (status[self._block_of_row] == OPTIMAL)
            products = duals[part.row[part.in_T]] * values[part.in_T]
            into.duals[:, part.rows] += folded(duals, batch.groups)
            into.duals[:, part.outputs] += folded(products, batch.groups)

    @abstractmethod
    def _fill(self, draws: Draws, crossed: Bools, into: Solutions, clock: Clock) -> None:
        """Solve the draws that have no status yet, and note each block's costs and statuses."""

    def _costs(self, draws: Draws) -> Floats:
        """Return what each column costs."""
        halves = self._part.fixed.curvature[:, None] / 2
        return (draws.cost + halves * draws.primals) * draws.primals


class LoneColumns(CurvedPart):
    """Blocks that are each one column within bounds, and so have a closed form."""

    def _fill(self, draws: Draws, crossed: Bools, into: Solutions, clock: Clock) -> None:
        best = -draws.cost / self._part.fixed.curvature[:, None]
        np.clip(best, draws.lower, draws.upper, out=draws.primals)
        into.costs[self._block_of_column] = self._costs(draws)
        into.status[self._block_of_column] = INFEASIBLE * crossed


class CurvedBlock(CurvedPart):
    """One block of any shape."""

    def __init__(self, problem: ParametricLP, numbers: Ints) -> None:
        super().__init__(problem, numbers)
        part, rows = self._part, self._bound_rows
        places = np.searchsorted(rows.kept, part.row[part.in_W]), part.column[part.in_W]
        self._solver = DrawSolver(rows.folded(part.fixed), places)

    def _fill(self, draws: Draws, crossed: Bools, into: Solutions, clock: Clock) -> None:
        draws.status[crossed.any(axis=0)] = INFEASIBLE
        self._solver.solve(draws, clock)
        into.costs[self._numbers] = self._costs(draws).sum(axis=0)
        into.status[self._numbers] = draws.status
