"""The expected cost of a first-stage decision."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.certificate.evaluators.base import Detail, Evaluator, Replicates
from pyomo_smc.certificate.evidence import Evidence
from pyomo_smc.certificate.rare_events import (
    RareEventSearch,
    Subject,
    can_afford_search,
    needs_search,
)
from pyomo_smc.powers_of_two import power_of_two_within
from pyomo_smc.recourse.engine import Engine
from pyomo_smc.recourse.oracle import Oracle, Outcome
from pyomo_smc.recourse.ratio_bias import biases
from pyomo_smc.recourse.sensitivity import sensitivities
from pyomo_smc.recourse.watchers import Records, Watcher
from pyomo_smc.run.cvar_threshold import with_best_threshold
from pyomo_smc.run.exchange import Interval
from pyomo_smc.run.reducer import Reducer
from pyomo_smc.run.state import Run
from pyomo_smc.runtime.workers import Serial
from pyomo_smc.sampling.design import Design
from pyomo_smc.sampling.importance.mixture import AIMED_SHARE
from pyomo_smc.sampling.quantile_sketch import Sketch
from pyomo_smc.sampling.replicates import Summary
from pyomo_smc.sampling.sample import LEAST_TILTED, Drawn, Kept, Sample

REPLICATES = 32
# No weight of the usual tilt exceeds this: an outcome is drawn at least half as often as is due.
_HEAVIEST = 2.0
# A batch of a run that is cut short gives this many cuts, for a bound on its optimum.
_GROUPS = 32


class RecourseEvaluator(Evaluator[Floats]):
    """Solves the second stage. A ``watcher`` sees the draws behind each interval.

    With ``slopes``, an interval's evidence holds the gradient too.
    """

    replicates, pilots = REPLICATES, 10

    def __init__(self, run: Run, watcher: Watcher | None = None, slopes: bool = False) -> None:
        super().__init__(run)
        self._watcher, self._groups, self._reducer = watcher, int(slopes), Reducer(run)
        self._searched: set[bytes] = set()

    @property
    def least_size(self) -> int:
        return self.run.least_size

    def exactly(self, solution: Floats) -> Interval | None:
        run = self.run
        if not run.problem.has_recourse:
            return Interval(float(run.first.cost @ solution), 0.0, exact=run.exact)
        if not run.exact:
            return None
        sample = run.sample(0)
        [outcome] = self._outcomes(self.refitted(solution, 0), [sample])
        fraction, offenders = float(outcome.infeasible[0]), outcome.offenders
        parts = () if offenders else tuple((float(p[0]), 0.0) for p in _parts(run, [outcome]))
        failures = fraction, fraction, offenders
        return Interval(outcome.value, 0.0, sample.size, *failures, parts, exact=True)

    def search(self, solution: Floats) -> None:
        run, key = self.run, solution[: len(self.run.units.first)].tobytes()
        if key in self._searched or not can_afford_search(run) or self._search is None:
            return
        self._searched.add(key)

        def precision(recourse: float) -> tuple[float, float]:
            value = float(run.first.cost @ solution) + recourse
            return run.tolerance(value), run.noise(solution, value)

        solve = partial(sensitivities, self._dual_oracle, solution)
        self._search.search(Subject(solve, run.first.cost, precision))

    def measure(self, solution: Floats, size: int, count: int, pilot: bool) -> list[Replicates]:
        return self._measured(solution, self.run.replicates(size, count), pilot)

    def interval(
        self, solution: Floats, parts: Sequence[Replicates], error_rate: float
    ) -> Interval:
        samples, outcomes = zip(*(part.record for part in parts), strict=True)
        return summarise(self.run, solution, samples, outcomes, error_rate)

    def with_draws(self, solution: Floats, draws: int, error_rate: float) -> Interval:
        run = self.run
        if draws >= REPLICATES * LEAST_TILTED:
            self.search(solution)
        count = int(np.clip(draws // run.least_size, REPLICATES // 2, REPLICATES))
        size = power_of_two_within(draws // count)
        tilted = 4 * size >= min(run.least_size, 256)
        samples = run.replicates(size, draws // size, tilted)
        samples += [run.draw(draws % size, tilted=tilted)] if draws % size else []
        solution = self.refitted(solution, draws // 2)
        return self.interval(solution, self._measured(solution, samples, False), error_rate)

    def resolution(self, solution: Floats) -> float:
        run, spread = self.run, 0.0
        if run.problem.has_recourse:
            draws = replace(run.draw(64, tilted=False), address=(0,))
            spread = float(np.std(64 * run.oracle.outcome(solution, draws, groups=64).shares))
        return max(0.02 * spread, 1e-4 * float(np.abs(run.first.cost) @ np.abs(solution)))

    def noise(self, solution: Floats, value: float) -> float:
        return self.run.noise(solution, value)

    def refitted(self, solution: Floats, draws: int) -> Floats:
        return with_best_threshold(self.run, solution, draws)

    def cut_off(self, solution: Floats, interval: Interval) -> bool:
        return self.run.region.learn(solution, interval.offenders)

    def excludes(self, solution: Floats) -> bool:
        return self.run.region.excludes(solution)

    def survives(self, solution: Floats) -> bool:
        run = self.run
        return run.exact or not run.problem.has_recourse or run.region.survives(solution)

    def repaired(self, solution: Floats) -> Floats:
        region = self.run.region
        return region.nearest(solution) if self.run.exact else region.safe(region.nearest(solution))

    @property
    def hurried_sizes(self) -> tuple[int, int]:
        run = self.run
        # Under a risk measure, every batch must reach into the tail.
        least = run.least_size // 4 if run.design.program.risk else 1
        return least, max(4 * run.least_size, run.sample(0).size if run.exact else 0)

    @property
    def exact_solves(self) -> float:
        # No sample can speak for a law without a variance.
        heavy = self.run.design.distribution.heavy.any()
        return 0.0 if heavy or not self.run.exact else self.run.sample(0).size

    def in_haste(self, solution: Floats, size: int, count: int, error_rate: float) -> Interval:
        """The evidence holds each batch with its outcome, whose cuts bound the batch's optimum."""
        run = self.run.sampled()
        solution = with_best_threshold(run, solution, count * size // 4)
        drawn = [run.draw(size, 1, size >= LEAST_TILTED) for _ in range(count)]
        batches = [Kept(batch) for batch in drawn]
        outcomes = list(run.oracle.outcomes(solution, batches, min(size, _GROUPS)))
        interval = summarise(run, solution, drawn, outcomes, error_rate)
        return replace(interval, evidence=(solution, batches, outcomes))

    def detail(self, solution: Floats) -> Detail:
        run, units, watcher = self.run, self.run.units, self._watcher
        first_cost = run.design.program.auxiliary.plain_cost(solution)

        def objective(costs: Floats) -> Floats:
            return units.sense * ((costs + first_cost) * units.cost + units.constant)

        if not run.problem.has_recourse:
            return Detail(Sketch.of(objective(np.zeros(1)), np.ones(1)))
        if watcher is None or (sketch := watcher.pile.whole()) is None:
            return Detail()
        total, parts = float(sketch.weights.sum()), watcher.records
        spread = Sketch.of(objective(sketch.values), sketch.weights / total, sketch.error / total)
        if not parts:
            return Detail(spread)
        price = units.sense * units.cost * units.second_rows[list(watcher.view.rows or ())]
        records = Records(
            np.vstack([part.entries for part in parts]),
            np.vstack([part.responses[:, : len(units.second)] for part in parts]) * units.second,
            np.vstack([part.prices for part in parts]) * price,
            objective(np.concatenate([part.totals for part in parts])),
            np.concatenate([part.weights for part in parts]) / total,
        )
        laws, count = run.design.distribution, len(records.totals)
        listed = laws.outcome_numbers(run.design.families[0], 0, count)
        return Detail(spread, records, dict(listed) if run.exact else None)

    def _measured(self, solution: Floats, samples: list[Drawn], pilot: bool) -> list[Replicates]:
        pairs = zip(samples, self._outcomes(solution, samples, pilot), strict=True)
        return [Replicates(outcome.replicates, (sample, outcome)) for sample, outcome in pairs]

    def _outcomes(
        self, solution: Floats, samples: Sequence[Sample], pilot: bool = False
    ) -> list[Outcome]:
        samples = [self._reducer.improved(solution, sample) for sample in samples]
        groups, watcher = (0, None) if pilot else (self._groups, self._watcher)
        return list(self.run.oracle.outcomes(solution, samples, groups, 1, watcher))

    @cached_property
    def _search(self) -> RareEventSearch | None:
        design = self.run.design
        needed = needs_search(design.distribution, design.families)
        return RareEventSearch.of_design(self.run) if needed else None

    @cached_property
    def _dual_oracle(self) -> Oracle:
        """Integer recourse has no duals, so its relaxation is searched instead."""
        run, program = self.run, self.run.design.program
        if not np.any(program.second.integer):
            return run.oracle.charged_to(run.spend)
        design = Design(replace(program, second=program.second.relaxed()), run.design.distribution)
        return Oracle(design, Serial(Engine(design, run.start, draws=0), run.clock), run.spend)


def summarise(
    run: Run,
    decision: Floats,
    samples: Sequence[Drawn],
    outcomes: Sequence[Outcome],
    error_rate: float,
) -> Interval:
    """Return the interval that misses with a probability of ``error_rate``.

    An event that none of n draws has met has a probability below ``w * -log(1 - confidence) / n``,
    where w is the largest weight: the rule of three (Hanley and Lippman-Hand 1983).
    """
    sizes = [s.size // s.replicates for s in samples for _ in range(s.replicates)]
    tilted = samples[0].tilted and run.design.proposal.tilt.rows > 1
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
    least = run.design.program.measure.part_margin(least)
    widths = tuple((part.mean, max(part.margin(error_rate / 2), least)) for part in parts)
    evidence = Evidence.of(samples, outcomes)
    return Interval(values.mean, margin, sum(sizes), 0.0, min(unseen, 1.0), (), widths, evidence)


def unbiased(outcomes: Sequence[Outcome]) -> Floats:
    """Return a row with each replicate's value, and one with its plain mean."""
    figures = np.hstack([[outcome.replicates, outcome.means] for outcome in outcomes])
    return figures - biases([outcome.ratios for outcome in outcomes])


def _parts(run: Run, outcomes: Sequence[Outcome]) -> list[Floats]:
    """Each replicate's figure for each part of the risk measure."""
    values, means = unbiased(outcomes)
    return run.design.program.measure.parts(values, means)


def _furthest(run: Run, decision: Floats, mean: float) -> float:
    """How far from the mean the cost gets at the far ends of the laws."""
    probes = run.region.probes
    shares = run.oracle.outcome(decision, probes, probes.size).shares
    distance = float(np.abs(run.first.cost @ decision + probes.size * shares - mean).max())
    return distance if distance > run.noise(decision, mean) else 0.0
