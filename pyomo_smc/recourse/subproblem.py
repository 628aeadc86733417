"""One block of the second stage, as a linear program of its own."""

import numpy as np
from scipy import sparse

from pyomo_smc.arrays import Floats, Ints
from pyomo_smc.lp.linear_program import LinearProgram
from pyomo_smc.problem.blocks import Blocks
from pyomo_smc.problem.program import Kind, Program


class Subproblem:
    """A block's own arrays. ``values`` always means the values of the block's own slots.

    Its variables are its columns followed by the activities of its rows.
    """

    def __init__(self, program: Program, blocks: Blocks, block: int) -> None:
        self.rows, self.columns = rows, columns = blocks.rows[block], blocks.columns[block]
        self.slots = slots = blocks.slots[block]
        second = program.second
        self.kind: Ints = program.slots.kind[slots]
        self.row: Ints = np.searchsorted(rows, program.slots.row[slots])
        column = program.slots.column[slots]
        self.column: Ints = np.where(self.kind == Kind.T, column, np.searchsorted(columns, column))
        self.T = program.T[rows]
        self._W = second.matrix[rows][:, columns]
        self._cost, self.integer = second.cost[columns], second.integer[columns]
        self._lower = np.concatenate([second.lower[columns], second.row_lower[rows]])
        self._upper = np.concatenate([second.upper[columns], second.row_upper[rows]])
        self.in_cost, self.in_T, self.in_W = (self.kind == k for k in (Kind.COST, Kind.T, Kind.W))
        on_column = np.isin(self.kind, [Kind.LOWER, Kind.UPPER, Kind.COST])
        self.variable: Ints = np.where(on_column, self.column, len(columns) + self.row)
        self.moved: Ints = np.unique(self.variable[~self.in_cost & ~self.in_W])

    def bounds(self, decision: Floats, values: Floats) -> tuple[Floats, Floats]:
        """Return ``(variables, n)`` lower and upper bounds for ``(slots, n)`` values."""
        shift = np.concatenate([np.zeros(len(self.columns)), self.T @ decision])
        lower, upper = (
            np.repeat((fixed - shift)[:, None], values.shape[1], axis=1)
            for fixed in (self._lower, self._upper)
        )
        for bounds, kinds in (
            (lower, (Kind.ROW_LOWER, Kind.LOWER)),
            (upper, (Kind.ROW_UPPER, Kind.UPPER)),
        ):
            here = (self.kind == kinds[0]) | (self.kind == kinds[1])
            bounds[self.variable[here]] += values[here]
            if np.any(self.in_T):
                taken = values[self.in_T] * decision[self.column[self.in_T], None]
                np.subtract.at(bounds, self.variable[self.in_T], taken)
        return lower, upper

    def lp(self, decision: Floats, values: Floats) -> LinearProgram:
        """Return the block's linear program for one draw."""
        lower, upper = (bounds[:, 0] for bounds in self.bounds(decision, values[:, None]))
        cost, W, n = self._cost.copy(), self._W, len(self.columns)
        cost[self.column[self.in_cost]] = values[self.in_cost]
        if np.any(self.in_W):
            places = (self.row[self.in_W], self.column[self.in_W])
            W = W + sparse.csr_array((values[self.in_W], places), shape=W.shape)
        return LinearProgram(
            cost, lower[:n], upper[:n], self.integer, W, lower[n:], upper[n:], (), ()
        )

    def slope(self, duals: Floats, values: Floats) -> Floats:
        """Return ``-T' duals`` for one draw."""
        slope: Floats = -(self.T.T @ duals)
        random = values[self.in_T] * duals[self.row[self.in_T]]
        np.subtract.at(slope, self.column[self.in_T], random)
        return slope
