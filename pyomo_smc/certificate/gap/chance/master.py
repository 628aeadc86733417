"""The linear program behind a bound: the first stage, floors and cuts."""

import numpy as np
from scipy import sparse

from pyomo_smc.arrays import Floats
from pyomo_smc.chances.run import ChanceRun
from pyomo_smc.lp.builder import with_rows
from pyomo_smc.lp.highs.checked import Highs
from pyomo_smc.lp.highs.native import UNAIDED
from pyomo_smc.lp.linear_program import LinearProgram
from pyomo_smc.lp.rows import Rows
from pyomo_smc.lp.status import OPTIMAL


def with_floors(stage: LinearProgram, matrix: sparse.csr_array, floors: Floats) -> LinearProgram:
    """Return a first stage with the rows ``matrix @ x >= floors``."""
    return with_rows(stage, matrix, lower=floors)


class Master:
    """Minimises a last column, which cuts on the cost hold up.

    A cut is a row v with ``v @ (plan, 1) <= 0``, or if it is on the cost, at most that column.
    The stage may have further columns after the plan's.
    """

    def __init__(self, run: ChanceRun, stage: LinearProgram, whole: bool, slack: float) -> None:
        lp = LinearProgram(
            np.append(np.zeros(stage.columns), 1.0),
            np.append(stage.lower, -np.inf),
            np.append(stage.upper, np.inf),
            np.append(stage.integer & whole, False),
            sparse.csr_array(sparse.hstack([stage.matrix, sparse.csr_array((stage.rows, 1))])),
            stage.row_lower,
            stage.row_upper,
        )
        self._highs, self._stage = Highs(lp, run.clock, **UNAIDED), stage
        self._highs.set_gap(slack)
        self._columns, self._lengths = run.first.columns, np.zeros(0)

    def add(self, given: list[Floats], on_cost: list[bool]) -> None:
        """Append cuts."""
        cuts = np.reshape(given, (len(given), self._columns + 1))
        further = np.zeros((len(cuts), self._stage.columns - self._columns))
        rows = np.column_stack([cuts[:, :-1], further, -np.array(on_cost, dtype=float)])
        lengths = np.abs(rows).max(axis=1)
        lengths[lengths == 0] = 1.0
        self._lengths = np.append(self._lengths, lengths)
        lower, upper = np.full(len(cuts), -np.inf), -cuts[:, -1] / lengths
        self._highs.add_rows(Rows.of(rows / lengths[:, None]), lower, upper)

    def confine(self, centre: Floats, radius: Floats) -> None:
        """Keep the plan in a box."""
        lower, upper = self._stage.lower[: self._columns], self._stage.upper[: self._columns]
        ends = np.clip([centre - radius, centre + radius], lower, upper)
        self._highs.set_bounds(np.arange(len(centre)), ends[0], ends[1])

    def solve(self) -> tuple[Floats, float] | None:
        """Return the best plan and a bound on its cost, if there are any."""
        if self._highs.solve() != OPTIMAL:
            return None
        return self._highs.primal[: self._columns], self._highs.bound

    @property
    def duals(self) -> Floats:
        """How much the optimum falls as each cut is loosened. Integers have no such figure."""
        if self._highs.integer:
            return np.zeros(len(self._lengths))
        return -self._highs.duals[self._stage.rows :] / self._lengths
