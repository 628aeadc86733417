"""The second stage as one list of entries, on which the reductions work.

An entry is ``value * factor * variable``. Factor 0 is the number one, and factor ``s + 1`` is the
value of slot ``s``. The variables are y, then x, then the number one. The last row is the cost.
So a substitution treats costs, right-hand sides and coefficients alike, random or not.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pyomo_smc.arrays import Bools, Floats, Ints
from pyomo_smc.lp.parametric import INFINITE, Kind
from pyomo_smc.problem.program import Program

# A sum that is this small beside its parts is zero.
ROUNDING = 1e-12
NO_LIMITS = np.array([[-np.inf], [np.inf]])


class Entries(NamedTuple):
    """Four arrays of one length."""

    row: Ints
    column: Ints
    factor: Ints
    value: Floats

    def at(self, chosen: Bools | Ints) -> "Entries":
        """Return some of the entries."""
        where = np.flatnonzero(chosen) if chosen.dtype == bool else chosen
        return Entries(self.row[where], self.column[where], self.factor[where], self.value[where])


def entries(row: Ints | int, column: Ints | int, factor: Ints | int, value: Floats) -> Entries:
    """Make entries, repeating an index that is given once."""
    row, column, factor = (np.full(len(value), i, dtype=np.int64) for i in (row, column, factor))
    return Entries(row, column, factor, value)


def either(ends: Bools) -> Bools:
    """Tell where something holds at the lower or the upper end."""
    return np.logical_or(ends[0], ends[1])


def summed(*parts: Entries) -> Entries:
    """Add up entries that differ in value alone, drop the zeros, and sort by row and column."""
    whole = Entries(*map(np.concatenate, zip(*parts, strict=True)))
    if not len(whole.row):
        return whole
    place = whole.row * (whole.column.max() + 1) + whole.column
    order = np.lexsort((whole.factor, place))
    place, factor, value = place[order], whole.factor[order], whole.value[order]
    starts = np.flatnonzero(np.append(True, (np.diff(place) != 0) | (np.diff(factor) != 0)))
    total = np.add.reduceat(value, starts)
    kept = np.abs(total) > ROUNDING * np.add.reduceat(np.abs(value), starts)
    return whole.at(order[starts[kept]])._replace(value=total[kept])


@dataclass
class System:
    """Rows and columns keep their numbers throughout. A row without limits is gone.

    Attributes
    ----------
    limits, bounds, ranges
        Of the rows, the variables and the factors: lower ends, and below them upper ends.
        Where an end is random, this is the loosest that it can be.
    limit_factors, bound_factors
        The factor that is a random end, or 0.
    bound_rows
        The row that has become a bound, or -1.
    left
        Which variables are second-stage columns that have not been removed.
    curved
        Which variables have a square in the cost. They are never removed.
    pinned
        The columns that are fixed at a random value by a row, after the program's own rows.
    optional
        Which rows may or may not be enforced. They lock their columns as any row does, and take
        in substitutions, but they are never removed and nothing is inferred from them.
    kept
        Which variables something outside the system limits or prices. They are never removed.
    """

    entries: Entries
    limits: Floats
    bounds: Floats
    ranges: Floats
    limit_factors: Ints
    bound_factors: Ints
    bound_rows: Ints
    left: Bools
    curved: Bools
    pinned: Ints
    optional: Bools
    kept: Bools

    @property
    def cost_row(self) -> int:
        """The number of the row that holds the cost."""
        return int(self.limits.shape[1]) - 1

    @property
    def one(self) -> int:
        """The number of the variable that is always 1."""
        return len(self.left) - 1

    @property
    def limited(self) -> Bools:
        """Which ends of the rows are there."""
        return np.isfinite(self.limits) | (self.limit_factors > 0)

    @property
    def live(self) -> Bools:
        """Which rows still limit anything."""
        return either(self.limited)

    @property
    def staying(self) -> Bools:
        """Which rows the reduced program has."""
        return self.live | self.optional

    @property
    def plain(self) -> Bools:
        """Which variables are left, and have no square and no random bound."""
        return self.left & ~self.curved & ~either(self.bound_factors > 0)

    @property
    def removable(self) -> Bools:
        """Which variables a reduction may fix or substitute."""
        return self.plain & ~self.kept

    def in_rows(self, chosen: Bools) -> Ints:
        """Count some of the entries by row."""
        return np.bincount(self.entries.row[chosen], minlength=self.cost_row + 1)

    def in_columns(self, chosen: Bools) -> Ints:
        """Count some of the entries by variable."""
        return np.bincount(self.entries.column[chosen], minlength=self.one + 1)

    def drop(self, rows: Ints) -> None:
        """Remove rows."""
        if len(rows):
            self.limits[:, rows], self.limit_factors[:, rows] = NO_LIMITS, 0
            kept = np.ones(self.cost_row + 1, dtype=bool)
            kept[rows] = False
            self.entries = self.entries.at(kept[self.entries.row])


def system_of(program: Program, low: Floats, high: Floats) -> System:
    """Write out a second stage whose random entries stay between ``low`` and ``high``."""
    first, second, slots = program.first, program.second, program.slots
    kind, n, one = slots.kind, second.columns, second.columns + first.columns
    factor = np.arange(1, len(slots) + 1)
    ranges = np.hstack([np.ones((2, 1)), slots.formulas.ranges(low, high)])
    ranges = np.where(np.abs(ranges) < INFINITE, ranges, NO_LIMITS)
    twinned = program.twin_slots != factor - 1

    # A column that is fixed at a random value gets a row that says so.
    pinned = (kind == Kind.LOWER) & twinned
    pinned &= ~np.isin(slots.column, slots.column[(kind == Kind.W) | (kind == Kind.COST)])
    pins, cost_row = second.rows + np.arange(pinned.sum()), second.rows + int(pinned.sum())
    limits = np.hstack([[second.row_lower, second.row_upper], np.zeros((2, len(pins))), NO_LIMITS])
    bounds = np.hstack([[second.lower, second.upper], [first.lower, first.upper], np.ones((2, 1))])
    limits, bounds = _widened(limits), _widened(bounds)
    limit_factors, bound_factors = (np.zeros(e.shape, dtype=np.int64) for e in (limits, bounds))

    # A row's only limit joins its entries, unless it may vanish.
    finite = np.isfinite(ranges[:, 1:]).all(axis=0)
    alone = np.append(np.isinf(limits).any(axis=0), False)[slots.row]
    moved = (kind <= Kind.ROW_UPPER) & (twinned | (alone & finite))
    for end, (on_row, on_column) in enumerate(
        [(Kind.ROW_LOWER, Kind.LOWER), (Kind.ROW_UPPER, Kind.UPPER)]
    ):
        for here, index, ends, factors in (
            ((kind == on_row) & ~moved, slots.row, limits, limit_factors),
            (kind == on_column, slots.column, bounds, bound_factors),
        ):
            ends[end, index[here]], factors[end, index[here]] = ranges[end, 1:][here], factor[here]
    bounds[:, slots.column[pinned]], bound_factors[:, slots.column[pinned]] = NO_LIMITS, 0
    moved &= ~twinned | (kind == Kind.ROW_LOWER)

    W, T, inside = second.matrix.tocoo(), program.T.tocoo(), kind >= Kind.COST
    row = np.where(kind == Kind.COST, cost_row, slots.row)
    column = slots.column + n * (kind == Kind.T)
    whole = summed(
        entries(W.row, W.col, 0, W.data),
        entries(T.row, n + T.col, 0, T.data),
        entries(cost_row, np.arange(n), 0, second.cost),
        entries(row[inside], column[inside], factor[inside], np.ones(inside.sum())),
        entries(row[moved], one, factor[moved], -np.ones(moved.sum())),
        entries(pins, column[pinned], 0, np.ones(len(pins))),
        entries(pins, one, factor[pinned], -np.ones(len(pins))),
    )
    left, unset = np.arange(one + 1) < n, np.full(bounds.shape, -1)
    curved = np.pad(second.curvature > 0, (0, one + 1 - n))
    random = limit_factors, bound_factors
    marks = column[pinned], np.zeros(cost_row + 1, dtype=bool), np.zeros(one + 1, dtype=bool)
    return System(whole, limits, bounds, ranges, *random, unset, left, curved, *marks)


def _widened(ends: Floats) -> Floats:
    return np.where(ends * np.sign(NO_LIMITS) < INFINITE, ends, NO_LIMITS)
