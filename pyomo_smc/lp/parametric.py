"""A linear program whose numbers vary from one solve to the next::

    minimise q.y  subject to  row_lower <= T x + W y <= row_upper,  lower <= y <= upper

The vector x is given. A slot is a place in q, T, W or the bounds that is given too, and a draw
is a value for each slot. The variables are the columns followed by the activities of the rows.
Values are finite, but from ``INFINITE`` outwards a bound of an inequality is no bound at all.
"""

from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_smc.arrays import Bools, Floats, Ints
from pyomo_smc.lp.blocks import Blocks, split
from pyomo_smc.lp.linear_program import LinearProgram

INFINITE = 1e20


class Kind(IntEnum):
    """Where in the program a slot stands. The vectors are named as in ``LinearProgram``."""

    ROW_LOWER = 0
    ROW_UPPER = 1
    LOWER = 2
    UPPER = 3
    COST = 4
    T = 5
    W = 6


@dataclass(frozen=True)
class ParametricLP:
    """The numbers that stay, with zero in the slots, and the place of each slot.

    ``column`` counts along x for a slot of T. It or ``row`` is -1 where it does not apply.
    ``twin`` is the slot of an equality's other side, which always has the same value; any other
    slot is its own twin.
    """

    fixed: LinearProgram
    T: sparse.csr_array
    kind: Ints
    row: Ints
    column: Ints
    twin: Ints

    @cached_property
    def in_cost(self) -> Bools:
        """Which slots are in q."""
        return np.equal(self.kind, Kind.COST)

    @cached_property
    def in_T(self) -> Bools:
        """Which slots are in T."""
        return np.equal(self.kind, Kind.T)

    @cached_property
    def in_W(self) -> Bools:
        """Which slots are in W."""
        return np.equal(self.kind, Kind.W)

    @cached_property
    def outwards(self) -> Floats:
        """1 for an upper bound and -1 for a lower one; 0 for an equality and any other slot."""
        upper = np.isin(self.kind, [Kind.ROW_UPPER, Kind.UPPER])
        one_sided = (self.kind <= Kind.UPPER) & (self.twin == np.arange(len(self.kind)))
        return np.where(one_sided, np.where(upper, 1.0, -1.0), 0.0)

    def vanished(self, values: Floats) -> Bools:
        """Tell which values, of one draw or of a column for each, stand for no bound."""
        gone: Bools = (values.T * self.outwards >= INFINITE).T
        return gone

    def without_limits(self, values: Floats) -> Floats:
        """Return the slots of the recession problem, in which each finite limit is zero."""
        straight = np.append(self.fixed.curvature == 0, np.ones(self.fixed.rows, dtype=bool))
        free = self.vanished(values) & straight[self.variable, None]
        kept = (self.kind > Kind.UPPER)[:, None] | free
        return np.where(kept, values, 0.0)

    @cached_property
    def variable(self) -> Ints:
        """The variable that each slot belongs to."""
        on_column = np.isin(self.kind, [Kind.LOWER, Kind.UPPER, Kind.COST])
        return np.where(on_column, self.column, self.fixed.columns + self.row)

    @cached_property
    def dual_of_slot(self) -> Ints:
        """A number for each slot of T, following those of the rows; otherwise -1."""
        return np.where(self.in_T, self.fixed.rows + np.cumsum(self.in_T) - 1, -1)

    @cached_property
    def blocks(self) -> Blocks:
        """The parts that can be solved on their own."""
        return split(self.fixed.matrix, self.row, self.column, self.in_W)

    def block(self, number: int | Ints) -> "Block":
        """Return one of the blocks, or several as one."""
        lp, blocks = self.fixed, self.blocks
        rows, columns, slots = blocks.rows[number], blocks.columns[number], blocks.slots[number]
        by_column = lp.cost[columns], lp.lower[columns], lp.upper[columns], lp.integer[columns]
        by_row = lp.matrix[rows][:, columns], lp.row_lower[rows], lp.row_upper[rows]
        fixed = LinearProgram(*by_column, *by_row, curvature=lp.curvature[columns])
        row, column = np.searchsorted(rows, self.row[slots]), self.column[slots]
        column = np.where(self.in_T[slots], column, np.searchsorted(columns, column))
        twin = np.searchsorted(slots, self.twin[slots])
        whole = rows, columns, slots, self.dual_of_slot[slots[self.in_T[slots]]]
        return Block(fixed, self.T[rows], self.kind[slots], row, column, twin, *whole)

    def bounds(self, x: Floats, values: Floats) -> tuple[Floats, Floats]:
        """Return ``(variables, n)`` lower and upper bounds for ``(slots, n)`` values."""
        lp, limits = self.fixed, self._with_infinities(values)
        shift = np.concatenate([np.zeros(lp.columns), self.T @ x])
        lower, upper = (
            np.repeat((np.concatenate(fixed) - shift)[:, None], values.shape[1], axis=1)
            for fixed in ((lp.lower, lp.row_lower), (lp.upper, lp.row_upper))
        )
        for bounds, kinds in (
            (lower, (Kind.ROW_LOWER, Kind.LOWER)),
            (upper, (Kind.ROW_UPPER, Kind.UPPER)),
        ):
            here = (self.kind == kinds[0]) | (self.kind == kinds[1])
            bounds[self.variable[here]] += limits[here]
            if np.any(self.in_T):
                taken = values[self.in_T] * x[self.column[self.in_T], None]
                np.subtract.at(bounds, self.variable[self.in_T], taken)
        return lower, upper

    def lp(self, x: Floats, values: Floats) -> LinearProgram:
        """Return the linear program for one draw."""
        lower, upper = (bounds[:, 0] for bounds in self.bounds(x, values[:, None]))
        n, lp = self.fixed.columns, self.fixed
        cost, W = self.vector(Kind.COST, values), self._matrix(Kind.W, lp.matrix, values)
        by_column = cost, lower[:n], upper[:n], lp.integer
        return LinearProgram(*by_column, W, lower[n:], upper[n:], curvature=lp.curvature)

    def realised(self, values: Floats) -> tuple[LinearProgram, sparse.csr_array]:
        """Return the program without x, and T, for one draw."""
        vectors: Any = {k.name.lower(): self.vector(k, values) for k in Kind if k < Kind.T}
        W = self._matrix(Kind.W, self.fixed.matrix, values)
        return replace(self.fixed, matrix=W, **vectors), self._matrix(Kind.T, self.T, values)

    def vector(self, kind: Kind, values: Floats) -> Floats:
        """Return the costs or one kind of bound; for ``(slots, n)`` values, in n rows."""
        filled: Floats = np.tile(getattr(self.fixed, kind.name.lower()), (*values.shape[1:], 1))
        here, index = self.kind == kind, self.row if kind <= Kind.ROW_UPPER else self.column
        filled[..., index[here]] = self._with_infinities(values)[here].T
        return filled

    def slope(self, duals: Floats, values: Floats) -> Floats:
        """Return ``-T' duals`` for one draw."""
        slope: Floats = -(self._transposed_T @ duals)
        random = values[self.in_T] * duals[self.row[self.in_T]]
        np.subtract.at(slope, self.column[self.in_T], random)
        return slope

    def charges(self, duals: Floats, values: Floats) -> Floats:
        """Return ``W' duals``. Arrays have a column for each draw."""
        charges: Floats = self.fixed.matrix.T @ duals
        np.add.at(charges, self.column[self.in_W], values[self.in_W] * duals[self.row[self.in_W]])
        return charges

    def rates(self, x: Floats, values: Floats, duals: Floats, primals: Floats) -> Floats:
        """Return the optimum's derivative by each slot. Arrays have a column for each draw.

        ``primals`` may be empty if q and W have no slots, and no curved column has a random bound.
        """
        kind, row, column = self.kind, self.row, self.column
        in_cost, in_T, in_W = self.in_cost, self.in_T, self.in_W
        reduced = self.fixed.cost[:, None] - self.charges(duals, values)
        reduced[column[in_cost]] += values[in_cost]
        if primals.size:
            reduced += self.fixed.curvature[:, None] * primals
        rates = np.zeros(values.shape)
        for own, prices, index, side in (
            (Kind.ROW_LOWER, duals, row, np.maximum),
            (Kind.ROW_UPPER, duals, row, np.minimum),
            (Kind.LOWER, reduced, column, np.maximum),
            (Kind.UPPER, reduced, column, np.minimum),
        ):
            rates[kind == own] = side(prices[index[kind == own]], 0.0)
        rates[self.vanished(values)] = 0.0
        rates[in_T] = -duals[row[in_T]] * x[column[in_T], None]
        if primals.size:
            rates[in_cost] = primals[column[in_cost]]
            rates[in_W] = -duals[row[in_W]] * primals[column[in_W]]
        return rates

    @cached_property
    def _transposed_T(self) -> sparse.csc_array:
        return self.T.T

    def _with_infinities(self, values: Floats) -> Floats:
        gone = self.vanished(values)
        return np.where(gone, np.copysign(np.inf, values), values) if gone.any() else values

    def _matrix(self, kind: Kind, fixed: sparse.csr_array, values: Floats) -> sparse.csr_array:
        if not np.any(here := self.kind == kind):
            return fixed
        places = (self.row[here], self.column[here])
        return fixed + sparse.csr_array((values[here], places), shape=fixed.shape)


@dataclass(frozen=True)
class Block(ParametricLP):
    """A block as a program of its own, with its rows, columns and slots in the whole.

    ``outputs`` is the whole's ``dual_of_slot`` for its slots of T.
    """

    rows: Ints
    columns: Ints
    slots: Ints
    outputs: Ints
