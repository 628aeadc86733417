"""A bound on the optimum from cuts around a plan.

A rehearsal chooses where to cut. Fresh replicates then estimate each cut that matters, and it is
loosened by its own margin of error, so that all of them spare the optimum together.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.chance.certificate.lone_rows import Cone
from pyomo_smc.chance.certificate.master import Master
from pyomo_smc.chance.certificate.windows import Rehearsal, Window, estimated_cuts
from pyomo_smc.chance.run import ChanceRun
from pyomo_smc.inference.certificate.replicates import Summary
from pyomo_smc.lp.linear_program import LinearProgram
from pyomo_smc.sampling.sample import Enumeration, Kept, Sample

REPLICATES = 16
_ROUNDS, _WHOLE_ROUNDS, _WIDENINGS = 400, 30, 6
# Shares of the tolerance: a gap that is small enough, and a cut that is too shallow to matter.
_ENOUGH, _SHALLOW = 0.6, 0.05
_REACH = 100.0


@dataclass(frozen=True)
class Cut:
    """Coefficients of the plan and of a one, with what it takes to estimate them afresh.

    A cut with neither a window nor a point is exact.
    """

    row: Floats
    on_cost: bool = False
    window: Window | None = None
    point: Floats | None = None


class CutBound:
    """Bounds how much less than ``plan`` a feasible plan can cost.

    Attributes
    ----------
    prices
        What the cuts say that a unit of each probability costs; zero where they do not.
    """

    def __init__(
        self,
        run: ChanceRun,
        plan: Floats,
        tolerance: float,
        stage: LinearProgram,
        cones: Sequence[Cone],
        rehearsals: Sequence[Rehearsal],
        cost_draws: int,
    ) -> None:
        self._run, self._plan, self._tolerance, self._stage = run, plan, tolerance, stage
        self._cones, self._rehearsals = cones, rehearsals
        self._exact = bool(run.options.sampling.exact)
        self._sample: Sample = Kept(
            Enumeration.of(run.design) if self._exact else run.draw(cost_draws)
        )
        self._value = run.cost(plan, self._sample)[0]
        self.prices = np.zeros(len(run.problem.requirements))
        self._cuts, self._seen = self._found(plan), [plan]
        self.guess = self._rehearsed()

    def gap(self, draws: int, risk: float) -> float:
        """Return a gap that is too small with a chance of ``risk``."""
        cuts = self._cuts
        doubtful = [at for at, cut in enumerate(cuts) if cut.window or cut.point is not None]
        rows, replicates = np.array([cut.row for cut in cuts]), self._estimates(doubtful, draws)
        if replicates is None:
            return np.inf
        for at, own in replicates.items():
            rows[at] = own.mean(axis=0)
        # A cut's error depends on where the optimum is: allow for every place that is suspected.
        margins, suspects, gap = np.zeros(len(cuts)), self._seen, -np.inf
        for _ in range(_WIDENINGS):
            for at, own in replicates.items():
                for point in suspects:
                    summary = Summary.of(own @ np.append(point, 1.0))
                    margins[at] = max(margins[at], summary.margin(risk / len(replicates)))
            loosened = rows.copy()
            loosened[:, -1] -= margins
            if (solved := self._master(cuts, loosened, whole=True).solve()) is None:
                return np.inf
            suspects, before, gap = [solved[0]], gap, -solved[1]
            if not replicates or gap - before <= 0.01 * self._tolerance:
                break
        return max(gap, 0.0)

    def _estimates(self, doubtful: list[int], draws: int) -> dict[int, Floats] | None:
        """A row for each replicate of these cuts; None if the plan itself proves infeasible."""
        run, cuts = self._run, self._cuts
        windows = {at: window for at in doubtful if (window := cuts[at].window)}
        fresh = estimated_cuts(run, list(windows.values()), draws, REPLICATES)
        found = dict(zip(windows, fresh, strict=True))
        points = {at: point for at in doubtful if (point := cuts[at].point) is not None}
        rows = np.zeros((len(points), REPLICATES, len(self._plan) + 1))
        for replicate in range(REPLICATES if points else 0):
            sample = Kept(run.draw(max(self._sample.size // 4, 1)))
            if np.isinf(own := run.cost(self._plan, sample)[0]):
                return None
            for n, point in enumerate(points.values()):
                rows[n, replicate] = self._cost_cut(point, sample, own)
        found |= dict(zip(points, rows, strict=True))
        # A point that a fresh draw rules out gives no cut, which is the same as a very low one.
        void = np.append(np.zeros(len(self._plan)), -1e12)
        return {
            at: own if np.isfinite(own).all() else np.tile(void, (REPLICATES, 1))
            for at, own in found.items()
        }

    def _cost_cut(self, point: Floats, sample: Sample, own: float) -> Floats:
        """The tangent of the relaxed cost, less the plan's own cost on the same draws."""
        value, slope = self._run.cost(point, sample, relaxed=True)
        return np.append(slope, value - slope @ point - own)

    def _found(self, point: Floats) -> list[Cut]:
        run, cuts = self._run, []
        if run.problem.has_recourse or point is self._plan:
            known = len(run.region.cuts) if run.problem.has_recourse else 0
            row = self._cost_cut(point, self._sample, self._value)
            if not np.isfinite(row[-1]):
                return [Cut(np.append(cut.slope, -cut.limit)) for cut in run.region.cuts[known:]]
            sampled = run.problem.has_recourse and not self._exact
            cuts.append(Cut(row, True, point=point if sampled else None))
        cuts += [Cut(cone.cut(point)) for cone in self._cones]
        placed = (rehearsal.window(point) for rehearsal in self._rehearsals)
        return cuts + [Cut(each[1], window=each[0]) for each in placed if each]

    def _master(self, cuts: Sequence[Cut], rows: Floats, whole: bool) -> Master:
        master = Master(self._run, self._stage, whole, _SHALLOW * self._tolerance)
        master.add(rows, [cut.on_cost for cut in cuts])
        return master

    def _rehearsed(self) -> float:
        """Gather cuts, keep those that matter, and return the gap that they promise."""
        if not any(cut.on_cost for cut in self._cuts):
            return np.inf
        gap = self._surround(whole=False)
        if np.any(self._stage.integer):
            return self._surround(whole=True)
        return gap

    def _surround(self, whole: bool) -> float:
        """Cut as near to the plan as still removes the master's solution."""
        cuts, plan = self._cuts, self._plan
        master = self._master(cuts, np.array([cut.row for cut in cuts]), whole)
        master.confine(plan, _REACH * (1 + np.abs(plan)))
        stride, stalled = (1.0 if whole else 0.1), False
        for left in range(_WHOLE_ROUNDS if whole else _ROUNDS, -1, -1):
            if (solved := master.solve()) is None:
                return np.inf
            best, value = solved
            if not left or stalled or -value <= _ENOUGH * self._tolerance:
                break
            self._price(master)
            found = self._found(plan + stride * (best - plan))
            depth = self._depth(found, best, value)
            if depth > max(0.25 * -value, _SHALLOW * self._tolerance):
                stride = stride if whole else 0.7 * stride
            else:
                stalled = stride == 1 and depth <= _SHALLOW * max(self._tolerance, -value)
                stride = min(1.5 * stride, 1.0)
            if found:
                cuts += found
                master.add(np.array([cut.row for cut in found]), [cut.on_cost for cut in found])
        self._seen = [plan, best]
        if not whole:
            self._price(master)
            self._prune(master.duals, best, value)
        return -value

    def _price(self, master: Master) -> None:
        if np.any(duals := master.duals):
            self.prices[:] = 0.0
            for cut, dual in zip(self._cuts, duals, strict=True):
                if cut.window:
                    self.prices[cut.window.requirement] += dual

    def _depth(self, cuts: Sequence[Cut], point: Floats, value: float) -> float:
        """About what it costs to move a point to where the cuts allow it."""
        cost = self._cuts[0].row[:-1]
        depth = 0.0
        for cut in cuts:
            excess = float(cut.row @ np.append(point, 1.0)) - value * cut.on_cost
            if cut.window and self.prices[cut.window.requirement] > 0:
                excess *= self.prices[cut.window.requirement]
            elif not cut.on_cost:
                excess *= np.abs(cost).max() / (np.abs(cut.row[:-1]).max() or 1.0)
            depth += max(excess, 0.0)
        return depth

    def _prune(self, duals: Floats, point: Floats, value: float) -> None:
        """Of the cuts that need draws keep those that bind, and some of the next tightest."""
        cuts = self._cuts
        slacks = np.array([value * cut.on_cost - cut.row @ np.append(point, 1.0) for cut in cuts])
        kept = np.array([cut.window is None and cut.point is None for cut in cuts])
        kept[0] = True
        kinds = np.array([cut.window.requirement if cut.window else -1 for cut in cuts])
        for kind in np.unique(kinds[~kept]):
            own = np.flatnonzero((kinds == kind) & ~kept)
            count = 2 * np.count_nonzero(duals[own] > 0) + 3
            kept[own[np.argsort(slacks[own], kind="stable")[:count]]] = True
        self._cuts = [cut for cut, keep in zip(cuts, kept, strict=True) if keep]
