"""How far from optimal a plan can be: the sharpest bound that the problem's structure allows."""

from collections.abc import Callable, Iterator

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.certificate.gap.base import GapEstimator, Reserve, proven
from pyomo_smc.certificate.gap.chance.cut_bound import CutBound
from pyomo_smc.certificate.gap.chance.priced_batches import priced_bound
from pyomo_smc.certificate.gap.chance.rehearsal import Rehearsal, in_window
from pyomo_smc.certificate.gap.chance.serving_bound import ServingBound, serving_matters
from pyomo_smc.certificate.gap.chance.serving_cuts import ServingCuts
from pyomo_smc.constraints.chance.closed_forms import ClosedForms
from pyomo_smc.constraints.chance.convexity import is_log_concave
from pyomo_smc.listing import listing
from pyomo_smc.lp.builder import with_rows
from pyomo_smc.lp.linear_program import LinearProgram
from pyomo_smc.powers_of_two import power_of_two
from pyomo_smc.run.exchange import GapBound, Interval, Verdict
from pyomo_smc.run.state import Run
from pyomo_smc.sampling.replicates import Looks

_ON_FLOORS = 0.2
# The room of a plan that states no excess, as a share of 1 - p.
_USUAL_ROOM = 0.1
# A gap must fall below this share of the least so far, to count as closing.
_CLOSING = 0.85
# The share of the tolerance that a service level's room may cost, and by how many times that may
# narrow it. The draws grow with the square of this factor.
_ON_ROOM, _MOST_NARROWING = 0.15, 3.0
_MOST_DRAWS = 1 << 25
_UNSERVED = (
    "The bound behind the gap counts only part of what it costs to meet the service level once "
    "the draw is known. A price for the shortage that makes serving worthwhile would sharpen it."
)


class ChanceGap(GapEstimator[Floats]):
    """Bounds the gaps of a run's plans, by relaxations of the set of feasible ones."""

    # A probability takes far more draws to show than a mean does.
    reserve = Reserve(time_share=0.3, most_solves=1 << 18)

    def __init__(self, run: Run, forms: ClosedForms, looks: Looks) -> None:
        self._run, self._looks = run, looks
        lone = self._lone = forms.lone
        self._independent = forms.independent
        self._bound, self._batched = -np.inf, False
        self._least_gap, self._idle = np.inf, 0
        problem = run.chances.problem
        self._prices = np.zeros(len(problem.requirements))
        self._variances = np.full(len(self._prices), np.inf)
        self._listed = [k for k, rows in self._independent.items() if rows.complete]
        joint = [k for k in lone if not lone[k].complete]
        convex = [k for k in joint if is_log_concave(run.chances.design, problem.requirements[k])]
        self._windowed = [k for k in convex if k not in self._listed]
        self._weak = [k for k in joint if k not in convex]
        # Whether the bound comes as near to the optimum as the draws allow.
        self._sharp = not self._weak
        # Whether the latest bound left out enough of the cost of serving to matter.
        self._unserved = False

    def bound(self, verdict: Verdict[Floats], estimate: Callable[[], Interval]) -> GapBound:
        run, candidate, interval = self._run, verdict.candidate, estimate()
        if run.exact or interval.offenders:
            return proven(verdict)
        if candidate.prices is not None and not self._prices.any():
            self._prices = np.nan_to_num(np.abs(candidate.prices))
        if verdict.attainment.variances is not None:
            self._variances = verdict.attainment.variances
        wanted, tolerance = run.chances.problem.probabilities, run.tolerance(interval.mean)
        room = _USUAL_ROOM * (1 - wanted) if candidate.excess is None else candidate.excess
        gap = self._of(candidate.solution, interval, room)
        notes = self._remarks(gap, tolerance)
        closing = gap < _CLOSING * self._least_gap
        self._least_gap, self._idle = min(gap, self._least_gap), 0 if closing else self._idle + 1
        spare = float(
            self._prices @ ([each.mean for each in verdict.attainment.estimates] - wanted)
        )
        hopeless = self._idle >= 2 or (not self._sharp and gap - spare > 1.5 * tolerance)
        return GapBound(gap, hopeless=hopeless, notes=notes)

    def in_haste(self, verdict: Verdict[Floats], error_rate: float) -> Iterator[GapBound]:
        yield GapBound(lower=max(proven(verdict).lower, self._bound))
        if verdict.feasible:
            yield self.bound(verdict, lambda: verdict.interval)

    def _of(self, plan: Floats, objective: Interval, room: Floats) -> float:
        """Return a plan's gap. ``room`` is the change in each probability that hardly matters."""
        run, tolerance = self._run, self._run.tolerance(objective.mean)
        recourse, cost = run.problem.has_recourse, objective.mean + objective.half_width
        if (gap := cost - self._bound) > tolerance:
            gap = min(gap, self._by_cuts(plan, objective, room))
        if gap > tolerance and not self._batched and set(self._weak) - set(self._listed):
            self._batched, cutoff = True, np.inf if recourse else cost
            self._bound = max(self._bound, min(priced_bound(run, cutoff, self._looks.take()), cost))
            gap = min(gap, cost - self._bound)
        if not recourse:
            self._bound = max(self._bound, cost - gap)
        return max(gap, 0.0)

    def _remarks(self, gap: float, tolerance: float) -> tuple[str, ...]:
        run, notes = self._run, []
        if self._weak:
            names = listing([run.chances.problem.requirements[k].name for k in self._weak])
            notes.append(
                f"The plans that meet {names} are not known to form a convex set, so the gap "
                "rests on a weaker bound. The plan may be much nearer to optimal than that."
            )
        if self._unserved and gap > tolerance:
            self._sharp = False
            notes.append(_UNSERVED)
        return tuple(notes)

    def _by_cuts(self, plan: Floats, objective: Interval, room: Floats) -> float:
        run, tolerance = self._run, self._run.tolerance(objective.mean)
        risk = self._looks.take()
        stage = self._floored(room, _ON_FLOORS * risk)
        cones = [cone for lone in self._lone.values() for cone in lone.cones]
        rehearsals = [Rehearsal(run, k, plan, 1.5 * room[k]) for k in self._windowed]
        bound = CutBound(run, plan, tolerance, stage, cones, rehearsals, objective.draws // 2 or 1)
        draws = max((self._draws(k, room[k]) for k in self._windowed), default=0)
        gap = bound.gap(draws, (1 - _ON_FLOORS) * risk)
        self._prices = np.where(bound.prices > 0, bound.prices, self._prices)
        if run.chances.problem.service and gap > tolerance:
            gap = min(gap, self._with_serving(bound, plan, tolerance, room))
        return gap

    def _with_serving(self, bound: CutBound, plan: Floats, tolerance: float, room: Floats) -> float:
        """A gap that counts the cost of serving, where that matters and the cost is a mean."""
        run, solved = self._run, bound.master(bound.sure, whole=True).solve()
        points = [plan, solved[0]] if solved else [plan]
        self._unserved = serving_matters(run, points, tolerance)
        if not (self._unserved and solved) or run.design.program.risk:
            return np.inf
        serving = ServingCuts(run, plan)
        # A higher service level also costs the serving of the further draws, so its room is less.
        service = np.array([each.service for each in run.chances.problem.requirements])
        prices = self._prices + serving.verge * service
        affordable = _ON_ROOM * tolerance / np.maximum(prices, np.finfo(float).eps)
        room = np.where(service, np.clip(affordable, room / _MOST_NARROWING, room), room)
        bound.reprice([Rehearsal(run, k, plan, 1.5 * room[k]) for k in self._windowed], prices)
        draws = max((self._draws(k, room[k]) for k in self._windowed), default=0)
        search = ServingBound(run, bound, serving, tolerance, room)
        gap = search.gap(draws, self._looks.take())
        self._unserved = search.stalled
        return gap

    def _floored(self, room: Floats, risk: float) -> LinearProgram:
        """The first stage, with what the hard rows and the rows of each requirement demand."""
        run = self._run
        stage = run.region.stage if run.problem.has_recourse else run.first
        for k, lone in self._lone.items():
            rough = 100 / (1 - run.chances.problem.probabilities[k])
            draws = rough if k in self._windowed else 4 * self._draws(k, room[k])
            draws *= k not in self._listed
            rows, floors = lone.floors(run.chances, int(draws), risk / len(self._lone))
            stage = with_rows(stage, rows, lower=floors)
        for k, rows in self._independent.items():
            stage = rows.imposed_on(stage, room[k])
        return stage

    def _draws(self, k: int, room: float) -> int:
        """About how many draws make a margin of error as small as the room."""
        probability = self._run.chances.problem.probabilities[k]
        variance = probability * (1 - probability)
        if k in self._windowed:
            variance = min(variance, 2.5 * self._variances[k])
        draws = max(8 * variance / room**2, in_window(self._run, k) / room)
        return power_of_two(int(min(draws, _MOST_DRAWS)))
