"""How far each row can reach, and which rows hold each column back."""

import numpy as np

from pyomo_smc.arrays import Bools, Floats, Ints
from pyomo_smc.problem.intervals import activities, extreme_terms, product
from pyomo_smc.problem.presolve.system import NO_LIMITS, System

# Taking a part of this size out of a sum leaves too few digits of the rest.
_LARGE = 1e6


class Activity:
    """Interval arithmetic over the variables' bounds and the factors' ranges.

    Each array has a row for the lower end or the way down, and one for the upper or the way up.

    Attributes
    ----------
    reach
        The least and the most that each row can be.
    size
        The sum of the absolute values behind a finite ``reach``.
    locking
        Whether an entry's row may be broken if its variable moves that way.
    locks
        How many such entries each variable has.
    harmless
        Whether moving a variable that way never costs anything.
    """

    def __init__(self, system: System) -> None:
        row, column, factor, value = system.entries
        rows, random = system.cost_row + 1, np.flatnonzero(factor)
        bounds = system.bounds.take(column, axis=1)
        rising, falling = value > 0, value < 0
        parts = extreme_terms(value, bounds, bounds[::-1])
        if len(random):
            ranges = system.ranges[:, factor[random]]
            parts[:, random] = product(ranges, parts[:, random])
            signed = ranges * value[random]
            rising[random], falling[random] = signed.max(axis=0) > 0, signed.min(axis=0) < 0
        self._ends = activities(row, parts, rows)
        self.reach: Floats = np.array([end.totals() for end in self._ends])
        self.size: Floats = np.array([end.sizes() for end in self._ends])

        limited = system.limited.take(row, axis=1)
        self.locking: Bools = (limited & rising) | (limited[::-1] & falling)
        self.locks: Ints = np.array([system.in_columns(locking) for locking in self.locking])
        priced = row == system.cost_row
        dearer = [system.in_columns(priced & way) for way in (falling, rising)]
        self.harmless: Bools = np.array(dearer) == 0

    def others(self, at: Ints) -> Floats:
        """Return the least and the most that the rest of these entries' rows can be."""
        own = np.abs([end.finite[at] for end in self._ends])
        doubt = np.where(own > _LARGE, 1e-15 * own, 0.0) * np.sign(NO_LIMITS)
        rest: Floats = np.array([end.others(at) for end in self._ends]) + doubt
        return rest
