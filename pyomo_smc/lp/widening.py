"""A parametric program whose rows give way as far as any x in a box would let them.

Its optimum at the box's centre is no higher than the program's own anywhere in the box.
"""

from dataclasses import replace

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.lp.parametric import Kind, ParametricLP


class Widening:
    """``problem`` has a slot of its own for each finite limit of a row that x is in."""

    def __init__(self, narrow: ParametricLP) -> None:
        self._narrow, self._sizes, lp = narrow, abs(narrow.T), narrow.fixed
        linked = np.diff(narrow.T.indptr) > 0
        linked[narrow.row[narrow.in_T]] = True
        limits = np.array([lp.row_lower, lp.row_upper])
        lacking = np.isfinite(limits) & linked
        on_row = narrow.kind <= Kind.ROW_UPPER
        lacking[narrow.kind[on_row], narrow.row[on_row]] = False
        self._added, (kind, row) = limits[lacking], np.nonzero(lacking)
        limits[lacking] = 0.0
        kind, row = np.append(narrow.kind, kind), np.append(narrow.row, row)
        column = np.append(narrow.column, np.full(len(self._added), -1))
        self._moving = np.flatnonzero(kind <= Kind.ROW_UPPER)
        self._moving = self._moving[linked[row[self._moving]]]
        twin = np.append(narrow.twin, np.arange(len(narrow.twin), len(kind)))
        twin[self._moving] = self._moving
        fixed = replace(lp, row_lower=limits[0], row_upper=limits[1])
        self.problem = ParametricLP(fixed, narrow.T, kind, row, column, twin)

    def values(self, values: Floats, radius: Floats) -> Floats:
        """Return the slots of ``problem`` for ``(slots, n)`` values, and a box of this radius."""
        narrow, wide, count = self._narrow, self.problem, values.shape[1]
        play = np.repeat((self._sizes @ radius)[:, None], count, axis=1)
        random = np.abs(values[narrow.in_T]) * radius[narrow.column[narrow.in_T], None]
        np.add.at(play, narrow.row[narrow.in_T], random)
        widened = np.vstack([values, np.repeat(self._added[:, None], count, axis=1)])
        widened[self._moving] += wide.outwards[self._moving, None] * play[wide.row[self._moving]]
        return widened
