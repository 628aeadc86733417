"""How far each row can reach, and which rows hold each column back."""

import numpy as np

from pyomo_smc.arrays import Bools, Floats, Ints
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
        row, column, factor, value = self._entries = system.entries
        rows, random = system.cost_row + 1, np.flatnonzero(factor)
        ends = system.bounds.take(column, axis=1) * value
        rising, falling = value > 0, value < 0
        parts = np.where(rising, ends, ends[::-1])
        if len(random):
            ranges = system.ranges[:, factor[random]]
            with np.errstate(invalid="ignore"):
                corners = ranges[:, None] * ends[:, random]
            corners[np.isnan(corners)] = 0.0
            parts[:, random] = corners.min(axis=(0, 1)), corners.max(axis=(0, 1))
            signed = ranges * value[random]
            rising[random], falling[random] = signed.max(axis=0) > 0, signed.min(axis=0) < 0
        self._endless: Bools = np.isinf(parts)
        self._parts: Floats = np.where(self._endless, 0.0, parts)
        self._sums = np.array([np.bincount(row, part, rows) for part in self._parts])
        self._counts = np.array([system.in_rows(endless) for endless in self._endless])
        self.reach: Floats = np.where(self._counts > 0, NO_LIMITS, self._sums)
        self.size: Floats = np.array([np.bincount(row, abs(part), rows) for part in self._parts])

        limited = system.limited.take(row, axis=1)
        self.locking: Bools = (limited & rising) | (limited[::-1] & falling)
        self.locks: Ints = np.array([system.in_columns(locking) for locking in self.locking])
        priced = row == system.cost_row
        dearer = [system.in_columns(priced & way) for way in (falling, rising)]
        self.harmless: Bools = np.array(dearer) == 0

    def others(self, at: Ints) -> Floats:
        """Return the least and the most that the rest of these entries' rows can be."""
        row, own = self._entries.row[at], self._parts.take(at, axis=1)
        doubt = np.where(np.abs(own) > _LARGE, 1e-15 * np.abs(own), 0.0) * np.sign(NO_LIMITS)
        endless = self._counts.take(row, axis=1) > self._endless.take(at, axis=1)
        return np.where(endless, NO_LIMITS, self._sums.take(row, axis=1) - own + doubt)
