"""A bound on the optimum from cuts around a plan.

A rehearsal chooses where to cut. Fresh replicates then estimate each cut that matters, and it is
loosened by its own margin of error, so that all of them spare the optimum together.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.certificate.gap.chance.master import Master
from pyomo_smc.certificate.gap.chance.rehearsal import Rehearsal
from pyomo_smc.certificate.gap.chance.windows import Window, estimated_cuts
from pyomo_smc.constraints.chance.lone_rows import Cone
from pyomo_smc.lp.linear_program import LinearProgram
from pyomo_smc.powers_of_two import power_of_two
from pyomo_smc.run.state import Run
from pyomo_smc.sampling.replicates import Summary
from pyomo_smc.sampling.sample import Sample

_REPLICATES = 16
_ROUNDS, _WHOLE_ROUNDS = 400, 30
# For each attempt: its share of the risk, its draws, and the gap at which its rehearsal may end.
_ATTEMPTS = ((0.5, 1, 0.55), (0.25, 1, 0.7), (0.125, 2, 0.8), (0.125, 4, 0.85))
# A cut that is shallower than this share of the tolerance does not matter.
_SHALLOW = 0.05
_REACH = 100.0
_COST = -1


@dataclass(eq=False)
class Cut:
    """Coefficients of the plan and of a one. They are exact if there is no window or point.

    The others are guesses until they have ``replicates``, and then may err with chance ``risk``.
    """

    row: Floats
    on_cost: bool = False
    window: Window | None = None
    point: Floats | None = None
    replicates: Floats | None = None
    risk: float = 0.0

    @property
    def guessed(self) -> bool:
        """Whether no bound may rest on it yet."""
        return self.replicates is None and not (self.window is None and self.point is None)

    @property
    def kind(self) -> int:
        """The requirement of its window, if it has one."""
        return self.window.requirement if self.window else _COST

    def excess(self, point: Floats, value: float) -> float:
        """By how much a plan of this cost breaks it."""
        return float(self.row[:-1] @ point + self.row[-1]) - value * self.on_cost

    def loosen(self, suspects: Floats) -> None:
        """Take the replicates' mean, less its largest margin of error at any of these points."""
        if self.replicates is not None:
            values = self.replicates[:, :-1] @ suspects.T + self.replicates[:, -1:]
            summary = Summary.of(values[:, values.std(axis=0).argmax()])
            self.row = self.replicates.mean(axis=0)
            self.row[-1] -= summary.margin(self.risk)


class CutBound:
    """Bounds how much less than ``plan`` a feasible plan can cost.

    A cut's margin of error depends on where the optimum is. It is taken at each point that the
    rehearsal finds to be about as good as the plan, or better.

    Attributes
    ----------
    prices
        What the cuts say that a unit of each probability costs; zero where they do not.
    """

    def __init__(
        self,
        run: Run,
        plan: Floats,
        tolerance: float,
        stage: LinearProgram,
        cones: Sequence[Cone],
        rehearsals: Sequence[Rehearsal],
        cost_draws: int,
    ) -> None:
        self._run, self._plan, self._tolerance, self._stage = run, plan, tolerance, stage
        self._cones, self._rehearsals, self._cost_draws = cones, rehearsals, cost_draws
        self._sample = run.sample(max(power_of_two(cost_draws), run.least_size))
        self._value = run.tangent(plan, self._sample)[0]
        self.prices = np.zeros(len(run.chances.problem.requirements))
        self._cuts: list[Cut] = []
        self._visited: list[Floats] = []
        self._merits: list[Floats] = []
        self._visit(plan)

    def gap(self, draws: int, risk: float) -> float:
        """Return a gap that is too small with a chance of ``risk``."""
        gap, tolerance, hope = np.inf, self._tolerance, np.inf
        for share, factor, goal in _ATTEMPTS if np.isfinite(self._value) else ():
            if (chosen := self._rehearse(goal * tolerance)) is None:
                break
            guess, cuts = chosen
            if not self._estimate(cuts, factor * draws, factor * self._cost_draws, share * risk):
                break
            solved = self.master(self.sure, whole=True).solve()
            gap, hope = max(-solved[1], 0.0) if solved else np.inf, min(hope, guess)
            if gap <= tolerance or not cuts or (hope > tolerance and gap <= 1.5 * hope):
                break
        return gap

    @property
    def sure(self) -> list[Cut]:
        """The cuts on which a bound may rest."""
        return [cut for cut in self._cuts if not cut.guessed]

    @property
    def suspects(self) -> Floats:
        """The points visited that are about as good as the plan, or better."""
        merits = np.array(self._merits) @ np.append(self.prices, 1.0)
        return np.array(self._visited)[merits <= merits[0] + 2 * _SHALLOW * self._tolerance]

    def reprice(self, rehearsals: Sequence[Rehearsal], prices: Floats) -> None:
        """Place further windows with these rehearsals, and weigh their cuts at these prices."""
        self._rehearsals, self.prices = rehearsals, prices

    def cut_off(self, point: Floats, depth: float, draws: int, risk: float) -> bool:
        """Add sure cuts against a point, if to meet them would cost it more than ``depth``."""
        found = [cut for cut in self._visit(point) if not cut.on_cost]
        if self._depth(found, point, 0.0) <= depth:
            return False
        broken = [cut for cut in found if cut.guessed and cut.excess(point, 0.0) > 0]
        return self._estimate(broken, draws, self._cost_draws, risk)

    def _estimate(self, cuts: list[Cut], draws: int, cost_draws: int, risk: float) -> bool:
        """Give these cuts their replicates. False if the plan itself proves infeasible."""
        for kind in sorted({cut.kind for cut in cuts}):
            own = [cut for cut in cuts if cut.kind == kind]
            if windows := [cut.window for cut in own if cut.window]:
                fresh = estimated_cuts(self._run, windows, draws, _REPLICATES)
            elif np.isnan(fresh := self._cost_cuts(own, cost_draws)).any():
                return False
            for cut, replicates in zip(own, fresh, strict=True):
                if np.isfinite(replicates).all():
                    cut.replicates, cut.risk = replicates, risk / len(cuts)
                else:
                    self._cuts.remove(cut)
        suspects = self.suspects
        for cut in self._cuts:
            cut.loosen(suspects)
        return True

    def _cost_cuts(self, cuts: list[Cut], draws: int) -> Floats:
        """Each cut's replicates: infinite if its point is infeasible, and NaN if the plan is."""
        run, points = self._run, [cut.point for cut in cuts if cut.point is not None]
        rows = np.full((len(points), _REPLICATES, len(self._plan) + 1), np.nan)
        for replicate in range(_REPLICATES):
            sample = run.sample(max(power_of_two(draws // 4), run.least_size))
            if np.isinf(own := run.tangent(self._plan, sample)[0]):
                break
            rows[:, replicate] = [self._cost_cut(point, sample, own) for point in points]
        return rows

    def _cost_cut(self, point: Floats, sample: Sample, own: float) -> Floats:
        """The tangent of the relaxed cost, less the plan's own cost on the same draws."""
        value, slope = self._run.tangent(point, sample, relaxed=True)
        return np.append(slope, value - slope @ point - own)

    def _visit(self, point: Floats) -> list[Cut]:
        """Make the cuts at a point, and note its cost and its want of each probability."""
        run, recourse = self._run, self._run.problem.has_recourse
        known = len(run.region.cuts) if recourse else 0
        row = self._cost_cut(point, self._sample, self._value)
        if not np.isfinite(row[-1]):
            cuts = [Cut(np.append(cut.slope, -cut.limit)) for cut in run.region.cuts[known:]]
            self._cuts += cuts
            return cuts
        cost = Cut(row, True, point=point if recourse else None)
        cuts = [cost] if recourse or not self._cuts else []
        cuts += [Cut(cone.cut(point)) for cone in self._cones]
        merit = np.append(np.zeros(len(self.prices)), cost.excess(point, 0.0))
        for window, row in filter(None, (each.window(point) for each in self._rehearsals)):
            cuts.append(Cut(row, window=window))
            merit[window.requirement] = cuts[-1].excess(point, 0.0)
        self._cuts += cuts
        self._visited.append(point)
        self._merits.append(merit)
        return cuts

    def master(self, cuts: Sequence[Cut], whole: bool) -> Master:
        """Return the master of these cuts, with its integers if it is ``whole``."""
        master = Master(self._run, self._stage, whole, _SHALLOW * self._tolerance)
        master.add([cut.row for cut in cuts], [cut.on_cost for cut in cuts])
        return master

    def _rehearse(self, goal: float) -> tuple[float, list[Cut]] | None:
        """Gather cuts. Return the gap that they promise, and those that are worth estimating."""
        if (solved := self._surround(goal, whole=False)) is None:
            return None
        master, best, value = solved
        self._price(master)
        chosen, known = self._tightest(master.duals, best, value), len(self._cuts)
        if np.any(self._stage.integer):
            if (solved := self._surround(goal, whole=True)) is None:
                return None
            chosen += self._cuts[known:]
            _, best, value = solved
            chosen += self._tightest(np.zeros(len(self._cuts)), best, value)
        return -value, [cut for cut in dict.fromkeys(chosen) if cut.guessed]

    def _surround(self, goal: float, whole: bool) -> tuple[Master, Floats, float] | None:
        """Cut as near to the plan as still removes the master's solution."""
        plan, master = self._plan, self.master(self._cuts, whole)
        master.confine(plan, _REACH * (1 + np.abs(plan)))
        stride, stalled = (1.0 if whole else 0.1), False
        for left in range(_WHOLE_ROUNDS if whole else _ROUNDS, -1, -1):
            if (solved := master.solve()) is None:
                return None
            best, value = solved
            if not left or stalled or -value <= goal:
                break
            if left % 8 == 0:
                self._price(master)
            found = self._visit(plan + stride * (best - plan))
            depth = self._depth(found, best, value)
            if depth > max(0.25 * -value, _SHALLOW * self._tolerance):
                stride = stride if whole else 0.7 * stride
            else:
                stalled = stride == 1 and depth <= _SHALLOW * max(self._tolerance, -value / 4)
                stride = min(1.5 * stride, 1.0)
            master.add([cut.row for cut in found], [cut.on_cost for cut in found])
        return master, best, value

    def _price(self, master: Master) -> None:
        kinds = [cut.kind - _COST for cut in self._cuts]
        prices = np.bincount(kinds, master.duals, len(self.prices) + 1)[1:]
        self.prices = np.where(prices > 0, prices, self.prices)

    def _depth(self, cuts: Sequence[Cut], point: Floats, value: float) -> float:
        """About what it costs to move a point to where the cuts allow it."""
        steepest, depth = np.abs(self._cuts[0].row[:-1]).max(), 0.0
        for cut in cuts:
            excess = cut.excess(point, value)
            if cut.window and self.prices[cut.kind] > 0:
                excess *= self.prices[cut.kind]
            elif not cut.on_cost:
                excess *= steepest / (np.abs(cut.row[:-1]).max() or 1.0)
            depth += max(excess, 0.0)
        return depth

    def _tightest(self, duals: Floats, point: Floats, value: float) -> list[Cut]:
        """Of each kind, the cuts that bind and several times as many of the next tightest."""
        chosen = []
        for kind in sorted({cut.kind for cut in self._cuts if cut.guessed}):
            own = [
                (cut, dual)
                for cut, dual in zip(self._cuts, duals, strict=True)
                if cut.kind == kind and (cut.window or cut.on_cost)
            ]
            own.sort(key=lambda pair: -pair[0].excess(point, value))
            chosen += [cut for cut, _ in own[: 8 * sum(dual > 0 for _, dual in own) + 4]]
        return chosen
