"""A master problem for few cuts, sparse cuts or integers."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_smc.arrays import Bools, Floats, Ints
from pyomo_smc.lp.builder import with_columns, with_rows
from pyomo_smc.lp.cut_model import CutModel, with_thetas
from pyomo_smc.lp.highs.native import UNAIDED
from pyomo_smc.lp.linear_program import LinearProgram
from pyomo_smc.lp.rows import Rows
from pyomo_smc.lp.status import OPTIMAL
from pyomo_smc.methods.cutting_planes.master import Trial
from pyomo_smc.recourse.oracle import Outcome
from pyomo_smc.run.feasibility.region import Region, tidy
from pyomo_smc.runtime.clock import Clock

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
        lp = with_thetas(first.costs_times(scale), count)
        if mean is not None:
            lp = _with_copy(lp, first, mean, scale)
        settings = {**_OPTIONS, **options, **({} if mean is None else _CHEAP_NODES)}
        self._model = CutModel(lp, first.columns, clock, len(region.cuts), **settings)
        self.status = OPTIMAL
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
        self._model.add_cuts(owner, slopes.scaled(self._scale), self._scale * constants)

    def add_floor(self, cuts: Floats) -> None:
        """Add ``sum(theta) >= cuts @ [x, 1]``."""
        scaled = self._scale * cuts
        self._model.add_aggregate_cuts(len(self._theta), scaled[:, :-1], scaled[:, -1])

    def solve(self, centre: Floats, radius: float, slack: float) -> Trial | None:
        first = self._first
        reach = np.where(first.integer, np.ceil(radius), radius)
        lower = np.maximum(first.lower, centre - reach)
        trial = self.solve_within(lower, np.minimum(first.upper, centre + reach), slack)
        return trial and replace(trial, decision=tidy(first, trial.decision))

    def solve_within(self, lower: Floats, upper: Floats, slack: float) -> Trial | None:
        """Minimise within these bounds, and leave the decision unrounded; None if that fails."""
        first, model, n = self._first, self._model, self._first.columns
        model.take_feasibility_cuts(self._region.cuts)
        model.confine(lower, upper)
        model.set_gap(slack * self._scale)
        self.status = model.solve()
        if self.status != OPTIMAL:
            return None
        solution, value, bound = model.primal, model.value, model.bound
        self._theta = solution[n : n + len(self._theta)]
        walls = lower > first.lower, upper < first.upper
        prices = pressure = None
        if not model.integer:
            duals, pressure = model.prices
            prices, pressure = duals[: first.rows] / self._scale, pressure[:n]
            walls = walls[0] & (pressure > 1e-9), walls[1] & (pressure < -1e-9)
            model.age(duals)
            pressure = pressure / self._scale
        levels = value / self._scale, bound / self._scale
        return Trial(solution[:n], *levels, bool(np.any(walls)), prices, pressure)

    def keep_whole(self, integer: Bools) -> None:
        """From now on, hold just these columns of the first stage to whole values."""
        self._model = self._model.with_integers(integer, **({} if integer.any() else _OPTIONS))

    def prune(self) -> None:
        self._model.prune()


def _with_copy(
    master: LinearProgram, first: LinearProgram, mean: LinearProgram, scale: int
) -> LinearProgram:
    """Append the second stage of ``mean``, and a row that holds the thetas above its cost."""
    n, m, count = first.columns, first.rows, master.columns - first.columns
    lp = with_columns(
        master,
        mean.columns - n,
        lower=mean.lower[n:],
        upper=mean.upper[n:],
        integer=mean.integer[n:],
    )
    rows = [
        [mean.matrix[m:, :n], None, mean.matrix[m:, n:]],
        [None, np.ones((1, count)), -scale * mean.cost[None, n:]],
    ]
    lower, upper = np.append(mean.row_lower[m:], 0.0), np.append(mean.row_upper[m:], np.inf)
    return with_rows(lp, sparse.block_array(rows), lower=lower, upper=upper)
