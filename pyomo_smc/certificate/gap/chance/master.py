"""The linear program behind a bound: the first stage, floors and cuts."""

import numpy as np

from pyomo_smc.arrays import Floats, Ints
from pyomo_smc.lp.cut_model import CutModel, with_thetas
from pyomo_smc.lp.highs.native import UNAIDED
from pyomo_smc.lp.linear_program import LinearProgram
from pyomo_smc.lp.rows import Rows
from pyomo_smc.lp.status import INFEASIBLE, OPTIMAL
from pyomo_smc.run.state import Run


class Master:
    """Minimises a last column, which cuts on the cost hold up.

    A cut is a row v with ``v @ (plan, 1) <= 0``, or if it is on the cost, at most that column.
    The stage may have further columns after the plan's.
    """

    def __init__(self, run: Run, stage: LinearProgram, whole: bool, slack: float) -> None:
        lp = with_thetas((stage if whole else stage.relaxed()).costs_times(0.0))
        self._model, self._stage = CutModel(lp, stage.columns, run.clock, **UNAIDED), stage
        self._model.set_gap(slack)
        self._columns, self._lengths = run.first.columns, np.zeros(0)

    def add(self, given: list[Floats], on_cost: list[bool]) -> None:
        """Append cuts."""
        cuts = np.reshape(given, (len(given), self._columns + 1))
        slopes, weights = cuts[:, :-1], np.array(on_cost, dtype=float)
        lengths = np.maximum(np.abs(slopes).max(axis=1, initial=0.0), weights)
        lengths[lengths == 0] = 1.0
        self._lengths = np.append(self._lengths, lengths)
        owners, rows = np.zeros(len(cuts), np.int64), Rows.of(slopes / lengths[:, None])
        self._model.add_cuts(owners, rows, cuts[:, -1] / lengths, weights / lengths)

    def confine(self, centre: Floats, radius: Floats) -> None:
        """Keep the plan within a distance of a centre."""
        self.limit(centre - radius, centre + radius)

    def limit(self, least: Floats, most: Floats) -> None:
        """Keep the plan in a box."""
        lower, upper = self._stage.lower[: self._columns], self._stage.upper[: self._columns]
        ends = np.clip([least, most], lower, upper)
        self._model.confine(ends[0], ends[1])

    def solve(self) -> tuple[Floats, float] | None:
        """Return the best plan and a bound on its cost, if there are any."""
        if self._model.solve() != OPTIMAL:
            return None
        return self._model.primal[: self._columns], self._model.bound

    def is_empty(self) -> bool:
        """Return whether the cuts are shown to leave no plan."""
        return bool(self._model.solve() == INFEASIBLE)

    def extremes(self, columns: Ints, cutoff: float) -> Floats | None:
        """Return the plans with the least and the most of each column, of those below a cost.

        None means that some have no limit. The master is of no further use.
        """
        model, theta, plans = self._model, self._stage.columns, []
        model.set_bounds(np.array([theta]), np.array([-np.inf]), np.array([cutoff]))
        for column in columns:
            for sign in 1.0, -1.0:
                model.set_costs(np.arange(theta + 1), sign * (np.arange(theta + 1) == column))
                if model.solve() != OPTIMAL:
                    return None
                plans.append(model.primal[: self._columns])
        return np.reshape(plans, (len(columns), 2, self._columns))

    @property
    def duals(self) -> Floats:
        """How much the optimum falls as each cut is loosened. Integers have no such figure."""
        if self._model.integer:
            return np.zeros(len(self._lengths))
        return self._model.duals[self._stage.rows :] / self._lengths
