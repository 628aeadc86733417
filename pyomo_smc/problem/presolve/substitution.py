"""Replacing columns by what a row defines them to be, many at a time."""

from typing import NamedTuple

import numpy as np

from pyomo_smc.arrays import Bools, Floats, Ints
from pyomo_smc.problem.presolve.activity import Activity
from pyomo_smc.problem.presolve.system import NO_LIMITS, Entries, System, either, entries, summed

# How many entries a substitution may add, beyond those that it removes.
_FILL = 2
# A definition that goes into other rows has no coefficient further than these from the pivot.
_LARGEST, _SMALLEST = 1e3, 1e-6
_SWEEPS = 3


class _Pivots(NamedTuple):
    """Entries whose row, at the limit ``side``, defines their column.

    ``bounds`` are those of the column's that do not follow from the row.
    """

    row: Ints
    column: Ints
    value: Floats
    side: Floats
    bounds: Floats

    def at(self, where: Ints) -> "_Pivots":
        row, column, value, side, bounds = self
        return _Pivots(row[where], column[where], value[where], side[where], bounds[:, where])


def substitute(system: System) -> None:
    """Remove a set of defined columns, none of which is in another's definition."""
    pivots = _candidates(system)
    if len(pivots.row):
        _eliminate(system, _independent(system, pivots))


def _candidates(system: System) -> _Pivots:
    """List the pivots that are valid and worth taking, the best first."""
    row, column, factor, value = system.entries
    activity, priced, random = Activity(system), row == system.cost_row, factor > 0
    equality = (system.limits[0] == system.limits[1])[row]
    # An inequality is tight at an optimum if it alone keeps a column from getting cheaper.
    pressed = activity.locking & ((activity.locks == 1) & activity.harmless).take(column, axis=1)
    random_row, random_column = system.in_rows(random) > 0, system.in_columns(random) > 0
    usable = (equality | pressed[0] | pressed[1]) & system.removable[column] & ~system.optional[row]
    usable &= ~either(system.limit_factors > 0)[row] & ~(random_row[row] & random_column[column])
    at = np.flatnonzero(usable)
    i, j, a, equal, down = row[at], column[at], value[at], equality[at], pressed[0, at]

    side = system.limits[np.where(down == (a > 0), 0, 1), i]
    ends, bounds = (side - activity.others(at)) / a, system.bounds.take(j, axis=1)
    implied = np.array([ends.min(axis=0) >= bounds[0], ends.max(axis=0) <= bounds[1]])
    valid = equal | np.where(down, *implied)

    second = system.left[column]
    length = system.in_rows((column != system.one) | random)[i]
    height, free = system.in_columns(~priced)[j], implied[0] & implied[1]
    fill = (length - 1) * (height - 1) - height - length * free
    # Otherwise the row stays, to hold the column's bounds.
    gainful = free | (system.in_rows(second)[i] == 1) | ((length == 2) & ~random_row[i])
    gainful |= (height == 1) & (system.in_columns(priced)[j] == 0)

    largest, smallest = np.zeros(len(random_row)), np.full(len(random_row), np.inf)
    sized = np.flatnonzero(second & ~random)
    np.maximum.at(largest, row[sized], np.abs(value[sized]))
    np.minimum.at(smallest, row[sized], np.abs(value[sized]))
    growth = largest[i] / np.abs(a)
    stable = (height == 1) | ((growth <= _LARGEST) & (smallest[i] >= _SMALLEST * np.abs(a)))

    good = np.flatnonzero(valid & gainful & stable & (fill <= _FILL))
    # Ties are scattered, so that a chain loses a share of its links at once and not just one.
    scatter = i[good] * 0.6180339887498949 % 1
    rank = np.where(height == 1, -np.inf, fill)[good]
    order = good[np.lexsort((growth[good], scatter, rank, ~free[good]))]
    return _Pivots(i, j, a, side, np.where(implied, NO_LIMITS, bounds)).at(order)


def _independent(system: System, pivots: _Pivots) -> _Pivots:
    """Take each pivot that is better than all with which it conflicts, as in Luby's algorithm."""
    row, column, _, _ = system.entries
    rows, columns, none = system.cost_row + 1, system.one + 1, len(pivots.row)
    open_, taken = np.arange(none), []

    def best(count: int, index: Ints, rank: Ints) -> Ints:
        least = np.full(count, none)
        np.minimum.at(least, index, rank)
        return least

    def rivals(ranks: Ints, of: Ints) -> Ints:
        """The best of ``ranks`` whose column is in a pivot's row, or whose row has its column."""
        in_row = best(rows, row, best(columns, pivots.column[ranks], ranks)[column])
        in_column = best(columns, column, best(rows, pivots.row[ranks], ranks)[row])
        return np.minimum(in_row[pivots.row[of]], in_column[pivots.column[of]])

    for _ in range(_SWEEPS):
        taken.append(open_[rivals(open_, open_) == open_])
        open_ = open_[rivals(taken[-1], open_) == none]
        if not len(open_):
            break
    return pivots.at(np.concatenate(taken))


def _eliminate(system: System, pivots: _Pivots) -> None:
    whole = system.entries
    of_row, of_column = np.full(system.cost_row + 1, -1), np.full(system.one + 1, -1)
    of_row[pivots.row] = of_column[pivots.column] = np.arange(len(pivots.row))
    defining: Bools = of_row[whole.row] >= 0
    replaced: Bools = of_column[whole.column] >= 0
    rest = summed(whole.at(defining & ~replaced), entries(pivots.row, system.one, 0, -pivots.side))
    uses = whole.at(replaced & ~defining)

    pivot = of_column[uses.column]
    sizes = np.bincount(rest.row, minlength=len(of_row))
    counts, starts = sizes[pivots.row[pivot]], (np.cumsum(sizes) - sizes)[pivots.row[pivot]]
    use = np.repeat(np.arange(len(pivot)), counts)
    part = rest.at(np.arange(len(use)) + (starts - np.cumsum(counts) + counts)[use])
    value = -(uses.value / pivots.value[pivot])[use] * part.value
    # At most one of the two factors is random, so their sum is the number of their product.
    put_in = Entries(uses.row[use], part.column, uses.factor[use] + part.factor, value)

    ends = -pivots.value * pivots.bounds
    system.limits[:, pivots.row] = np.where(pivots.value < 0, ends, ends[::-1])
    bounding = rest.at(system.live[rest.row])
    system.entries = summed(whole.at(~defining & ~replaced), bounding, put_in)
    system.left[pivots.column] = False
