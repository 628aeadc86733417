"""What a given decision is worth."""

import sys
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from pyomo_smc.arrays import Floats, Ints
from pyomo_smc.certificate.interval import REPLICATES, Estimator, Interval
from pyomo_smc.driver.answer import Figures
from pyomo_smc.driver.conclusion import figures_of, no_figures
from pyomo_smc.driver.job import Job, prepare
from pyomo_smc.driver.rules import ZERO_OBJECTIVE, as_stop
from pyomo_smc.errors import ModelError
from pyomo_smc.methods.choice import resolved
from pyomo_smc.recourse.watchers import Records, Watcher
from pyomo_smc.run.cvar_threshold import with_best_threshold
from pyomo_smc.run.state import Run
from pyomo_smc.runtime.clock import Stop
from pyomo_smc.sampling.design import Design
from pyomo_smc.sampling.quantile_sketch import Sketch
from pyomo_smc.sampling.replicates import Looks

MAX_JOINT_SCENARIOS = 1 << 20
_SPREAD_DRAWS, _FAILURE_DRAWS = 1 << 15, 1 << 12
_SAMPLED_SPREAD = (
    "There are too many joint scenarios to list, so quantiles and recorded rows come from "
    f"{_SPREAD_DRAWS:,} draws."
)


@dataclass(frozen=True)
class RawEvaluation:
    """A decision's figures and, unless it was cut short, its objective draw by draw.

    All is in the user's units and sense. The weights add up to 1. If the records list every
    scenario, ``outcomes`` has the number of each one's outcome for each factor that is in use.
    """

    figures: Figures
    spread: Sketch | None = None
    records: Records | None = None
    outcomes: dict[int, Ints] | None = None
    # Set where the figures are exact and the spread is not.
    sampled_spread: bool = False


def compute_evaluation(
    job: Job, decision: Floats, record: tuple[int, ...] | None = None
) -> RawEvaluation:
    """Estimate a decision's objective, to the tolerance or from ``samples`` draws.

    Unless ``record`` is None the draws are kept, with the duals of those second-stage rows.
    """
    given, integrating = job, job.integrates()
    job = job.presolved() if record is None or integrating else job
    program, sampling, risk = job.program, job.options.sampling, job.options.risk
    design, units = prepare(program, job.distribution, joint=True, risk=risk)
    too_many = integrating or design.scenarios > MAX_JOINT_SCENARIOS
    separately = sampling.exact and not risk and too_many
    if separately:
        design = Design(design.program, job.distribution)
    job = replace(job, options=resolved(design, job.options, solving=False))
    if sampling.samples:
        # A given number of draws is a budget in itself.
        job = job.changed(max_samples=job.options.budgets.max_samples or sys.maxsize)
    watcher = None if separately else Watcher(bool(job.options.sampling.exact), record)
    start = units.scaled(decision, design.program.first.columns)
    try:
        with job.running(design, units, start) as run:
            interval, watcher, notes = _estimate(run, watcher)
    except (Stop, KeyboardInterrupt) as end:
        return RawEvaluation(no_figures(job.options, 0, as_stop(end).message))
    if interval is None:
        return RawEvaluation(no_figures(job.options, run.scenario_solves, *notes))
    figures = figures_of(run, interval, notes)
    if watcher is not None:
        return _with_detail(run, figures, watcher, float(program.first.cost @ decision))
    sampled = replace(job, program=given.program) if integrating else job
    sampled = sampled.changed(exact=False, samples=_SPREAD_DRAWS, max_samples=None)
    spread = compute_evaluation(sampled, decision, record)
    if interval.offenders and (integrating or design.families_overlap):
        return replace(spread, figures=_failing(spread.figures, program.sense))
    remarks = spread.figures.notes if spread.spread is None else (_SAMPLED_SPREAD,)
    figures = replace(figures, notes=(*figures.notes, *remarks))
    return replace(spread, figures=figures, sampled_spread=True)


def infeasibility(job: Job, decision: Floats) -> Figures:
    """Measure how often a decision that is known to fail does so.

    Blocks that share a law fail together, which only whole draws can show.
    """
    sampling = job.options.sampling
    samples = None if sampling.exact else sampling.samples or _FAILURE_DRAWS
    plain = job.changed(samples=samples, risk=None, variance_reduction=None)
    return _failing(compute_evaluation(plain, decision).figures, job.program.sense)


def _failing(figures: Figures, sense: int) -> Figures:
    """Make the objective infinitely bad, even if these draws happened to be feasible."""
    worst = replace(figures.objective, mean=sense * np.inf, half_width=np.inf)
    return replace(figures, objective=worst)


def _estimate(
    run: Run, watcher: Watcher | None
) -> tuple[Interval | None, Watcher | None, list[str]]:
    """Return the best interval that the budgets allow, its watcher, and why it is no better."""
    best: tuple[Interval | None, Watcher | None] = None, watcher
    notes: list[str] = []
    try:
        if watcher and _needs_fallback(run):
            spare = Watcher(False, watcher.view.rows)
            estimator = Estimator(run.detour(), Looks(run.accuracy.confidence), spare)
            best = estimator.rough(run.start), spare
        for interval in _intervals(run, watcher, notes):
            if interval.offenders or not (best[0] and best[0].offenders):
                best = interval, watcher
    except (Stop, KeyboardInterrupt) as end:
        if (stop := as_stop(end)).termination == "unbounded":
            raise ModelError(stop.message) from None
        notes.append(stop.message)
    return *best, notes


def _needs_fallback(run: Run) -> bool:
    """Whether a quick look should come first, in case the time limit ends the proper one."""
    long = (run.sampling.samples or np.inf) > 4 * REPLICATES * run.least_size
    return long and not run.exact and run.budgets.time_limit is not None


def _intervals(run: Run, watcher: Watcher | None, notes: list[str]) -> Iterator[Interval]:
    estimator = Estimator(run, Looks(run.accuracy.confidence), watcher)
    if run.exact:
        yield estimator.exactly(run.start)
    elif run.sampling.samples is not None:
        yield estimator.with_draws(run.start, run.sampling.samples)
    else:
        decision = with_best_threshold(run, run.start, 4 * run.least_size)
        for interval in estimator.refine(decision):
            yield interval
            if interval.offenders or interval.half_width <= run.tolerance(interval.mean):
                return
            if estimator.hides_zero(decision, interval):
                notes.append(ZERO_OBJECTIVE)
                return


def _with_detail(run: Run, figures: Figures, watcher: Watcher, first_cost: float) -> RawEvaluation:
    units, sketch, parts = run.units, watcher.pile.whole(), watcher.records
    assert sketch is not None
    total = float(sketch.weights.sum())

    def objective(costs: Floats) -> Floats:
        return units.sense * (costs * units.cost + first_cost + units.constant)

    spread = Sketch.of(objective(sketch.values), sketch.weights / total, sketch.error / total)
    if not parts:
        return RawEvaluation(figures, spread)
    price = units.sense * units.cost * units.second_rows[list(watcher.view.rows or ())]
    records = Records(
        np.vstack([part.entries for part in parts]),
        np.vstack([part.responses for part in parts]) * units.second,
        np.vstack([part.prices for part in parts]) * price,
        objective(np.concatenate([part.totals for part in parts])),
        np.concatenate([part.weights for part in parts]) / total,
    )
    listed = run.design.distribution.outcome_numbers(run.design.families[0], 0, len(records.totals))
    return RawEvaluation(figures, spread, records, dict(listed) if run.exact else None)
