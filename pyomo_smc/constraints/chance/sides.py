"""The two ends of chance rows, and by how much a decision breaks those that hold no recourse."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from pyomo_smc.arrays import Floats, Ints
from pyomo_smc.lp.parametric import INFINITE, Kind
from pyomo_smc.sampling.design import Design

# The margin of a row whose limit has vanished, in deviations.
_SAFEST = 1e6
# The violation that counts as none, in scaled units: the tolerance that HiGHS is given. A plan that
# is short of an atom by more than that misses it, as the user's own check would find.
ROUNDING = 1e-9


def sides_of(design: Design, rows: Ints) -> tuple[Ints, Floats]:
    """Return each finite end's row, with 1 for an upper end and -1 for a lower one."""
    second = design.program.second
    at, upper = np.nonzero(np.isfinite([second.row_lower[rows], second.row_upper[rows]]).T)
    return rows[at], 2.0 * upper - 1.0


def deviations(design: Design) -> Floats:
    """How much each second-stage row varies with the draw, when its columns have usual sizes."""
    slots, count = design.program.slots, design.program.second.rows
    pilot, on_row = design.pilot, slots.row >= 0
    usual = np.abs(pilot) < INFINITE
    variance = np.var(pilot, axis=1, where=usual | ~usual.any(axis=1, keepdims=True))
    spread = np.sqrt(np.bincount(slots.row[on_row], variance[on_row], count))
    varied = spread > 1e-9
    return np.where(varied, spread, np.median(spread[varied]) if varied.any() else 1.0)


@dataclass(frozen=True)
class Sides:
    """Inequalities on the first stage alone, each divided by its row's deviation.

    A side's violation is ``(fixed + random coefficients) @ x + offset + limits @ values``.
    Random coefficient ``e`` is ``factor[e] * values[slot[e]]``, in ``side[e]`` and ``column[e]``.
    ``rounding`` is the violation that counts as none.
    """

    fixed: sparse.csr_array
    offset: Floats
    limits: sparse.csr_array
    side: Ints
    column: Ints
    slot: Ints
    factor: Floats
    rounding: Floats

    @staticmethod
    def of(design: Design, rows: Ints, deviation: Floats) -> "Sides":
        """Return the sides of some rows that hold no second-stage column."""
        program, (row, sign) = design.program, sides_of(design, rows)
        slots, second, count = program.slots, program.second, len(row)
        factor = sign / deviation[row]
        pick = sparse.csr_array((factor, (np.arange(count), row)), shape=(count, second.rows))
        live = np.flatnonzero(slots.row >= 0)
        places = (np.ones(len(live)), (slots.row[live], live))
        pairs = sparse.coo_array(pick @ sparse.csr_array(places, shape=(second.rows, len(slots))))
        side, slot = pairs.row.astype(np.int64), pairs.col.astype(np.int64)
        own = slots.kind[slot] == np.where(sign[side] > 0, Kind.ROW_UPPER, Kind.ROW_LOWER)
        in_T = slots.kind[slot] == Kind.T
        return Sides(
            sparse.csr_array(pick @ program.T),
            -factor * np.where(sign > 0, second.row_upper[row], second.row_lower[row]),
            sparse.csr_array((-pairs.data[own], (side[own], slot[own])), shape=pairs.shape),
            side[in_T],
            slots.column[slot[in_T]],
            slot[in_T],
            pairs.data[in_T],
            ROUNDING / deviation[row],
        )

    def __len__(self) -> int:
        return len(self.offset)

    def on_slots(self, x: Floats) -> sparse.csr_array:
        """Return how each side's violation changes with each slot."""
        if not len(self.slot):
            return self.limits
        order, indices, starts = self._pattern
        data = np.append(self.limits.data, self.factor * x[self.column])[order]
        return sparse.csr_array((data, indices, starts), shape=self.limits.shape)

    def level(self, x: Floats) -> Floats:
        """Return the part of each side's violation that no draw changes."""
        return np.asarray(self.fixed @ x + self.offset - self.rounding)

    def violations(self, x: Floats, values: Floats) -> Floats:
        """Return ``(sides, n)`` violations for ``(slots, n)`` values. A side holds up to 0."""
        found: Floats = self.on_slots(x) @ values
        found += self.level(x)[:, None]
        return found

    def margins(self, x: Floats, values: Floats) -> Floats:
        """Return each draw's largest violation."""
        margins: Floats = self.violations(x, values).max(axis=0, initial=-_SAFEST)
        return margins

    def slopes(self, x: Floats, values: Floats) -> sparse.csr_array:
        """Return a row for each draw, with the gradient of its most violated side."""
        return self.coefficients(self.violations(x, values).argmax(axis=0), values)

    def summed_slope(self, x: Floats, values: Floats) -> Floats:
        """Return the sum of ``slopes``."""
        worst = self.violations(x, values).argmax(axis=0)
        total: Floats = self._transposed @ np.bincount(worst, minlength=len(self)).astype(float)
        if len(self.slot):
            sums = np.sum(values[self.slot], axis=1, where=worst == self.side[:, None])
            total += np.bincount(self.column, self.factor * sums, len(x))
        return total

    def coefficients(self, sides: Ints, values: Floats) -> sparse.csr_array:
        """Return a row for each draw, with the coefficients of the side given for that draw."""
        fixed = self.fixed[sides]
        if not len(self.slot):
            return fixed
        entries = (self.factor, (self.side, np.arange(len(self.slot))))
        shape = (len(self), len(self.slot))
        met = sparse.coo_array(sparse.csr_array(entries, shape=shape)[sides])
        data = met.data * values[self.slot[met.col], met.row]
        return fixed + sparse.csr_array((data, (met.row, self.column[met.col])), shape=fixed.shape)

    @cached_property
    def _transposed(self) -> sparse.csr_array:
        return sparse.csr_array(self.fixed.T)

    @cached_property
    def _pattern(self) -> tuple[Ints, Ints, Ints]:
        """Where the limits and then the random coefficients stand in ``on_slots``."""
        limits = self.limits.tocoo()
        side, slot = np.append(limits.row, self.side), np.append(limits.col, self.slot)
        order = np.argsort(side, kind="stable")
        return order, slot[order], np.searchsorted(side[order], np.arange(len(self) + 1))
