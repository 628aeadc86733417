"""The multiple replications procedure (Mak, Morton and Wood 1999).

For each batch k, G_k is the decision's mean cost on that batch minus a lower bound on the batch's
own SAA problem. E[G_k] is at least the true gap, so with M batches the gap is at most
``mean(G) + t(M - 1, 1 - error rate) * sd(G) / sqrt(M)``.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.certificate.evaluators.recourse import summarise
from pyomo_smc.certificate.evidence import Evidence
from pyomo_smc.certificate.gap.base import GapEstimator, proven
from pyomo_smc.certificate.gap.cheap_bounds import by_cuts, by_relaxation
from pyomo_smc.methods.cutting_planes.minimise import minimise
from pyomo_smc.methods.integer.search import search
from pyomo_smc.powers_of_two import power_of_two
from pyomo_smc.recourse.extensive_form import MAX_SIZE, form_size
from pyomo_smc.recourse.oracle import Outcome
from pyomo_smc.run.branches import side_by_side
from pyomo_smc.run.exchange import Candidate, GapBound, Interval, Verdict
from pyomo_smc.run.state import Run
from pyomo_smc.runtime.clock import Stop
from pyomo_smc.sampling.replicates import Looks, Summary
from pyomo_smc.sampling.sample import Drawn, Kept, Sample

_BATCHES, _EARLY = 8, 3
_EARLY_SHARE = 0.1
_SLACK, _INTEGER_SLACK = 0.15, 0.55
_LARGER = 4
_MAX_PASSES = 2000
# An enumeration of a run that is cut short gives this many cuts.
_GROUPS = 32


class MultipleReplications(GapEstimator[Floats]):
    """``slack`` is the share by which a large gap may be overstated, to save time."""

    def __init__(self, run: Run, looks: Looks, passing: Looks, slack: float = _SLACK) -> None:
        self._run, self._looks, self._passing, self._slack = run, looks, passing, slack
        self._least_batch = 0
        self._bounds: list[tuple[Sample, float]] = []

    def bound(self, verdict: Verdict[Floats], estimate: Callable[[], Interval]) -> GapBound:
        run, candidate = self._run, verdict.candidate
        if not run.exact:
            return self._by_batches(candidate)
        sample, lower = run.sample(0), candidate.lower
        if lower is None:
            lower = self._lower_bound(sample, candidate, estimate().mean, run)
        self._bounds = [(sample, lower)]
        return GapBound(lower=lower)

    def doubts(self, verdict: Verdict[Floats]) -> bool:
        batches, interval = verdict.bound.interval, verdict.interval
        if batches is None or batches.draws >= interval.draws or verdict.gap > verdict.tolerance:
            return False
        if not isinstance(batches.evidence, Evidence) or not isinstance(
            interval.evidence, Evidence
        ):
            return False
        if not interval.evidence.contradicts(batches.evidence, self._run.first.cost):
            return False
        self._least_batch = _LARGER * batches.draws // _BATCHES
        return True

    def in_haste(self, verdict: Verdict[Floats], error_rate: float) -> Iterator[GapBound]:
        """Bound each batch's optimum by the cuts of one pass, and then by its relaxation."""
        run, interval, lower = self._run, verdict.interval, proven(verdict).lower
        if interval.exact:
            sample, decision = run.sample(0), verdict.solution
            if np.isfinite(verdict.bound.lower) or verdict.candidate.value is not None:
                yield GapBound(lower=lower)
            else:
                outcome = run.oracle.outcome(decision, sample, min(sample.size, _GROUPS))
                yield GapBound(lower=max(lower, by_cuts(run, decision, sample, outcome)))
            if verdict.candidate.value is None or np.isinf(lower):
                yield GapBound(lower=by_relaxation(run, sample))
            return
        decision, batches, outcomes = interval.evidence
        values = np.array([outcome.value for outcome in outcomes])

        def bound(lowers: Floats) -> GapBound:
            excess = Summary.of(values - lowers)
            # A few draws may all favour the decision, so its loss is known no better than its cost.
            return GapBound(
                max(excess.mean + excess.margin(error_rate), interval.half_width), lower
            )

        pairs = zip(batches, outcomes, strict=True)
        lowers = np.array([by_cuts(run, decision, *pair) for pair in pairs])
        yield bound(lowers)
        yield bound(np.maximum(lowers, [by_relaxation(run, batch) for batch in batches]))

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

    def _by_batches(self, candidate: Candidate[Floats]) -> GapBound:
        run, decision, last = self._run, candidate.solution, candidate.last
        size = power_of_two(candidate.size) // (2 if last else 4)
        size = max(run.least_size, self._least_batch, size)
        batches: list[Drawn] = []
        outcomes: list[Outcome] = []
        excesses: list[float] = []
        error_rate, self._bounds = self._looks.take(), []
        for count in (_EARLY, _BATCHES - _EARLY):
            batches += [run.draw(size) for _ in range(count)]
            wave = [Kept(batch) for batch in batches[-count:]]
            outcomes += run.oracle.outcomes(decision, wave, int(run.design.distribution.opaque))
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
        interval = summarise(run, decision, batches, outcomes, self._passing.take())
        if interval.offenders:
            return GapBound(interval=interval)
        if run.region.excludes(decision):
            # The batches have led to a cut, from a worse draw than any that the decision has met.
            return GapBound(interval=interval, growth=1)
        excess, complete = Summary.of(excesses), len(batches) == _BATCHES
        error_rate *= 1 - _EARLY_SHARE if complete else _EARLY_SHARE
        gap = excess.mean + excess.margin(error_rate)
        # The excess falls about as fast as the sample grows.
        goal = max(run.tolerance(interval.mean), run.noise(decision, interval.mean))
        wanted = (gap if complete else 1.7 * excess.mean) / goal
        growth = 1 << int(np.clip(math.ceil(math.log2(np.clip(wanted, 1, 1e9))), 1, 4))
        return GapBound(gap, -np.inf, gap - excess.mean, interval, growth, complete)

    def _lower_bound(
        self, sample: Sample, candidate: Candidate[Floats], value: float, run: Run
    ) -> float:
        """Bound a sample's optimum, only as tightly as the tolerance and the excess call for."""
        integer = bool(np.any(run.design.program.second.integer))
        ample = _INTEGER_SLACK if integer else 2 * _SLACK

        def slack(best: float) -> float:
            tolerance, excess = run.tolerance(value), value - best
            return max(_SLACK * tolerance, self._slack * excess, ample * tolerance - excess)

        try:
            if integer:
                return max(step.lower for step in search(run, sample, candidate.solution, slack))
            steps = minimise(run, sample, candidate.solution, candidate.radius, slack)
            return max(step.lower for _, step in zip(range(_MAX_PASSES), steps, strict=False))
        except Stop as stop:
            if stop.termination != "unbounded" or run.exact:
                raise
            return -np.inf


def _fit_together(run: Run, batches: list[Kept]) -> bool:
    """Whether there is memory to optimise over all at once: integers need extensive forms."""
    integer = np.any(run.design.program.second.integer)
    return not integer or sum(form_size(run.design, batch) for batch in batches) <= MAX_SIZE
