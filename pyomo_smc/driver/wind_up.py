"""Figures for a run that is cut short before the certificate has any, in every class of problem."""

import sys
from contextlib import suppress
from dataclasses import replace
from typing import Generic

import numpy as np

from pyomo_smc.certificate.certificate import Certificate
from pyomo_smc.errors import ClusterLostError, SMCError
from pyomo_smc.powers_of_two import power_of_two_within
from pyomo_smc.run.endings import OPTIMAL
from pyomo_smc.run.exchange import Candidate, GapBound, Interval, Solution, Verdict
from pyomo_smc.runtime.clock import Stop

CUT_SHORT = ("maxTimeLimit", "maxEvaluations", "maxIterations", "userInterrupt", "error")
# The largest share of the time that is kept back.
MOST_TIME_SHARE = 0.5
# A hasty interval has this many replicates, and a solution is tried or repaired this often.
_BATCHES, _LOOKS = 16, 4
# Time is kept back for this many draws, which give an interval worth reading.
_WANTED_DRAWS = 1024
# Seconds for winding up after Ctrl-C or a failure.
_GRACE = 3.0
# The share of the last seconds that is used. Stopping HiGHS and loading the plan take the rest.
_SPENT = 0.9
# Few draws tell little of a skewed law, so each hasty claim gets this share of the error rate.
_ERROR_SHARE = 0.1


class WindUp(Generic[Solution]):
    """Keeps back time and draws for as long as a run has no figures, and spends them at its end.

    A ``given`` solution is judged as it is. Any other is moved if it proves infeasible.
    """

    def __init__(
        self, certificate: Certificate[Solution], given: Candidate[Solution] | None
    ) -> None:
        self._certificate, self._evaluator, self._given = certificate, certificate.evaluator, given
        self._run = run = certificate.run
        self._reserve = reserve = certificate.gap_estimator.reserve
        self._began, self._pace = run.clock.elapsed, np.inf
        self._solves = int(min(reserve.solves_share * run.max_samples, reserve.most_solves))
        self._error_rate = _ERROR_SHARE * (1 - run.accuracy.confidence)
        run.clock.needed = self._seconds_needed
        run.hold_back(self._solves, lambda: not self._has_figures())

    def after(self, stop: Stop) -> Stop:
        """Buy the best figures that what is left of the budgets can, and say how the run ends."""
        run = self._run
        if stop.termination == "maxIterations" and (stop := self._in_full(stop)) is OPTIMAL:
            return stop
        run.clock.release()
        run.hold_back(0)
        try:
            if stop.termination in CUT_SHORT and not self._has_figures():
                if stop.termination in ("userInterrupt", "error"):
                    run.clock.shorten(_GRACE)
                run.clock.shorten(_SPENT * run.clock.remaining)
                self._in_haste()
            elif stop.termination == "maxTimeLimit":
                self._sharpen()
        except ClusterLostError:
            raise
        except (Stop, SMCError, KeyboardInterrupt):
            pass
        return stop

    def _in_full(self, stop: Stop) -> Stop:
        """Only the method's iterations are used up, so its last solution gets a proper look."""
        incumbent, best = self._run.incumbent, self._certificate.best
        if (
            incumbent is None
            or self._given
            or (best and best.solution is incumbent.solution and best.bound.complete)
        ):
            return stop
        with suppress(Stop, KeyboardInterrupt):
            if self._evaluator.survives(incumbent.solution):
                verdict = self._certificate.judge(replace(incumbent, last=True))
                return OPTIMAL if verdict.accepted else stop
        return stop

    def _has_figures(self) -> bool:
        """Whether there is a verdict to report, and no later solution that deserves its place."""
        best, incumbent = self._certificate.best, self._run.incumbent
        if (
            best is None
            or not best.feasible
            or not np.isfinite(best.gap + best.interval.half_width)
        ):
            return False
        if incumbent and incumbent.supersedes and incumbent.solution is not best.solution:
            return False
        return not self._evaluator.excludes(best.solution)

    def _seconds_needed(self, limit: float, elapsed: float) -> float:
        best, run = self._certificate.best, self._run
        if best and np.isfinite(best.gap) and not (run.incumbent and run.incumbent.supersedes):
            return 0.0
        solves = _WANTED_DRAWS * self._evaluator.solves_a_draw
        solves = min(solves, 4 * self._evaluator.exact_solves or solves)
        # Time in a master or an extensive form says nothing of a draw's cost, so the best pace
        # counts. Until there is one, the opening stands for a draw: it solved at least one.
        if run.scenario_solves:
            self._pace = min(self._pace, (elapsed - self._began) / run.scenario_solves)
        each = self._pace if run.scenario_solves else self._began
        wanted = max(solves * each, self._reserve.time_share * limit)
        return min(wanted, MOST_TIME_SHARE * (limit - self._began))

    def _in_haste(self) -> None:
        """Judge the incumbent. If it misses a stochastic constraint, try safer solutions."""
        run, certificate = self._run, self._certificate
        candidate = run.incumbent or (Candidate(run.start) if run.problem.graph is None else None)
        if self._given and not (candidate and candidate.solution is self._given.solution):
            candidate = self._given
        if candidate is None:
            return
        # Draws are counted once they are solved, so the last may have eaten the reserve.
        budget = max(run.max_samples, run.scenario_solves + self._solves)
        verdict = self._looked_at(candidate, budget)
        for solution in (
            ()
            if self._given or not verdict or verdict.feasible
            else certificate.constraints.safer()
        ):
            safer = self._looked_at(Candidate(solution), budget)
            if safer and safer.feasible:
                verdict = safer
                break
        if verdict and not verdict.interval.offenders:
            self._afford(budget)
            certificate.keep(verdict := self._bounded(verdict, thorough=True))
            if (
                run.exact
                and not verdict.interval.exact
                and self._evaluator.exact_solves <= budget - run.scenario_solves
            ):
                self._exactly(verdict.candidate, verdict)

    def _looked_at(self, candidate: Candidate[Solution], budget: int) -> Verdict[Solution] | None:
        """Take a glance, whatever the budget of solves, and then the best look that fits."""
        run, evaluator, verdict = self._run, self._evaluator, None
        first, ample = evaluator.hurried_sizes
        size, run.max_samples = first, sys.maxsize
        for _ in range(_LOOKS):
            began, before = run.clock.elapsed, run.scenario_solves
            if self._given is None and evaluator.excludes(candidate.solution):
                candidate = self._repaired(candidate)
            interval = self._interval(candidate, size)
            each = (run.clock.elapsed - began) / (_BATCHES * size)
            solves = max((run.scenario_solves - before) / (_BATCHES * size), 1.0)
            if interval.offenders or not evaluator.survives(candidate.solution):
                verdict = self._failed(candidate, interval)
                if self._given or (candidate := self._repaired(candidate)) is verdict.candidate:
                    return verdict
                continue
            verdict = self._with_claims(candidate, interval, verdict, budget)
            draws = min(
                (budget - run.scenario_solves) / solves, run.clock.remaining / max(3 * each, 1e-9)
            )
            larger = power_of_two_within(min(draws / _BATCHES / (2 if run.exact else 1), ample))
            if interval.exact or not interval.draws or larger <= size or size > first:
                break
            size = larger
        return verdict

    def _interval(self, candidate: Candidate[Solution], size: int) -> Interval:
        evaluator = self._evaluator
        cheap = evaluator.exact_solves <= 2 * _BATCHES * size or candidate.value is not None
        if cheap and (certain := self._certificate.exactly(candidate)):
            return certain
        return evaluator.in_haste(candidate.solution, size, _BATCHES, self._error_rate)

    def _failed(self, candidate: Candidate[Solution], interval: Interval) -> Verdict[Solution]:
        verdict = Verdict(candidate, interval if interval.offenders else Interval())
        if interval.offenders:
            self._evaluator.cut_off(candidate.solution, interval)
            self._certificate.keep(verdict)
        return verdict

    def _repaired(self, candidate: Candidate[Solution]) -> Candidate[Solution]:
        if (solution := self._evaluator.repaired(candidate.solution)) is None:
            return candidate
        self._run.offer(repaired := Candidate(solution, lower=candidate.lower))
        return repaired

    def _with_claims(
        self,
        candidate: Candidate[Solution],
        interval: Interval,
        earlier: Verdict[Solution] | None,
        budget: int,
    ) -> Verdict[Solution]:
        """Add the constraints and the cheapest gap. What an earlier look has shown still holds."""
        run, certificate = self._run, self._certificate
        if earlier is None or earlier.solution is not candidate.solution:
            self._afford(budget)
            attainment = certificate.constraints.check(candidate)
            earlier, run.max_samples = Verdict(candidate, attainment=attainment), sys.maxsize
        if not interval.exact and interval.draws:
            note = (
                f"The run was cut short, so the figures rest on {interval.draws:,} "
                f"{'paths' if run.problem.graph else 'draws'}. They may miss a rare, costly "
                "outcome, and the gap may be far above the true loss."
            )
            candidate = replace(candidate, notes=(*candidate.notes, note))
        verdict = certificate.with_interval(replace(earlier, candidate=candidate), interval)
        return self._bounded(certificate.keep(verdict), thorough=False)

    def _bounded(self, verdict: Verdict[Solution], thorough: bool) -> Verdict[Solution]:
        certificate = self._certificate
        if not np.isfinite(verdict.interval.mean):
            return verdict
        for bound in certificate.gap_estimator.in_haste(verdict, self._error_rate):
            paired, lower = (
                min(bound.paired, verdict.bound.paired),
                max(bound.lower, verdict.bound.lower),
            )
            verdict = replace(verdict, bound=GapBound(paired, lower, notes=bound.notes))
            verdict = certificate.keep(certificate.with_interval(verdict, verdict.interval))
            if not thorough:
                break
        return verdict

    def _exactly(self, candidate: Candidate[Solution], sampled: Verdict[Solution]) -> None:
        """Go through every scenario after all, and keep that if it has a gap too."""
        certificate = self._certificate
        self._run.max_samples = sys.maxsize
        interval = certificate.exactly(candidate)
        if interval is None or interval.offenders:
            return
        exact = Verdict(
            replace(candidate, notes=candidate.notes[:-1]), attainment=sampled.attainment
        )
        exact = certificate.with_interval(exact, interval)
        # The sampled verdict stays until this one has a gap too.
        for bound in certificate.gap_estimator.in_haste(exact, self._error_rate):
            if bound.lower > exact.bound.lower:
                exact = certificate.keep(
                    certificate.with_interval(replace(exact, bound=bound), interval)
                )

    def _afford(self, budget: int) -> None:
        """Limit the solves to what the budget and the rest of the time can pay for."""
        run, clock = self._run, self._run.clock
        timely = max(run.scenario_solves, self._solves) * (
            1 + clock.remaining / max(clock.elapsed, 1e-9)
        )
        run.max_samples = int(min(budget, timely))

    def _sharpen(self) -> None:
        """Spend the last of the time limit on sharper claims for the best solution.

        One that was turned down has only had a glance, from a few batches.
        """
        run, certificate, evaluator = self._run, self._certificate, self._evaluator
        verdict = certificate.best
        if verdict is None or run.exact or not run.clock.remaining or not verdict.interval.draws:
            return
        rate = run.scenario_solves / evaluator.solves_a_draw / run.clock.elapsed
        draws = power_of_two_within(rate * run.clock.remaining / 2)
        if draws >= max(
            2 * verdict.interval.draws, evaluator.replicates * evaluator.least_size // 4
        ):
            interval = certificate.estimator.with_draws(verdict.solution, draws)
            verdict = certificate.keep(certificate.with_interval(verdict, interval))
        if not verdict.interval.offenders and not verdict.bound.complete:
            small = replace(verdict.candidate, size=2 * evaluator.least_size, radius=None)
            full = certificate.bounded_again(replace(verdict, candidate=small))
            verdict = (
                full
                if full.interval.offenders or full.gap < verdict.gap
                else certificate.keep(verdict)
            )
        evaluator.cut_off(verdict.solution, verdict.interval)
