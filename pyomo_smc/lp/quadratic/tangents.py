"""A curved program as linear ones, in which tangents stand for each square.

This is slow, but HiGHS proves what it says, and keeps columns whole.
"""

from dataclasses import replace

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.lp.builder import with_columns
from pyomo_smc.lp.highs.checked import Highs
from pyomo_smc.lp.linear_program import LinearProgram
from pyomo_smc.lp.rows import Rows
from pyomo_smc.lp.status import FEASIBILITY
from pyomo_smc.runtime.clock import Clock

# Tangents are multiplied by this, so that they hold more closely than the program's own rows.
_STRICTER = 128.0
_MET = 2 * FEASIBILITY / _STRICTER


class Tangents(Highs):
    """The program's columns and rows, followed by the height of each square and its tangents."""

    def __init__(self, lp: LinearProgram, clock: Clock) -> None:
        self._curved = np.flatnonzero(lp.curvature)
        self._curvature, self._columns = lp.curvature[self._curved], lp.columns
        both = with_columns(lp.without_curvature(), len(self._curved), cost=1.0)
        super().__init__(both, clock, primal_feasibility_tolerance=FEASIBILITY)

    def touch(self, point: Floats) -> bool:
        """Add tangents where a point's heights are too low or absent, and say if there were any."""
        at, heights = point[self._curved], point[self._columns :]
        squares = self._curvature * at**2 / 2
        missed = squares - heights if len(heights) else squares
        new = np.flatnonzero(missed > _MET + 1e-13 * squares)
        starts = np.arange(len(new) + 1)
        slopes = Rows(-(self._curvature * at)[new], self._curved[new], starts, self._columns)
        rows = slopes.with_entries(self._columns + new).scaled(_STRICTER)
        self.add_rows(rows, -_STRICTER * squares[new], np.full(len(new), np.inf))
        return bool(len(new))


def status_of(lp: LinearProgram, clock: Clock) -> int:
    """Tell whether a curved program has an optimum, is infeasible or is unbounded.

    A square outgrows any gain, so the cost can only fall for ever while the curved columns rest.
    """
    costless = replace(lp.without_curvature(), cost=np.zeros(lp.columns))
    highs = Highs(costless, clock, primal_feasibility_tolerance=FEASIBILITY)
    if status := highs.solve():
        return status
    resting = lp.curvature > 0
    rays = replace(
        costless.relaxed(),
        cost=lp.cost,
        lower=np.where(resting | np.isfinite(lp.lower), 0.0, -np.inf),
        upper=np.where(resting | np.isfinite(lp.upper), 0.0, np.inf),
        row_lower=np.where(np.isfinite(lp.row_lower), 0.0, -np.inf),
        row_upper=np.where(np.isfinite(lp.row_upper), 0.0, np.inf),
    )
    return Highs(rays, clock).solve()
