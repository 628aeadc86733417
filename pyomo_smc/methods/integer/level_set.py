"""The first-stage points that may still beat a given cost, as one small linear program."""

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.lp.builder import with_rows
from pyomo_smc.lp.cut_model import CutModel, with_thetas
from pyomo_smc.lp.rows import Rows
from pyomo_smc.lp.status import OPTIMAL
from pyomo_smc.run.state import Run


class LevelSet:
    """The first stage without its integers, and a column theta for the second stage's mean cost.

    Cuts of the relaxation hold theta up, and so does the floor of the box in hand.
    """

    def __init__(self, run: Run) -> None:
        self._region, stage = run.region, run.region.stage.relaxed()
        lp = with_thetas(stage)
        lp, self._cost = with_rows(lp, lp.cost[None]), lp.cost
        self._model = CutModel(lp, stage.columns, run.clock, len(run.region.cuts), presolve="off")
        self._columns, self._level = np.arange(lp.columns), np.array([stage.rows])

    def add_cut(self, point: Floats, cost: float, slope: Floats) -> None:
        """Add ``theta >= cost + slope . (x - point)``, less the digits that a far point loses."""
        constant = cost - slope @ point - 1e-15 * np.abs(slope) @ np.abs(point)
        self._model.add_cuts(np.zeros(1, np.int64), Rows.of(slope[None]), np.array([constant]))

    def confine(self, lower: Floats, upper: Floats, floor: float, level: float) -> None:
        """Keep to a box in which theta is at least ``floor``, and to costs of at most ``level``."""
        self._model.take_feasibility_cuts(self._region.cuts)
        self._model.confine(np.append(lower, floor), np.append(upper, np.inf))
        self._model.set_row_bounds(self._level, np.array([-np.inf]), np.array([level]))

    def cheapest(self) -> tuple[Floats, float] | None:
        """Return the point of least cost and that cost; None if there is no such point."""
        point = self._least(self._cost)
        return None if point is None else (point, self._model.value)

    def furthest(self, column: int, way: float) -> Floats | None:
        """Return a point at which a column is greatest, or for a negative ``way`` least."""
        return self._least(-way * (self._columns == column))

    def _least(self, cost: Floats) -> Floats | None:
        self._model.set_costs(self._columns, cost)
        return self._model.primal[:-1] if self._model.solve() == OPTIMAL else None
