"""The first-stage points that may still beat a given cost, as one small linear program."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_smc.arrays import Floats
from pyomo_smc.lp.highs.checked import Highs
from pyomo_smc.lp.linear_program import LinearProgram
from pyomo_smc.lp.rows import Rows
from pyomo_smc.lp.status import OPTIMAL
from pyomo_smc.run.state import Run


class LevelSet:
    """The first stage without its integers, and a column theta for the second stage's mean cost.

    Cuts of the relaxation hold theta up, and so does the floor of the box in hand.
    """

    def __init__(self, run: Run) -> None:
        self._run, self._known = run, len(run.region.cuts)
        stage, endless = run.region.stage.relaxed(), np.array([np.inf])
        one = sparse.csr_array(np.ones((1, 1)))
        theta = LinearProgram(np.ones(1), -endless, endless, endless < 0, one, -endless, endless)
        rows = [[stage.matrix, None], [sparse.csr_array(stage.cost[None]), one]]
        lp = replace(stage, column_names=()).followed_by(theta, sparse.block_array(rows))
        self._highs, self._cost = Highs(lp, run.clock, presolve="off"), lp.cost
        self._columns, self._level = np.arange(lp.columns), np.array([stage.rows])

    def add_cut(self, point: Floats, cost: float, slope: Floats) -> None:
        """Add ``theta >= cost + slope . (x - point)``, less the digits that a far point loses."""
        constant = cost - slope @ point - 1e-15 * np.abs(slope) @ np.abs(point)
        self._add(np.append(slope, -1.0), -float(constant))

    def confine(self, lower: Floats, upper: Floats, floor: float, level: float) -> None:
        """Keep to a box in which theta is at least ``floor``, and to costs of at most ``level``."""
        for cut in self._run.region.cuts[self._known :]:
            self._add(np.append(cut.slope, 0.0), cut.limit)
        self._known = len(self._run.region.cuts)
        self._highs.set_bounds(self._columns, np.append(lower, floor), np.append(upper, np.inf))
        self._highs.set_row_bounds(self._level, np.array([-np.inf]), np.array([level]))

    def cheapest(self) -> tuple[Floats, float] | None:
        """Return the point of least cost and that cost; None if there is no such point."""
        point = self._least(self._cost)
        return None if point is None else (point, self._highs.value)

    def furthest(self, column: int, way: float) -> Floats | None:
        """Return a point at which a column is greatest, or for a negative ``way`` least."""
        return self._least(-way * (self._columns == column))

    def _least(self, cost: Floats) -> Floats | None:
        self._highs.set_costs(self._columns, cost)
        return self._highs.primal[:-1] if self._highs.solve() == OPTIMAL else None

    def _add(self, row: Floats, limit: float) -> None:
        self._highs.add_rows(Rows.of(row[None]), np.array([-np.inf]), np.array([limit]))
