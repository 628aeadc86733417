"""HiGHS, with its integer solutions checked and repaired."""

from typing import Any

import numpy as np

from pyomo_smc.arrays import Bools, Floats, Ints
from pyomo_smc.lp.highs.branching import Branching
from pyomo_smc.lp.highs.hazards import MANY, hazardous
from pyomo_smc.lp.highs.native import Native
from pyomo_smc.lp.linear_program import LinearProgram
from pyomo_smc.lp.rows import Rows
from pyomo_smc.lp.status import FEASIBILITY, OPTIMAL
from pyomo_smc.runtime.clock import Clock, Stop


class Highs(Native):
    """A minimisation whose solution still meets the rows when its integers are rounded."""

    def __init__(self, lp: LinearProgram, clock: Clock, **options: Any) -> None:
        super().__init__(lp, clock, **options)
        self._search: Branching | None = None
        self._hazardous: bool | None = None

    def solve(self) -> int:
        self._search = None
        if not self.integer:
            return super().solve()
        if self._hazardous is None:
            self._hazardous = bool(np.any(hazardous(self.stage)))
        suspects = np.zeros(len(self._whole), dtype=bool)
        if not self._hazardous:
            status = super().solve()
            if status != OPTIMAL or not np.any(suspects := self._suspects()):
                return status
        self._search = Branching(self.stage, self._clock, self._slack)
        try:
            return self._search.solve(suspects)
        except (Stop, KeyboardInterrupt):
            self._clock.salvaged = self._search.point
            raise

    @property
    def value(self) -> float:
        return self._search.value if self._search else super().value

    @property
    def bound(self) -> float:
        return self._search.bound if self._search else super().bound

    @property
    def primal(self) -> Floats:
        point = self._search.point if self._search else None
        return super().primal if point is None else point

    @property
    def incumbent(self) -> Floats | None:
        return self._search.point if self._search else super().incumbent

    def set_entries(self, rows: Ints, columns: Ints, values: Floats) -> None:
        super().set_entries(rows, columns, values)
        if np.any(self._whole[columns]):
            self._hazardous = None

    def add_rows(self, matrix: Rows, lower: Floats, upper: Floats) -> None:
        super().add_rows(matrix, lower, upper)
        self._hazardous = None

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        super().set_bounds(columns, lower, upper)
        if self.integer and np.any(self._whole[columns]):
            self._hazardous = None

    def _suspects(self) -> Bools:
        """The integer columns that are huge, or whose rounding breaks a row."""
        point = self.primal
        rounding = np.where(self._whole, np.round(point) - point, 0.0)
        suspects: Bools = self._whole & (np.abs(point) > MANY)
        if np.abs(rounding).max() > 1e-11:
            matrix = self.stage.matrix
            moved = np.abs(matrix @ rounding) > 10 * FEASIBILITY
            suspects |= (rounding != 0) & (abs(matrix).T @ moved > 0)
        return suspects
