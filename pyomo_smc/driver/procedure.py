"""A whole solve: a method proposes, the certificate judges, and the budgets have the last word."""

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.certificate.judge import Certificate, Verdict
from pyomo_smc.driver.answer import Answer
from pyomo_smc.driver.conclusion import conclusion, last_resort, unchecked, undecided
from pyomo_smc.driver.job import Job, prepare
from pyomo_smc.driver.rules import INTERRUPTED, OPTIMAL, as_stop, exhausted, settled
from pyomo_smc.driver.second_attempt import with_presolve
from pyomo_smc.driver.wind_up import WindUp, guarded
from pyomo_smc.errors import ClusterLostError
from pyomo_smc.methods.choice import method_of, resolved
from pyomo_smc.methods.cutting_planes.shadow_prices import shadow_prices
from pyomo_smc.methods.start.choice import finds_own_start, opening
from pyomo_smc.methods.unboundedness import persistent
from pyomo_smc.options.declarations import Options
from pyomo_smc.run.cvar_threshold import with_best_threshold
from pyomo_smc.run.feasibility.region import nearest, tidy
from pyomo_smc.run.state import Candidate, Method, Run
from pyomo_smc.runtime.clock import Clock, Stop
from pyomo_smc.sampling.design import Design

MEAN_VALUE_SUFFICES = (
    "The mean-value plan, which ignores the uncertainty, already meets this tolerance. Only a "
    "tighter one can show whether there is a better plan."
)
_OPENING_SHARE = 0.3


def solve(job: Job, start: Floats | None = None, prices: bool = False) -> Answer:
    """Find a decision and certify it, beginning at ``start`` or else at the mean-value plan.

    With ``prices``, an optimal answer also holds the duals of the first stage's rows.
    """
    return with_presolve(job, partial(_solve, start=start, prices=prices))


def _solve(job: Job, start: Floats | None, prices: bool) -> Answer:
    design, units = prepare(job.program, job.distribution, risk=job.options.risk)
    options, clock, first = resolved(design, job.options), job.clock, design.program.first
    # In scaled units 1 is a usual amount, where 0 would leave a large scenario with nothing.
    point = np.full(first.columns, float(finds_own_start(design, options)))
    point = point if start is None else units.scaled(start, first.columns)
    begin = None
    try:
        job.monitor.started(options.method, bool(options.sampling.exact), len(design.blocks))
        plan, floor = _opening(design, options, clock)
        begin = plan if start is None and plan is not None else nearest(first, [], point, clock)
        with guarded(replace(job, options=options), design, units, begin) as wind_up:
            wind_up.run.floor = floor
            return _conclude(wind_up, plan, prices)
    except (Stop, KeyboardInterrupt) as end:
        answer = undecided(as_stop(end), options)
    if begin is None and start is None and clock.salvaged is not None:
        begin = tidy(first, clock.salvaged[: first.columns])
    elif begin is None and answer.termination != "infeasible":
        begin = last_resort(first, [], point)
    return answer if begin is None else unchecked(answer, units.decision(begin))


def _opening(design: Design, options: Options, clock: Clock) -> tuple[Floats | None, Floats | None]:
    """Give the start a share of the time, and make do with what it has found by then."""
    part, first = clock.portion(_OPENING_SHARE), design.program.first
    if finds_own_start(design, options):
        return None, None
    try:
        return opening(design, options.tuning.start, bool(options.sampling.exact), part)
    except (Stop, KeyboardInterrupt) as end:
        clock.salvaged = part.salvaged
        if not clock.remaining or as_stop(end).termination != "maxTimeLimit":
            raise
    found, clock.salvaged = part.salvaged, None
    return None if found is None else tidy(first, found[: first.columns]), None


def _conclude(wind_up: WindUp, plan: Floats | None, priced: bool) -> Answer:
    run, certificate, notes, prices = wind_up.run, wind_up.certificate, [], None
    try:
        stop = wind_up.attempt(partial(_search, method_of(wind_up.options)))
        if stop.termination == "maxIterations" and run.incumbent is not None:
            with suppress(Stop):
                last = Candidate(run.incumbent, int(run.history[-1]["samples"]))
                if run.exact or run.region.survives(last.decision):
                    _judge(run, certificate, last, last=True)
        if stop is OPTIMAL:
            run.clock.release()
            with suppress(Stop):
                notes = _notes(run, certificate, plan)
                if priced and certificate.latest:
                    prices = shadow_prices(run, certificate.latest.decision)
    except KeyboardInterrupt:
        stop = INTERRUPTED
    except ClusterLostError as error:
        error.plan = conclusion(run, wind_up.options, INTERRUPTED, certificate.latest, []).decision
        raise
    return replace(wind_up.answer(stop, notes, movable=True), prices=prices)


def _search(method: Method, run: Run, certificate: Certificate) -> Stop:
    if not run.exact:
        run.start = run.incumbent = run.region.safe(run.start)
    run.start = with_best_threshold(run, run.start, 4 * run.least_size)
    proposals = persistent(run, method)
    candidate, attempts = next(proposals), 1
    while True:
        verdict = _judge(run, certificate, candidate, last=run.sampling.samples is not None)
        if stop := settled(certificate, verdict) or exhausted(run, candidate, verdict, attempts):
            return stop
        candidate, attempts = proposals.send(1 if run.fixed else verdict.growth), attempts + 1


def _judge(run: Run, certificate: Certificate, candidate: Candidate, last: bool) -> Verdict:
    verdict, run.prices = certificate.judge(candidate, last), candidate.prices
    if run.history:
        run.history[-1] |= verdict.columns(run.units)
    if verdict.interval.offenders:
        run.incumbent = None
        if run.region.learn(verdict.decision, verdict.interval.offenders):
            run.incumbent = verdict.decision
        elif last:
            raise Stop(
                "maxEvaluations",
                "The decision from this one sample is infeasible for some fresh draws. Raise "
                "samples, or leave it out so that the sample grows as far as it needs to.",
            )
    return verdict


def _notes(run: Run, certificate: Certificate, plan: Floats | None) -> list[str]:
    notes = [
        f"The decision is restricted because otherwise {cut.cause}. {cut.cure}"
        for cut in run.region.cuts
        if cut.endless
    ][:1]
    if run.region.cuts and run.design.distribution.opaque:
        cut = run.region.cuts[-1]
        notes.append(
            f"The decision is restricted because otherwise {cut.cause}. It covers the draws seen, "
            f"and a Simulator may have worse ones. {cut.cure}"
        )
    assert certificate.latest is not None
    tolerance = run.tolerance(certificate.latest.interval.mean)
    comparable = run.design.scenarios > 1 and not np.any(run.design.program.second.integer)
    comparable = comparable and not run.region.cuts
    if (
        plan is not None
        and comparable
        and certificate.would_accept(with_best_threshold(run, plan, 4 * run.least_size), tolerance)
    ):
        notes.append(MEAN_VALUE_SUFFICES)
    return notes
