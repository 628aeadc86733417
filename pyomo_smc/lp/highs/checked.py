"""HiGHS, with its integer solutions checked and repaired."""

import numpy as np

from pyomo_smc.arrays import Bools
from pyomo_smc.lp.highs.branching import Branching
from pyomo_smc.lp.highs.hazards import MANY, hazardous
from pyomo_smc.lp.highs.native import Native
from pyomo_smc.lp.status import FEASIBILITY, OPTIMAL


class Highs(Native):
    """A minimisation whose solution still meets the rows when its integers are rounded."""

    _hazardous = False

    def solve(self) -> int:
        self._own = None
        if not self.integer:
            return super().solve()
        if self._revised:
            self._hazardous, self._revised = bool(np.any(hazardous(self.lp))), False
        suspects = np.zeros(len(self._whole), dtype=bool)
        if not self._hazardous:
            status = super().solve()
            if status != OPTIMAL or not np.any(suspects := self._suspects()):
                return status
        search = Branching(self.lp, self._clock, self._slack)
        self._own = search.best
        return search.solve(suspects)

    def _suspects(self) -> Bools:
        """The integer columns that are huge, or whose rounding breaks a row."""
        point = self.primal
        rounding = np.where(self._whole, np.round(point) - point, 0.0)
        suspects: Bools = self._whole & (np.abs(point) > MANY)
        if np.abs(rounding).max() > 1e-11:
            matrix = self.lp.matrix
            moved = np.abs(matrix @ rounding) > 10 * FEASIBILITY
            suspects |= (rounding != 0) & (abs(matrix).T @ moved > 0)
        return suspects
