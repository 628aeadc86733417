"""What a given solution is worth: the driver's parts, without a method or a gap estimator."""

import sys
from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.certificate.estimator import Estimator
from pyomo_smc.certificate.evaluators.base import Detail, Evaluator
from pyomo_smc.driver.answer import Figures
from pyomo_smc.driver.conclusion import figures_of, no_figures
from pyomo_smc.driver.driver import formulation_of
from pyomo_smc.driver.formulations.base import Formulation
from pyomo_smc.driver.job import Job, Task
from pyomo_smc.errors import ModelError
from pyomo_smc.run.endings import ZERO_OBJECTIVE, as_stop
from pyomo_smc.run.exchange import Attainment, Interval
from pyomo_smc.run.running import running
from pyomo_smc.run.state import Run
from pyomo_smc.runtime.clock import Stop
from pyomo_smc.sampling.design import Design
from pyomo_smc.sampling.replicates import Looks

MAX_JOINT_SCENARIOS = 1 << 20
_SPREAD_DRAWS, _FAILURE_DRAWS = 1 << 15, 1 << 12
_SAMPLED_SPREAD = (
    "There are too many joint scenarios to list, so quantiles and recorded rows come from "
    f"{_SPREAD_DRAWS:,} draws."
)


@dataclass(frozen=True)
class Evaluated:
    """A solution's figures and, unless the run was cut short, its objective draw by draw."""

    figures: Figures
    detail: Detail = field(default_factory=Detail)
    # Set where the figures are exact and the spread is not.
    sampled_spread: bool = False


def evaluate(job: Job, task: Task) -> Evaluated:
    """Estimate a solution's objective, to the tolerance or from ``samples`` draws."""
    given, integrating, options = job, job.integrates(), job.options
    job = job.presolved() if task.record is None or integrating else job
    apart = options.sampling.exact and not options.risk and job.horizon is None
    design = Design(job.program, job.distribution) if apart else None
    if design is None or not (integrating or design.scenarios > MAX_JOINT_SCENARIOS):
        return _evaluated(job, replace(task, joint=True))
    # The mean needs no joint scenarios, and the spread makes do with a sample of them.
    figures = _evaluated(job, replace(task, record=None)).figures
    if np.isnan(figures.objective.mean):
        return Evaluated(figures)
    sampled = replace(job, program=given.program) if integrating else job
    spread = evaluate(sampled.changed(exact=False, samples=_SPREAD_DRAWS, max_samples=None), task)
    if np.isinf(figures.objective.mean) and (integrating or design.families_overlap):
        return replace(spread, figures=_failing(spread.figures, job.program.sense))
    remarks = spread.figures.notes if spread.detail.spread is None else (_SAMPLED_SPREAD,)
    figures = replace(figures, notes=(*figures.notes, *remarks))
    return replace(spread, figures=figures, sampled_spread=True)


def infeasibility(job: Job, decision: Floats) -> Figures:
    """Measure how often a decision that is known to fail does so.

    Blocks that share a law fail together, which only whole draws can show.
    """
    sampling = job.options.sampling
    samples = None if sampling.exact else sampling.samples or _FAILURE_DRAWS
    plain = job.changed(samples=samples, risk=None, variance_reduction=None)
    return _failing(evaluate(plain, Task("evaluate", decision)).figures, job.program.sense)


def _failing(figures: Figures, sense: int) -> Figures:
    """Make the objective infinitely bad, even if these draws happened to be feasible."""
    worst = replace(figures.objective, mean=sense * np.inf, half_width=np.inf)
    return replace(figures, objective=worst)


def _evaluated(job: Job, task: Task) -> Evaluated:
    if job.options.sampling.samples:
        # A given number of draws is a budget in itself.
        job = job.changed(max_samples=job.options.budgets.max_samples or sys.maxsize)
    options = job.options
    try:
        formulation = formulation_of(job, task)
        given = formulation.problem, (options := formulation.options), formulation.start
        with running(*given, copy(job.clock), job.monitor) as run:
            return _estimated(run, formulation, task)
    except (Stop, KeyboardInterrupt) as end:
        return Evaluated(no_figures(options, 0, as_stop(end).message))


def _estimated(run: Run, formulation: Formulation[Any], task: Task) -> Evaluated:
    """Return the best figures that the budgets allow, and why they are no better."""
    solution, constraints = formulation.given, formulation.constraints(run)
    # All claims hold together.
    error_rate = (1 - run.accuracy.confidence) / (constraints.count + run.problem.has_recourse)
    evaluator, attainment, notes = formulation.evaluator(run, task.record), Attainment(), []
    best: tuple[Interval, Evaluator[Any]] | None = None
    try:
        attainment = constraints.measure(solution, run.sampling.samples, error_rate)
        if task.joint and _needs_fallback(evaluator):
            spare = formulation.evaluator(run.detour(), task.record)
            best = Estimator(spare, Looks(1 - error_rate)).rough(solution), spare
        for interval in _intervals(evaluator, solution, error_rate):
            if interval.offenders or not (best and best[0].offenders):
                best = interval, evaluator
    except (Stop, KeyboardInterrupt) as end:
        if (stop := as_stop(end)).termination == "unbounded":
            raise ModelError(stop.message) from None
        notes.append(stop.message)
    if best is None:
        return Evaluated(no_figures(run.options, run.scenario_solves, *notes))
    figures, detail = figures_of(run, best[0], attainment), best[1].detail(solution)
    return Evaluated(replace(figures, notes=(*detail.notes, *notes, *figures.notes)), detail)


def _needs_fallback(evaluator: Evaluator[Any]) -> bool:
    """Whether a quick look should come first, in case the time limit ends the proper one."""
    run, least = evaluator.run, evaluator.replicates * evaluator.least_size
    if run.exact or run.budgets.time_limit is None or not run.problem.has_recourse:
        return False
    return run.sampling.samples > 4 * least if run.sampling.samples else evaluator.pilots > 0


def _intervals(evaluator: Evaluator[Any], solution: Any, error_rate: float) -> Iterator[Interval]:
    run, estimator = evaluator.run, Estimator(evaluator, Looks(1 - error_rate))
    if certain := evaluator.exactly(solution):
        yield certain
    elif run.sampling.samples is not None:
        yield evaluator.with_draws(solution, run.sampling.samples, error_rate)
    else:
        solution = evaluator.refitted(solution, 4 * evaluator.least_size)
        for interval in estimator.refine(solution):
            yield interval
            if interval.offenders or interval.half_width <= run.tolerance(interval.mean):
                return
            if estimator.hides_zero(solution, interval):
                raise Stop(*ZERO_OBJECTIVE.args)
