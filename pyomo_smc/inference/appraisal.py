"""What a given decision is worth."""

import sys
from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.errors import ModelError
from pyomo_smc.inference.answer import Appraisal
from pyomo_smc.inference.interval import Estimator, Interval
from pyomo_smc.inference.replicates import Looks
from pyomo_smc.inference.session import (
    INTERRUPTED,
    ZERO_OBJECTIVE,
    appraisal,
    as_stop,
    no_appraisal,
    prepare,
    running,
)
from pyomo_smc.methods.choice import is_exact
from pyomo_smc.methods.monitor import Monitor
from pyomo_smc.methods.reduction import require_reducible
from pyomo_smc.methods.run import Run
from pyomo_smc.methods.settings import USUAL_REL_TOL, Settings
from pyomo_smc.methods.threshold import with_best_threshold
from pyomo_smc.problem.program import Program
from pyomo_smc.recourse.clock import Clock, Stop
from pyomo_smc.recourse.watchers import Records, Watcher
from pyomo_smc.sampling.design import Design
from pyomo_smc.sampling.distribution import Distribution
from pyomo_smc.sampling.sketch import Sketch

MAX_JOINT_SCENARIOS = 1 << 20
_SPREAD_DRAWS, _FAILURE_DRAWS = 1 << 15, 1 << 12
_SAMPLED_SPREAD = (
    "There are too many joint scenarios to list, so quantiles and recorded rows come from "
    f"{_SPREAD_DRAWS:,} draws."
)


@dataclass(frozen=True)
class Appraised:
    """A decision's appraisal and, unless it was cut short, its objective draw by draw.

    All is in the user's units and sense. The weights add up to 1.
    """

    appraisal: Appraisal
    spread: Sketch | None = None
    records: Records | None = None


def appraise(
    program: Program,
    distribution: Distribution,
    decision: Floats,
    settings: Settings,
    monitor: Monitor,
    record: bool = False,
    clock: Clock | None = None,
) -> Appraised:
    """Estimate a decision's objective, to the tolerance or from ``samples`` draws.

    A ``clock`` that is already running takes the place of the settings' time limit.
    """
    clock = clock or Clock(settings.time_limit)
    design, units = prepare(program, distribution, joint=True, risk=settings.risk)
    separately = settings.exact and not settings.risk and design.scenarios > MAX_JOINT_SCENARIOS
    if separately:
        design = Design(design.program, distribution)
    require_reducible(design, settings)
    usual = USUAL_REL_TOL if settings.abs_tol is None else None
    settings = replace(
        settings,
        exact=is_exact(design, settings),
        rel_tol=usual if settings.rel_tol is None else settings.rel_tol,
        # A given number of draws is a budget in itself.
        max_samples=settings.max_samples or (settings.samples and sys.maxsize),
    )
    watcher = None if separately else Watcher(bool(settings.exact), record)
    start = units.scaled(decision, design.program.first.columns)
    try:
        with running(design, units, settings, start, copy(clock), monitor) as run:
            interval, notes = _estimate(run, watcher)
    except (Stop, KeyboardInterrupt) as end:
        return Appraised(replace(no_appraisal(settings, 0), notes=(as_stop(end).message,)))
    if interval is None:
        return Appraised(replace(no_appraisal(settings, run.scenario_solves), notes=tuple(notes)))
    figures = appraisal(run, interval, notes)
    if watcher:
        return _with_detail(run, figures, watcher, float(program.first.cost @ decision))
    sampled = replace(settings, exact=False, samples=_SPREAD_DRAWS, max_samples=None)
    spread = appraise(program, distribution, decision, sampled, monitor, record, clock)
    if interval.offenders and design.families_overlap:
        return replace(spread, appraisal=_failing(spread.appraisal, program.sense))
    remarks = spread.appraisal.notes if spread.spread is None else (_SAMPLED_SPREAD,)
    return replace(spread, appraisal=replace(figures, notes=(*figures.notes, *remarks)))


def infeasibility(
    program: Program,
    distribution: Distribution,
    decision: Floats,
    settings: Settings,
    monitor: Monitor,
    clock: Clock,
) -> Appraisal:
    """Measure how often a decision that is known to fail does so.

    Blocks that share a law fail together, which only whole draws can show.
    """
    samples = None if settings.exact else settings.samples or _FAILURE_DRAWS
    plain = replace(settings, samples=samples, risk=None, variance_reduction=None)
    found = appraise(program, distribution, decision, plain, monitor, clock=clock)
    return _failing(found.appraisal, program.sense)


def _failing(figures: Appraisal, sense: int) -> Appraisal:
    """Make the objective infinitely bad, even if these draws happened to be feasible."""
    worst = replace(figures.objective, mean=sense * np.inf, half_width=np.inf)
    return replace(figures, objective=worst)


def _estimate(run: Run, watcher: Watcher | None) -> tuple[Interval | None, list[str]]:
    """Return the best interval that the budgets allow, and why it is no better."""
    estimator, interval = Estimator(run, Looks(run.settings.confidence), watcher), None
    try:
        if run.exact:
            return estimator.exactly(run.start), []
        if run.settings.samples is not None:
            return estimator.with_draws(run.start, run.settings.samples), []
        decision = with_best_threshold(run, run.start, 4 * run.least_size)
        if run.settings.time_limit is not None:
            interval = estimator.rough(decision)
            if interval.offenders:
                return interval, []
        for interval in estimator.refine(decision):
            if interval.offenders or interval.half_width <= run.tolerance(interval.mean):
                break
            if estimator.hides_zero(decision, interval):
                return interval, [ZERO_OBJECTIVE]
    except Stop as stop:
        if stop.termination == "unbounded":
            raise ModelError(stop.message) from None
        return interval, [stop.message]
    except KeyboardInterrupt:
        return interval, [INTERRUPTED.message]
    return interval, []


def _with_detail(run: Run, figures: Appraisal, watcher: Watcher, first_cost: float) -> Appraised:
    units, sketch, parts = run.units, watcher.pile.whole(), watcher.records
    assert sketch is not None
    total = float(sketch.weights.sum())

    def objective(costs: Floats) -> Floats:
        return units.sense * (costs * units.cost + first_cost + units.constant)

    spread = Sketch.of(objective(sketch.values), sketch.weights / total, sketch.error / total)
    if not parts:
        return Appraised(figures, spread)
    records = Records(
        np.vstack([part.entries for part in parts]),
        np.vstack([part.responses for part in parts]) * units.second,
        objective(np.concatenate([part.totals for part in parts])),
        np.concatenate([part.weights for part in parts]) / total,
    )
    return Appraised(figures, spread, records)
