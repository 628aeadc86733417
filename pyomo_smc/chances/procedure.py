"""A solve, an evaluation and a certification of a model with chance constraints."""

from collections.abc import Sequence
from contextlib import suppress
from copy import copy
from dataclasses import replace

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.chances.certificate.judge import Judge
from pyomo_smc.chances.certificate.verdict import Verdict
from pyomo_smc.chances.choice import for_evaluating, for_solving
from pyomo_smc.chances.endings import (
    OPTIMAL,
    exact_answer,
    open_gap,
    sampled_answer,
    with_verdict,
)
from pyomo_smc.chances.run import ChanceRun, running
from pyomo_smc.constraints.chance.problem import ChanceProblem
from pyomo_smc.driver.answer import Answer, Figures
from pyomo_smc.driver.certification import CERTIFY
from pyomo_smc.driver.conclusion import last_resort, no_figures, unchecked, undecided
from pyomo_smc.driver.job import Job
from pyomo_smc.driver.rules import as_stop
from pyomo_smc.errors import ClusterLostError
from pyomo_smc.methods.big_m.solve import scenarios, solve_exactly
from pyomo_smc.methods.big_m.verdict import exact_verdict
from pyomo_smc.methods.quantile.method import Method, mean_value_plan
from pyomo_smc.methods.quantile.unreachable import unreachable
from pyomo_smc.problem.requirement import Requirement
from pyomo_smc.run.feasibility.region import nearest
from pyomo_smc.runtime.clock import Stop

# Plans that are judged, and the most by which their samples grow.
_ATTEMPTS, _MOST_GROWTH = 8, 16
# The share of a time limit, and the seconds after Ctrl-C, for judging the last plan.
_HELD_BACK, _GRACE = 0.3, 3.0
_UNSHOWN = Stop(
    "maxIterations",
    "No decision was shown to attain the probabilities. Try another seed, more samples if you "
    "have fixed them, or a slightly different probability.",
)


def solve(job: Job, requirements: Sequence[Requirement], start: Floats | None = None) -> Answer:
    """Find a decision and certify it, beginning at ``start`` or else at the mean-value plan."""
    problem = ChanceProblem.of(job.program, job.distribution, tuple(requirements))
    options, first = for_solving(problem, job.options), problem.design.program.first
    exact, begin = bool(options.sampling.exact), np.ones(first.columns)
    try:
        job.monitor.started(options.method, exact, len(problem.design.blocks))
        if start is not None:
            begin = problem.units.scaled(start, first.columns)
        elif not exact:
            begin = mean_value_plan(problem, begin, job.clock)
        begin = nearest(first, [], begin, job.clock)
        with running(problem, options, begin, copy(job.clock), job.monitor) as run:
            if exact:
                return exact_answer(run, solve_exactly(run), int(scenarios(problem)))
            return _sampled(run)
    except (Stop, KeyboardInterrupt) as end:
        answer = undecided(as_stop(end), options)
    found = (
        None if answer.termination in ("infeasible", "unbounded") else last_resort(first, [], begin)
    )
    return answer if found is None else unchecked(answer, problem.units.decision(found))


def evaluate(job: Job, requirements: Sequence[Requirement], decision: Floats) -> Figures:
    """Estimate a decision's objective, and the probabilities that it attains."""
    problem = ChanceProblem.of(job.program, job.distribution, tuple(requirements))
    options, plan = for_evaluating(problem, job.options), decision / problem.units.first
    try:
        with running(problem, options, plan, copy(job.clock), job.monitor) as run:
            return Judge(run).figures(plan)
    except (Stop, KeyboardInterrupt) as end:
        return no_figures(options, 0, as_stop(end).message)


def certify(job: Job, requirements: Sequence[Requirement], decision: Floats) -> Answer:
    """Judge a decision as a solve would, and leave it as it is."""
    problem = ChanceProblem.of(job.program, job.distribution, tuple(requirements))
    options, plan = for_solving(problem, job.options), decision / problem.units.first
    try:
        with running(problem, options, plan, copy(job.clock), job.monitor) as run:
            judge = Judge(run)
            try:
                stop = _certified(run, judge)
            except (Stop, KeyboardInterrupt) as end:
                stop = as_stop(end)
            answer = undecided(stop, options, run.scenario_solves)
            answer = with_verdict(run, judge, answer, judge.latest) if judge.latest else answer
    except (Stop, KeyboardInterrupt) as end:
        answer = undecided(as_stop(end), options)
    return replace(answer, decision=decision, method=CERTIFY)


def _sampled(run: ChanceRun) -> Answer:
    judge = Judge(run)
    method = Method(run, judge.formulas)
    run.clock.needed = lambda allowed, _: _HELD_BACK * allowed
    try:
        stop = _search(run, method, judge)
    except (Stop, KeyboardInterrupt) as end:
        stop = as_stop(end)
        if stop.termination in ("maxTimeLimit", "maxIterations", "userInterrupt"):
            with suppress(Stop, KeyboardInterrupt):
                stop = _wound_up(run, judge, stop)
    except ClusterLostError as error:
        error.plan = sampled_answer(run, judge, _UNSHOWN, None).decision
        raise
    # With integers the cost rises in steps, of which the multipliers know nothing.
    return sampled_answer(run, judge, stop, None if run.first.integer.any() else method.prices)


def _wound_up(run: ChanceRun, judge: Judge, stop: Stop) -> Stop:
    """Judge the best plan so far with the draws that the rest of the time can pay for."""
    clock, latest = run.clock, judge.latest
    clock.release()
    if stop.termination == "userInterrupt":
        clock.shorten(_GRACE)
    plan = latest.decision if latest and latest.attained else run.incumbent
    if plan is None or (latest and latest.attained and latest.gap < np.inf):
        return stop
    if clock.remaining < np.inf:
        affordable = run.scenario_solves * (1 + clock.remaining / clock.elapsed)
        run.max_samples = min(run.max_samples, int(affordable))
    return OPTIMAL if _judged(run, judge, plan, last=True).accepted else stop


def _search(run: ChanceRun, method: Method, judge: Judge) -> Stop:
    aims, growth = judge.first_aims(method.rough().cost, method.prices), 1
    wanted, shown = run.problem.probabilities, None
    for attempt in range(_ATTEMPTS):
        plan = method.propose(aims, growth)
        if shown and (shown.cost < plan.cost or np.any(plan.attained < wanted)):
            plan = shown
        if np.any(plan.attained < wanted):
            run.incumbent = best = method.most_reliable(plan).x
            if (stop := unreachable(run, best)).termination == "infeasible":
                return stop
            if not (verdict := _judged(run, judge, best, last=False)).attained:
                return stop
            return OPTIMAL if verdict.accepted else open_gap(run, verdict)
        verdict = _judged(run, judge, plan.x, last=attempt + 1 == _ATTEMPTS)
        if verdict.accepted:
            return OPTIMAL
        shown = plan if verdict.attained else shown
        if verdict.hopeless or (verdict.attained and run.options.sampling.samples):
            break
        aims, growth = verdict.aims, min(growth * (4 if verdict.attained else 1), _MOST_GROWTH)
    return open_gap(run, judge.latest) if judge.latest and judge.latest.attained else _UNSHOWN


def _judged(run: ChanceRun, judge: Judge, plan: Floats, last: bool) -> Verdict:
    verdict = judge.judge(plan, last)
    if run.history:
        run.history[-1] |= {"gap": run.units.amount(verdict.gap)}
    return verdict


def _certified(run: ChanceRun, judge: Judge) -> Stop:
    bound = -np.inf
    if run.options.sampling.exact:
        bound = solve_exactly(run, pricing=False).bound
    else:
        # The price of reliability says how finely the probabilities must be measured.
        method = Method(run, judge.formulas)
        judge.first_aims(method.rough().cost, method.prices)
    if run.options.sampling.exact and run.design.scenarios > scenarios(run.problem):
        verdict = judge.latest = exact_verdict(run, run.start, bound)
    else:
        verdict = judge.judge(run.start, True, bound)
    if verdict.accepted:
        return OPTIMAL
    if verdict.attained:
        return open_gap(run, verdict)
    if verdict.objective.offenders or (run.problem.has_recourse and run.region.excludes(run.start)):
        why = f": {run.region.cuts[-1].cause}" if run.region.cuts else ""
        return Stop("infeasible", f"With this decision the second stage can have no solution{why}.")
    pairs = list(zip(run.problem.requirements, verdict.chances, strict=True))
    for requirement, chance in pairs:
        if chance.high < requirement.probability:
            return Stop(
                "infeasible",
                f"This decision meets '{requirement.name}' with probability {chance.mean:.5g}, "
                f"where {requirement.probability:g} is asked for.",
            )
    requirement = min(pairs, key=lambda pair: pair[1].low - pair[0].probability)[0]
    return Stop(
        "maxEvaluations",
        f"This decision is too near the probability of '{requirement.name}' for the draws to show "
        "on which side it lies. One with a little more room can be certified.",
    )
