"""What a given decision is worth."""

from dataclasses import replace

from pyomo_smc.arrays import Floats
from pyomo_smc.errors import ModelError
from pyomo_smc.inference.answer import Appraisal
from pyomo_smc.inference.interval import Estimator, Evaluate, Interval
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
from pyomo_smc.methods.run import Run
from pyomo_smc.methods.settings import Settings
from pyomo_smc.problem.program import Program
from pyomo_smc.recourse.clock import Clock, Stop
from pyomo_smc.sampling.distribution import Distribution


def appraise(
    program: Program,
    distribution: Distribution,
    decision: Floats,
    settings: Settings,
    monitor: Monitor,
) -> Appraisal:
    """Estimate a decision's expected objective, to the tolerance or from ``samples`` draws."""
    clock = Clock(settings.time_limit)
    design, units = prepare(program, distribution)
    usual = 1e-3 if settings.abs_tol is None else None
    settings = replace(
        settings,
        exact=is_exact(design, settings),
        rel_tol=usual if settings.rel_tol is None else settings.rel_tol,
        max_samples=settings.max_samples or (settings.samples and 2 * settings.samples + 1000),
    )
    try:
        with running(design, units, settings, decision / units.first, clock, monitor) as run:
            interval, notes = estimate(run, run.start)
    except (Stop, KeyboardInterrupt) as end:
        stop = end if isinstance(end, Stop) else INTERRUPTED
        return replace(no_appraisal(settings, 0), notes=(stop.message,))
    if interval is None:
        return replace(no_appraisal(settings, run.scenario_solves), notes=tuple(notes))
    return appraisal(run, interval, notes)


def estimate(
    run: Run, decision: Floats, evaluate: Evaluate | None = None
) -> tuple[Interval | None, list[str]]:
    """Return the best interval that the budgets allow, and why it is no better."""
    estimator, interval = Estimator(run, Looks(run.settings.confidence)), None
    try:
        if run.exact:
            return estimator.exactly(decision, evaluate), []
        if run.settings.samples is not None:
            return estimator.with_draws(decision, run.settings.samples, evaluate), []
        if run.settings.time_limit is not None:
            interval = estimator.rough(decision)
        for interval in estimator.refine(decision, evaluate):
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
