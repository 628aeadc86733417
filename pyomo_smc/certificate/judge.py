"""The one judge of every decision: its interval, and how far from optimal it can be.

The gap is that of Mak, Morton and Wood (1999). A batch's own optimum is on average no higher
than the true one, so the decision's mean excess over the batches' optima bounds its loss.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.certificate.interval import REPLICATES, Estimator, Interval, summarise
from pyomo_smc.methods.cutting_planes.minimise import minimise
from pyomo_smc.methods.integer.search import search
from pyomo_smc.powers_of_two import power_of_two, power_of_two_within
from pyomo_smc.problem.scaling import Units
from pyomo_smc.recourse.extensive_form import MAX_SIZE, form_size
from pyomo_smc.recourse.oracle import Outcome
from pyomo_smc.run.branches import side_by_side
from pyomo_smc.run.state import Candidate, Run
from pyomo_smc.runtime.clock import Stop
from pyomo_smc.sampling.replicates import Looks, Summary
from pyomo_smc.sampling.sample import Drawn, Kept, Sample

_BATCHES, _EARLY = 8, 3
_EARLY_SHARE = 0.1
_SLACK, _INTEGER_SLACK = 0.15, 0.55
_LARGER = 4
_MAX_PASSES = 2000


@dataclass(frozen=True)
class Verdict:
    """What has been shown of a decision, in scaled units.

    ``growth`` is how much larger a sample should be to do well enough next time.
    ``margin`` is the part of the gap that allows for chance.
    """

    decision: Floats
    interval: Interval
    gap: float
    growth: int = 2
    margin: float = 0.0

    def columns(self, units: Units) -> dict[str, float]:
        """What it adds to a row of the history."""
        return {"gap": units.amount(self.gap), "half_width": units.amount(self.interval.half_width)}


class Certificate:
    """Judges a run's candidates. ``latest`` is always safe to report, however the run ends.

    ``slack`` is the share by which a large gap may be overstated, to save time.
    """

    def __init__(self, run: Run) -> None:
        self._run, self.slack = run, _SLACK
        self._gap_looks = Looks(run.accuracy.confidence)
        # Most of the interval's error rate is kept for the looks that can end the run well.
        error_rate = 1 - run.accuracy.confidence
        self._passing_looks = Looks(1 - 0.1 * error_rate)
        # A Simulator cannot be searched, so its rare events must show in the interval's slopes.
        self._sloped = run.design.distribution.opaque
        self.estimator = Estimator(run, Looks(1 - 0.9 * error_rate), slopes=self._sloped)
        self._least_batch = 0
        self.latest: Verdict | None = None
        self._bounds: list[tuple[Sample, float]] = []

    def accepts(self, verdict: Verdict) -> bool:
        """Whether the interval and the gap are both within the tolerance."""
        interval = verdict.interval
        worst = max(verdict.gap, interval.half_width)
        return bool(np.isfinite(interval.mean) and worst <= self._run.tolerance(interval.mean))

    def judge(self, candidate: Candidate, last: bool = False) -> Verdict:
        """Bound the gap and, if that is small enough, narrow the interval.

        The ``last`` candidate gets its full count of batches and a fair interval in any case.
        """
        run, decision = self._run, candidate.decision
        verdict = self._exactly(candidate) if run.exact else self._by_batches(candidate, last)
        self._keep(verdict)
        if not run.exact and not verdict.interval.offenders:
            if verdict.gap <= run.tolerance(verdict.interval.mean):
                verdict = self._confirmed(candidate, verdict)
            elif last:
                self._keep(verdict := replace(verdict, interval=self.estimator.rough(decision)))
        interval, units = verdict.interval, run.units
        if interval.offenders:
            return replace(verdict, gap=np.inf)
        tolerance = run.tolerance(interval.mean)
        amounts = (units.amount(a) for a in (interval.half_width, verdict.gap, tolerance))
        run.monitor.judged(units.objective(interval.mean), *amounts)
        return verdict

    def narrow(self, verdict: Verdict) -> Verdict:
        """Bring a verdict's interval within the tolerance, if that can be done."""
        # What a Simulator's batches needed many draws to meet, the interval must meet too.
        least_draws = verdict.interval.draws * self._sloped
        for interval in self.estimator.refine(verdict.decision, least_draws):
            self._keep(verdict := replace(verdict, interval=interval))
            done = interval.half_width <= self._run.tolerance(interval.mean)
            if done or interval.offenders or self.estimator.hides_zero(verdict.decision, interval):
                break
        return verdict

    def sharpen(self) -> None:
        """Spend the last of the time limit on sharper claims for the latest decision.

        One that was turned down has only had a glance, from a few batches.
        """
        run, verdict = self._run, self.latest
        run.clock.release()
        if verdict is None or run.exact or not run.clock.remaining:
            return
        rate, decision = run.scenario_solves / run.clock.elapsed, verdict.decision
        draws = power_of_two_within(rate * run.clock.remaining / 2)
        with suppress(Stop):
            if draws >= max(2 * verdict.interval.draws, REPLICATES * run.least_size // 4):
                interval = self.estimator.with_draws(decision, draws, only=False)
                self._keep(verdict := replace(verdict, interval=interval))
            if not verdict.interval.offenders and len(self._bounds) < _BATCHES:
                full = self._by_batches(Candidate(decision, 2 * run.least_size), last=True)
                sharper = replace(verdict, gap=min(verdict.gap, full.gap))
                self._keep(verdict := full if full.interval.offenders else sharper)
            run.region.learn(decision, verdict.interval.offenders)

    def would_accept(self, decision: Floats, tolerance: float) -> bool:
        """Whether another decision also comes within the tolerance on the latest batches."""
        samples, lowers = zip(*self._bounds, strict=True)
        excesses = []
        for sample, lower in zip(samples, lowers, strict=True):
            excesses.append(self._run.oracle.outcome(decision, sample, 0).value - lower)
            if sum(excesses) > tolerance * len(samples):
                return False
        excess = Summary.of(excesses)
        margin = 0.0 if self._run.exact else excess.margin(1 - self._run.accuracy.confidence)
        return excess.mean + margin <= tolerance

    def _confirmed(self, candidate: Candidate, verdict: Verdict) -> Verdict:
        """Narrow the interval. If its draws show what the batches missed, take larger batches."""
        batches, verdict = verdict.interval, self.narrow(verdict)
        interval = verdict.interval
        while (
            batches.evidence
            and interval.evidence
            and batches.draws < interval.draws
            and interval.evidence.contradicts(batches.evidence, self._run.first.cost)
        ):
            self._keep(replace(verdict, gap=np.inf))
            self._least_batch = _LARGER * batches.draws // _BATCHES
            verdict = self._by_batches(candidate, last=True)
            batches = verdict.interval
            self._keep(
                verdict := verdict if batches.offenders else replace(verdict, interval=interval)
            )
        return verdict

    def _keep(self, verdict: Verdict) -> None:
        if not verdict.interval.offenders:
            self.latest = verdict
            if not self._run.exact:
                self._run.clock.hold_back()
        elif self.latest and self.latest.decision is verdict.decision:
            self.latest = None

    def _exactly(self, candidate: Candidate) -> Verdict:
        run, decision = self._run, candidate.decision
        interval, sample = self.estimator.exactly(decision), run.sample(0)
        if interval.offenders:
            return Verdict(decision, interval, np.inf)
        lower = candidate.lower
        if lower is None:
            lower = self._lower_bound(sample, candidate, interval.mean, run)
        self._bounds = [(sample, lower)]
        return Verdict(decision, interval, self._cleaned(decision, interval, interval.mean - lower))

    def _by_batches(self, candidate: Candidate, last: bool) -> Verdict:
        run, decision = self._run, candidate.decision
        self.estimator.lookout.search(decision)
        size = power_of_two(candidate.size) // (2 if last else 4)
        size = max(run.least_size, self._least_batch, size)
        batches: list[Drawn] = []
        outcomes: list[Outcome] = []
        excesses: list[float] = []
        error_rate, self._bounds = self._gap_looks.take(), []
        for count in (_EARLY, _BATCHES - _EARLY):
            batches += [run.draw(size) for _ in range(count)]
            wave = [Kept(batch) for batch in batches[-count:]]
            outcomes += run.oracle.outcomes(decision, wave, int(self._sloped))
            if any(outcome.offenders for outcome in outcomes):
                break
            values = [outcome.value for outcome in outcomes[-count:]]
            jobs = [
                partial(self._lower_bound, batch, candidate, value)
                for batch, value in zip(wave, values, strict=True)
            ]
            lowers = side_by_side(run, jobs, _fit_together(run, wave))
            self._bounds += zip(wave, lowers, strict=True)
            excesses += [value - lower for value, lower in zip(values, lowers, strict=True)]
            tolerance = run.tolerance(float(np.mean([seen.value for seen in outcomes])))
            if not last and np.mean(excesses) > tolerance:
                break
        interval = summarise(run, decision, batches, outcomes, self._passing_looks.take())
        if interval.offenders:
            return Verdict(decision, interval, np.inf)
        if run.region.excludes(decision):
            # The batches have led to a cut, from a worse draw than any that the decision has met.
            return Verdict(decision, interval, np.inf, growth=1)
        excess, complete = Summary.of(excesses), len(batches) == _BATCHES
        error_rate *= 1 - _EARLY_SHARE if complete else _EARLY_SHARE
        gap = excess.mean + excess.margin(error_rate)
        # The excess falls about as fast as the sample grows.
        goal = max(run.tolerance(interval.mean), run.noise(decision, interval.mean))
        wanted = (gap if complete else 1.7 * excess.mean) / goal
        growth = 1 << int(np.clip(math.ceil(math.log2(np.clip(wanted, 1, 1e9))), 1, 4))
        return Verdict(
            decision, interval, self._cleaned(decision, interval, gap), growth, gap - excess.mean
        )

    def _lower_bound(self, sample: Sample, candidate: Candidate, value: float, run: Run) -> float:
        """Bound a sample's optimum, only as tightly as the tolerance and the excess call for."""
        integer = bool(np.any(run.design.program.second.integer))
        ample = _INTEGER_SLACK if integer else 2 * _SLACK

        def slack(best: float) -> float:
            tolerance, excess = run.tolerance(value), value - best
            return max(_SLACK * tolerance, self.slack * excess, ample * tolerance - excess)

        try:
            if integer:
                return max(step.lower for step in search(run, sample, candidate.decision, slack))
            steps = minimise(run, sample, candidate.decision, candidate.radius, slack)
            return max(step.lower for _, step in zip(range(_MAX_PASSES), steps, strict=False))
        except Stop as stop:
            if stop.termination != "unbounded" or run.exact:
                raise
            return -np.inf

    def _cleaned(self, decision: Floats, interval: Interval, gap: float) -> float:
        return gap if gap > self._run.noise(decision, interval.mean) else 0.0


def _fit_together(run: Run, batches: list[Kept]) -> bool:
    """Whether there is memory to optimise over all at once: integers need extensive forms."""
    integer = np.any(run.design.program.second.integer)
    return not integer or sum(form_size(run.design, batch) for batch in batches) <= MAX_SIZE
