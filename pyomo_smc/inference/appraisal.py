"""What a given decision is worth."""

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
    no_appraisal,
    prepare,
    running,
)
from pyomo_smc.methods.choice import is_exact
from pyomo_smc.methods.monitor import Monitor
from pyomo_smc.methods.reduction import fitting_solves, require_reducible
from pyomo_smc.methods.run import Run
from pyomo_smc.methods.settings import Settings
from pyomo_smc.methods.threshold import with_best_threshold
from pyomo_smc.problem.program import Program
from pyomo_smc.recourse.clock import Clock, Stop
from pyomo_smc.recourse.watchers import Records, Watcher
from pyomo_smc.sampling.design import Design
from pyomo_smc.sampling.distribution import Distribution
from pyomo_smc.sampling.sketch import Sketch

_MAX_JOINT_SCENARIOS = 1 << 20
_SPREAD_DRAWS = 1 << 15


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
) -> Appraised:
    """Estimate a decision's objective, to the tolerance or from ``samples`` draws."""
    clock = Clock(settings.time_limit)
    design, units = prepare(program, distribution, joint=True, risk=settings.risk)
    separately = settings.exact and not settings.risk and design.scenarios > _MAX_JOINT_SCENARIOS
    if separately:
        design = Design(design.program, distribution)
    require_reducible(design, settings)
    spare = 10_000 + fitting_solves(design, settings)
    usual = 1e-3 if settings.abs_tol is None else None
    settings = replace(
        settings,
        exact=is_exact(design, settings),
        rel_tol=usual if settings.rel_tol is None else settings.rel_tol,
        max_samples=settings.max_samples or (settings.samples and 3 * settings.samples + spare),
    )
    watcher = None if separately else Watcher(bool(settings.exact), record)
    start = units.scaled(decision, design.program.first.columns)
    try:
        with running(design, units, settings, start, clock, monitor) as run:
            interval, notes = _estimate(run, watcher)
    except (Stop, KeyboardInterrupt) as end:
        stop = end if isinstance(end, Stop) else INTERRUPTED
        return Appraised(replace(no_appraisal(settings, 0), notes=(stop.message,)))
    if interval is None:
        return Appraised(replace(no_appraisal(settings, run.scenario_solves), notes=tuple(notes)))
    if watcher is None:
        # The blocks were enumerated one by one, which gives the mean but not the spread.
        sampled = replace(settings, exact=False, samples=_SPREAD_DRAWS, max_samples=None)
        spread = appraise(program, distribution, decision, sampled, monitor, record)
        return replace(spread, appraisal=appraisal(run, interval, notes))
    first_cost = float(program.first.cost @ decision)
    return _with_detail(run, appraisal(run, interval, notes), watcher, first_cost)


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
