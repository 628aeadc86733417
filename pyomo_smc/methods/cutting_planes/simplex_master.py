"""A master problem for few cuts, sparse cuts or integers."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_smc.arrays import Bools, Floats, Ints
from pyomo_smc.lp.highs.checked import Highs
from pyomo_smc.lp.highs.native import UNAIDED
from pyomo_smc.lp.linear_program import LinearProgram
from pyomo_smc.lp.rows import Rows
from pyomo_smc.lp.status import OPTIMAL
from pyomo_smc.methods.cutting_planes.master import Trial
from pyomo_smc.recourse.oracle import Outcome
from pyomo_smc.run.feasibility.region import Region, tidy
from pyomo_smc.runtime.clock import Clock

_IDLE_SOLVES = 12
_ROUNDING = 4e-16
_OPTIONS = {"presolve": "off", "simplex_dual_edge_weight_strategy": 1, **UNAIDED}
_CHEAP_NODES = {"mip_pscost_minreliable": 0, "mip_allow_cut_separation_at_nodes": False}


class SimplexMaster:
    """A ``Master`` with ``count`` thetas, which HiGHS solves from the last basis.

    Inside, the objective is multiplied by ``scale``, the number of groups, to keep each theta
    near 1. A ``mean`` form continues the first stage with columns whose cost is a lower bound on
    the sum of the thetas. ``options`` are for HiGHS. ``status`` is that of the latest solve.
    """

    def __init__(
        self,
        region: Region,
        count: int,
        scale: int,
        clock: Clock,
        mean: LinearProgram | None = None,
        **options: int,
    ) -> None:
        self._region, self._first, self._scale = region, region.stage, scale
        first = self._first
        lp = replace(
            first,
            cost=np.concatenate([scale * first.cost, np.ones(count)]),
            lower=np.concatenate([first.lower, np.full(count, -np.inf)]),
            upper=np.concatenate([first.upper, np.full(count, np.inf)]),
            integer=np.concatenate([first.integer, np.zeros(count, dtype=bool)]),
            matrix=_widened(first.matrix, count),
        )
        if mean is not None:
            lp = _with_copy(lp, first, mean, scale)
        self._highs = Highs(
            lp, clock, **_OPTIONS, **options, **({} if mean is None else _CHEAP_NODES)
        )
        self._clock, self.status = clock, OPTIMAL
        self._feasibility_cuts = len(region.cuts)
        self._idle = np.full(lp.rows, -np.inf)
        self._theta = np.full(count, -np.inf)

    def add(self, decision: Floats, outcome: Outcome) -> bool:
        shares = self._scale * outcome.shares
        new = np.flatnonzero(shares - self._theta > 1e-9 + 1e-13 * np.abs(shares))
        slopes = outcome.slopes.rows(new)
        # A cut made far away loses digits, and must not rise above the cost because of that.
        lost = _ROUNDING * replace(slopes, data=np.abs(slopes.data)).times(np.abs(decision))
        self.add_cuts(new, slopes, outcome.shares[new] - slopes.times(decision) - lost)
        self._theta = np.full(len(shares), -np.inf)
        return bool(len(new))

    def add_cuts(self, owner: Ints, slopes: Rows, constants: Floats) -> None:
        """Add ``theta[owner] >= slopes @ x + constants``."""
        rows = slopes.scaled(-self._scale).with_unit_entries(self._first.columns + owner)
        self._highs.add_rows(rows, self._scale * constants, np.full(len(owner), np.inf))
        self._idle = np.concatenate([self._idle, np.zeros(len(owner))])

    def add_floor(self, cuts: Floats) -> None:
        """Add ``sum(theta) >= cuts @ [x, 1]``."""
        rows = np.hstack([-self._scale * cuts[:, :-1], np.ones((len(cuts), len(self._theta)))])
        self._highs.add_rows(Rows.of(rows), self._scale * cuts[:, -1], np.full(len(cuts), np.inf))
        self._idle = np.concatenate([self._idle, np.zeros(len(cuts))])

    def solve(self, centre: Floats, radius: float, slack: float) -> Trial | None:
        first = self._first
        reach = np.where(first.integer, np.ceil(radius), radius)
        lower = np.maximum(first.lower, centre - reach)
        trial = self.solve_within(lower, np.minimum(first.upper, centre + reach), slack)
        return trial and replace(trial, decision=tidy(first, trial.decision))

    def solve_within(self, lower: Floats, upper: Floats, slack: float) -> Trial | None:
        """Minimise within these bounds, and leave the decision unrounded; None if that fails."""
        first, highs, n = self._first, self._highs, self._first.columns
        self._take_feasibility_cuts()
        highs.set_bounds(np.arange(n), lower, upper)
        highs.set_gap(slack * self._scale)
        self.status = highs.solve()
        if self.status != OPTIMAL:
            return None
        solution, value, bound = highs.primal, highs.value, highs.bound
        self._theta = solution[n : n + len(self._theta)]
        walls = lower > first.lower, upper < first.upper
        prices = pressure = None
        if not highs.integer:
            duals, pressure = highs.prices
            prices, pressure = duals[: first.rows] / self._scale, pressure[:n]
            walls = walls[0] & (pressure > 1e-9), walls[1] & (pressure < -1e-9)
            self._idle = np.where((duals == 0) | (self._idle < 0), self._idle + 1, 0)
            pressure = pressure / self._scale
        levels = value / self._scale, bound / self._scale
        return Trial(solution[:n], *levels, bool(np.any(walls)), prices, pressure)

    def keep_whole(self, integer: Bools) -> None:
        """From now on, hold just these columns of the first stage to whole values."""
        lp = self._highs.lp
        whole = np.concatenate([integer, np.zeros(lp.columns - len(integer), dtype=bool)])
        self._highs = Highs(
            replace(lp, integer=whole), self._clock, **({} if whole.any() else _OPTIONS)
        )

    def prune(self) -> None:
        stale = self._idle > _IDLE_SOLVES
        if stale.sum() > 50:
            self._highs.delete_rows(np.flatnonzero(stale))
            self._idle = self._idle[~stale]

    def _take_feasibility_cuts(self) -> None:
        if cuts := self._region.cuts[self._feasibility_cuts :]:
            slopes = Rows.of(np.array([cut.slope for cut in cuts]))
            limits, endless = np.array([cut.limit for cut in cuts]), np.full(len(cuts), -np.inf)
            self._highs.add_rows(slopes, endless, limits)
            self._idle = np.concatenate([self._idle, endless])
            self._feasibility_cuts += len(cuts)


def _with_copy(
    master: LinearProgram, first: LinearProgram, mean: LinearProgram, scale: int
) -> LinearProgram:
    """Append the second stage of ``mean``, and a row that holds the thetas above its cost."""
    n, m, count = first.columns, first.rows, master.columns - first.columns
    copy = LinearProgram(
        np.zeros(mean.columns - n),
        mean.lower[n:],
        mean.upper[n:],
        mean.integer[n:],
        mean.matrix[m:, n:],
        np.append(mean.row_lower[m:], 0.0),
        np.append(mean.row_upper[m:], np.inf),
    )
    rows = [
        [first.matrix, None, None],
        [mean.matrix[m:, :n], None, copy.matrix],
        [None, np.ones((1, count)), -scale * mean.cost[None, n:]],
    ]
    return master.followed_by(copy, sparse.block_array(rows))


def _widened(matrix: sparse.csr_array, more: int) -> sparse.csr_array:
    shape = (matrix.shape[0], matrix.shape[1] + more)
    return sparse.csr_array((matrix.data, matrix.indices, matrix.indptr), shape=shape)
