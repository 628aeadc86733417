"""The one judge of every solution: its cost, its constraints, and how far from optimal it is."""

from dataclasses import dataclass, replace
from typing import Generic

import numpy as np

from pyomo_smc.certificate.estimator import Estimator
from pyomo_smc.certificate.evaluators.base import Evaluator
from pyomo_smc.certificate.gap.base import GapEstimator
from pyomo_smc.certificate.stochastic_constraints import StochasticConstraints
from pyomo_smc.run.endings import OPTIMAL, ZERO_OBJECTIVE
from pyomo_smc.run.exchange import Candidate, Interval, Solution, Verdict
from pyomo_smc.run.state import Run
from pyomo_smc.runtime.clock import Stop
from pyomo_smc.sampling.replicates import Looks

# An interval that would have to be narrower than this share of the tolerance is not worth having:
# a better solution or bound is cheaper.
_LEAST_ROOM = 0.2


@dataclass(frozen=True)
class ErrorRates:
    """How a run's error rate is shared among its claims. Each share serves any number of looks.

    The interval and the gap each hold at the stated confidence. Under stochastic constraints all
    claims hold together, by Bonferroni's inequality.

    Attributes
    ----------
    passing
        For the intervals that a gap estimator gives in passing, which end no run well.
    """

    interval: Looks
    passing: Looks
    gap: Looks
    constraints: Looks

    @staticmethod
    def of(run: Run) -> "ErrorRates":
        """Share out a run's error rate."""
        shares = 0.9, 0.1, 1.0, 0.0
        if run.problem.chances:
            shares = (0.2, 0.0, 0.4, 0.4) if run.problem.has_recourse else (0.0, 0.0, 0.5, 0.5)
        error_rate = 1 - run.accuracy.confidence
        return ErrorRates(*(Looks(1 - share * error_rate) for share in shares))


class Certificate(Generic[Solution]):
    """Judges a run's candidates.

    Attributes
    ----------
    best
        The verdict to report, however the run ends. Its draws were all feasible.
    failed
        The latest verdict with an infeasible draw.
    """

    def __init__(
        self,
        evaluator: Evaluator[Solution],
        gap_estimator: GapEstimator[Solution],
        constraints: StochasticConstraints[Solution],
        rates: ErrorRates,
    ) -> None:
        self.run, self.evaluator, self.constraints = evaluator.run, evaluator, constraints
        self.gap_estimator, self.estimator = gap_estimator, Estimator(evaluator, rates.interval)
        self.best: Verdict[Solution] | None = None
        self.failed: Verdict[Solution] | None = None
        self._exact: tuple[Solution, Interval | None] | None = None

    def judge(self, candidate: Candidate[Solution]) -> Verdict[Solution]:
        """Check the constraints, bound the gap and, if it is small enough, narrow the interval."""
        run, was_exact = self.run, self.run.exact
        certain = self.exactly(candidate)
        if was_exact and not run.exact and not candidate.last:
            # The scenarios have proved too many. The method chooses anew when to be judged.
            return Verdict(candidate)
        if certain is None:
            self.evaluator.search(candidate.solution)
        verdict = Verdict(candidate, attainment=self.constraints.check(candidate))
        verdict = self.with_interval(verdict, certain) if certain else verdict
        verdict = self._bounded(verdict, certain is not None)
        while not verdict.interval.offenders and self.gap_estimator.doubts(verdict):
            self.keep(replace(verdict, gap=np.inf))
            verdict = self.bounded_again(verdict)
        self._announce(verdict)
        return verdict

    def ending(self, verdict: Verdict[Solution]) -> Stop | None:
        """Return the end of the run, if the tolerance is met or never can be."""
        if verdict.accepted:
            return OPTIMAL
        seen = verdict.solution, verdict.interval, verdict.gap
        return ZERO_OBJECTIVE if verdict.feasible and self.estimator.hides_zero(*seen) else None

    def exactly(self, candidate: Candidate[Solution]) -> Interval | None:
        """Return a cost that is free of sampling error, if there is one."""
        if candidate.value is not None:
            return Interval(candidate.value, 0.0, candidate.size, exact=True)
        if self._exact is None or self._exact[0] is not candidate.solution:
            self._exact = candidate.solution, self.evaluator.exactly(candidate.solution)
        return self._exact[1]

    def narrow(self, verdict: Verdict[Solution]) -> Verdict[Solution]:
        """Narrow the interval until the verdict is accepted, or clearly will not be."""
        run, bound, solution = self.run, verdict.bound, verdict.solution

        def room(mean: float) -> float:
            """What the gap leaves of the tolerance. A paired gap does not count the half-width."""
            tolerance = run.tolerance(mean)
            if bound.paired <= tolerance or not np.isfinite(bound.lower):
                return tolerance
            left = tolerance - max(mean - bound.lower, 0.0)
            return left if left >= _LEAST_ROOM * tolerance else tolerance

        # What a Simulator's batches needed many draws to meet, the interval must meet too.
        least_draws = verdict.interval.draws * run.design.distribution.opaque
        for interval in self.estimator.refine(solution, room, least_draws):
            verdict = self.keep(self.with_interval(verdict, interval))
            if interval.offenders or not np.isfinite(interval.mean):
                break
            least_gap = min(bound.paired, interval.mean - interval.half_width - bound.lower)
            missed = np.isfinite(bound.lower) and least_gap > (1 - _LEAST_ROOM) * verdict.tolerance
            if missed or interval.half_width <= room(interval.mean):
                break
            if self.estimator.hides_zero(solution, interval):
                break
        return verdict

    def bounded_again(self, verdict: Verdict[Solution]) -> Verdict[Solution]:
        """Bound the gap anew and in full, and keep the interval unless that meets an offender."""
        last = replace(verdict, candidate=replace(verdict.candidate, last=True))
        bound = self.gap_estimator.bound(last, lambda: verdict.interval)
        failed = bound.interval if bound.interval and bound.interval.offenders else None
        return self.keep(
            self.with_interval(replace(verdict, bound=bound), failed or verdict.interval)
        )

    def with_interval(self, verdict: Verdict[Solution], interval: Interval) -> Verdict[Solution]:
        """Return the verdict with this interval, and with the gap and tolerance that follow."""
        if not np.isfinite(interval.mean):
            return replace(verdict, interval=interval, gap=np.inf, tolerance=np.nan)
        gap = min(verdict.bound.paired, interval.mean + interval.half_width - verdict.bound.lower)
        gap = gap if gap > self.evaluator.noise(verdict.solution, interval.mean) else 0.0
        tolerance = self.run.tolerance(interval.mean, interval.exact)
        return replace(verdict, interval=interval, gap=gap, tolerance=tolerance)

    def keep(self, verdict: Verdict[Solution]) -> Verdict[Solution]:
        """Make a verdict the ``best``, unless an earlier solution has been shown to be better."""
        if verdict.interval.offenders:
            self.failed = verdict
            if self.best and self.best.solution is verdict.solution:
                self.best = None
        elif self._improves(verdict):
            self.best = verdict
            if not self.run.exact:
                self.run.clock.hold_back()
        return verdict

    def _improves(self, verdict: Verdict[Solution]) -> bool:
        best = self.best
        if best is None or best.solution is verdict.solution or verdict.accepted:
            return True
        if not best.feasible or self.evaluator.excludes(best.solution):
            return True
        # A nested risk measure has no gap once its paths are sampled, and later is better.
        unknowable = np.isnan(verdict.interval.mean) and bool(verdict.interval.parts)
        return verdict.feasible and (unknowable or verdict.gap <= best.gap)

    def _bounded(self, verdict: Verdict[Solution], narrowed: bool) -> Verdict[Solution]:
        """Add the gap, and as good an interval as the verdict deserves."""
        last, solution = verdict.candidate.last, verdict.solution

        def estimate() -> Interval:
            nonlocal verdict, narrowed
            verdict, narrowed = verdict if narrowed else self.narrow(verdict), True
            return verdict.interval

        if not verdict.interval.offenders and (verdict.attainment.met or last):
            bound = self.gap_estimator.bound(verdict, estimate)
            verdict = replace(verdict, bound=bound)
        bound = verdict.bound
        verdict = self.with_interval(verdict, bound.interval or verdict.interval)
        if narrowed or bound.interval:
            self.keep(verdict)
        if narrowed or verdict.interval.offenders:
            return verdict
        if np.isfinite(bound.lower) or verdict.gap <= verdict.tolerance:
            return self.narrow(verdict)
        if last or not bound.interval:
            return self.keep(self.with_interval(verdict, self.estimator.rough(solution)))
        return verdict

    def _announce(self, verdict: Verdict[Solution]) -> None:
        """Tell the log, and let the run learn from infeasible draws."""
        run, units, interval = self.run, self.run.units, verdict.interval
        if interval.offenders and not self.evaluator.cut_off(verdict.solution, interval):
            run.offer(None)
        if np.isfinite(interval.mean):
            figures = interval.half_width, verdict.gap, verdict.tolerance
            run.monitor.judged(units.objective(interval.mean), *map(units.amount, figures))
