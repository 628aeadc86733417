"""The expected cost of one decision, on draws that played no part in choosing it."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.certificate.evidence import Evidence
from pyomo_smc.certificate.rare_events import Lookout
from pyomo_smc.powers_of_two import power_of_two_within
from pyomo_smc.recourse.oracle import Outcome
from pyomo_smc.recourse.ratio_bias import biases
from pyomo_smc.recourse.tally import Offender
from pyomo_smc.recourse.watchers import Watcher
from pyomo_smc.run.cvar_threshold import with_best_threshold
from pyomo_smc.run.reducer import Reducer
from pyomo_smc.run.state import Run
from pyomo_smc.sampling.importance.mixture import AIMED_SHARE
from pyomo_smc.sampling.replicates import Looks, Summary
from pyomo_smc.sampling.sample import LEAST_TILTED, Drawn, Sample

REPLICATES = 32
_REHEARSALS = 10
# No weight exceeds this, so an outcome is drawn at least half as often as it occurs.
_HEAVIEST = 2.0


@dataclass(frozen=True)
class Interval:
    """An estimate in scaled units. The mean is infinite if any draw was infeasible.

    Under a risk measure ``parts`` holds the mean and half-width of the plain mean and the CVaR.
    ``evidence`` lets one set of draws be held against another.
    """

    mean: float
    half_width: float
    draws: int
    infeasible_fraction: float = 0.0
    infeasible_bound: float = 0.0
    offenders: tuple[Offender, ...] = ()
    parts: tuple[tuple[float, float], ...] = ()
    evidence: Evidence | None = None


def summarise(
    run: Run,
    decision: Floats,
    samples: Sequence[Drawn],
    outcomes: Sequence[Outcome],
    error_rate: float,
) -> Interval:
    """Return the interval that misses with chance ``error_rate``."""
    sizes = [s.size // s.replicates for s in samples for _ in range(s.replicates)]
    tilted = samples[0].tilted and run.design.tilt.rows > 1
    tilted = tilted or run.sampling.variance_reduction is not None
    heaviest = (_HEAVIEST if tilted else 1.0) / (1 - AIMED_SHARE * bool(samples[0].mixture))
    unseen = heaviest * -math.log(1 - run.accuracy.confidence) / sum(sizes)
    if offenders := tuple(found for outcome in outcomes for found in outcome.offenders):
        failures = Summary.of(np.concatenate([outcome.infeasible for outcome in outcomes]), sizes)
        bound = failures.mean + max(failures.margin(error_rate), unseen)
        return Interval(np.inf, np.inf, sum(sizes), failures.mean, min(bound, 1.0), offenders)
    values = Summary.of(unbiased(outcomes)[0], sizes)
    margin, least = values.margin(error_rate / 2), 0.0
    if margin <= run.noise(decision, values.mean):
        # Draws that all cost the same say nothing of a rare mix of values that costs more.
        margin = least = min(unseen, 1.0) * _furthest(run, decision, values.mean)
    parts = [Summary.of(part, sizes) for part in _parts(run, outcomes)]
    weight = run.design.program.risk.weight if run.design.program.risk else 1.0
    widths = tuple((part.mean, max(part.margin(error_rate / 2), least / weight)) for part in parts)
    evidence = Evidence.of(samples, outcomes)
    return Interval(values.mean, margin, sum(sizes), 0.0, min(unseen, 1.0), (), widths, evidence)


def _parts(run: Run, outcomes: Sequence[Outcome]) -> list[Floats]:
    """Each replicate's plain mean and CVaR, if there is a risk measure."""
    if (risk := run.design.program.risk) is None:
        return []
    values, means = unbiased(outcomes)
    return [means, means + (values - means) / risk.weight]


def unbiased(outcomes: Sequence[Outcome]) -> Floats:
    """Return a row with each replicate's value, and one with its plain mean."""
    figures = np.hstack([[outcome.replicates, outcome.means] for outcome in outcomes])
    return figures - biases([outcome.ratios for outcome in outcomes])


def _values(outcomes: Iterable[Outcome]) -> Floats:
    return np.concatenate([outcome.replicates for outcome in outcomes])


def _furthest(run: Run, decision: Floats, mean: float) -> float:
    """How far from the mean the cost gets at the far ends of the laws."""
    probes = run.region.probes
    shares = run.oracle.outcome(decision, probes, probes.size).shares
    distance = float(np.abs(run.first.cost @ decision + probes.size * shares - mean).max())
    return distance if distance > run.noise(decision, mean) else 0.0


class Estimator:
    """Estimates decisions' costs. Its intervals all hold together at the run's confidence.

    With ``slopes``, their evidence holds the gradient too.
    """

    def __init__(
        self, run: Run, looks: Looks, watcher: Watcher | None = None, slopes: bool = False
    ) -> None:
        self._run, self._looks, self._watcher, self._groups = run, looks, watcher, int(slopes)
        self._reducer, self.lookout = Reducer(run), Lookout(run)

    def exactly(self, decision: Floats) -> Interval:
        """Go through every scenario."""
        sample = self._run.sample(0)
        [outcome] = self._official(with_best_threshold(self._run, decision, 0), [sample])
        fraction = float(outcome.infeasible[0])
        parts = (
            ()
            if outcome.offenders
            else tuple((float(part[0]), 0.0) for part in _parts(self._run, [outcome]))
        )
        return Interval(
            outcome.value, 0.0, sample.size, fraction, fraction, outcome.offenders, parts
        )

    def with_draws(self, decision: Floats, draws: int, only: bool = True) -> Interval:
        """Use just this many draws. The run's ``only`` look has the whole error rate."""
        run = self._run
        if draws >= REPLICATES * LEAST_TILTED:
            self.lookout.search(decision)
        count = int(np.clip(draws // run.least_size, REPLICATES // 2, REPLICATES))
        size = power_of_two_within(draws // count)
        tilted = 4 * size >= min(run.least_size, 256)
        samples = run.replicates(size, draws // size, tilted)
        samples += [run.draw(draws % size, tilted=tilted)] if draws % size else []
        decision = with_best_threshold(run, decision, draws // 2)
        outcomes = self._official(decision, samples)
        error_rate = 1 - run.accuracy.confidence if only else self._looks.take()
        return summarise(run, decision, samples, outcomes, error_rate)

    def refine(self, decision: Floats, least_draws: int = 0) -> Iterator[Interval]:
        """Yield ever narrower intervals, sized to meet the tolerance at the first or second.

        Rehearsals choose the size of a replicate. They spend none of the error rate, since
        they are reported only if they hold an infeasible draw.
        """
        run = self._run
        samples: list[Drawn] = []
        outcomes: list[Outcome] = []
        self.lookout.search(decision)
        size, count = self._rehearse(decision, samples, outcomes, least_draws)
        decision = with_best_threshold(run, decision, size * count // 2)
        while True:
            affordable = (run.max_samples - run.scenario_solves) // size
            if affordable < (1 if samples else REPLICATES // 4):
                raise run.out_of_draws()
            more = run.replicates(size, min(count - sum(s.replicates for s in samples), affordable))
            samples, outcomes = samples + more, [*outcomes, *self._official(decision, more)]
            interval = summarise(run, decision, samples, outcomes, self._looks.take())
            yield interval
            seen = Summary.of(_values(outcomes))
            need = (
                self._need(decision, seen)
                if seen.error > run.noise(decision, seen.mean)
                else np.inf
            )
            count = math.ceil(np.clip(need, 1.25 * seen.count, 8 * seen.count))
            if count > 16 * REPLICATES and count * size <= run.max_samples - run.scenario_solves:
                size, count, samples, outcomes = size * 8, count // 8, [], []

    def rough(self, decision: Floats) -> Interval:
        """Return an interval from the fewest draws that can be trusted."""
        self.lookout.search(decision)
        samples = self._run.replicates(self._run.least_size, REPLICATES)
        decision = with_best_threshold(self._run, decision, REPLICATES * self._run.least_size)
        outcomes = self._official(decision, samples)
        return summarise(self._run, decision, samples, outcomes, self._looks.take())

    def hides_zero(self, decision: Floats, interval: Interval, gap: float = 0.0) -> bool:
        """Whether the objective is zero for all that can be told, which no rel_tol can meet."""
        run, doubt = self._run, interval.half_width + gap
        if run.accuracy.abs_tol is not None or not np.isfinite(doubt):
            return False
        if abs(run.units.objective(interval.mean)) > run.units.amount(doubt):
            return False
        return doubt <= self._resolution(decision)

    def _resolution(self, decision: Floats) -> float:
        """A difference that is small beside the objective's terms and its spread."""
        run = self._run
        draws = replace(run.draw(64, tilted=False), address=(0,))
        spread = float(np.std(64 * run.oracle.outcome(decision, draws, groups=64).shares))
        return max(0.02 * spread, 1e-4 * float(np.abs(run.first.cost) @ np.abs(decision)))

    def _rehearse(
        self, decision: Floats, failed: list[Drawn], failures: list[Outcome], least_draws: int
    ) -> tuple[int, int]:
        """Return the size and number of replicates that should just meet the tolerance.

        A rehearsal with an infeasible draw is added to the lists: fresh draws might miss it.
        """
        run = self._run
        affordable = min(least_draws, (run.max_samples - run.scenario_solves) // 8)
        size = max(run.least_size, power_of_two_within(affordable // REPLICATES))
        while True:
            left = run.max_samples - run.scenario_solves
            if left < 4 * REPLICATES * size:
                return max(size, power_of_two_within(left // REPLICATES)), REPLICATES
            samples = run.replicates(size, _REHEARSALS)
            outcomes = list(run.oracle.outcomes(decision, self._improved(decision, samples), 0))
            seen = Summary.of(_values(outcomes))
            if np.isinf(seen.mean):
                failed += samples
                failures += outcomes
                return max(size, 4 * run.least_size), REPLICATES + _REHEARSALS
            excess = self._need(decision, seen) / REPLICATES
            if excess <= 6:
                factor = power_of_two_within(excess)
                return size * factor, max(REPLICATES, math.ceil(REPLICATES * excess / factor))
            if self.hides_zero(decision, Interval(seen.mean, seen.margin(0.01), 0)):
                return size, REPLICATES
            # At best the variance falls with the cube of the size.
            size <<= int(np.clip(math.log2(min(excess, 1e9)) / 3, 1, 3))

    def _need(self, decision: Floats, seen: Summary) -> float:
        """How many replicates like these would meet the tolerance, with a little to spare."""
        goal = max(self._run.tolerance(seen.mean), self._run.noise(decision, seen.mean))
        margin = Summary(seen.mean, seen.error, 0.4, REPLICATES).margin(self._looks.coming / 2)
        return 1.25 * seen.count * (margin / goal) ** 2

    def _improved(self, decision: Floats, samples: Sequence[Sample]) -> list[Sample]:
        return [self._reducer.improved(decision, sample) for sample in samples]

    def _official(self, decision: Floats, samples: Sequence[Sample]) -> list[Outcome]:
        samples = self._improved(decision, samples)
        return list(self._run.oracle.outcomes(decision, samples, self._groups, 1, self._watcher))
