"""A whole solve: a method proposes, the certificate judges, and the budgets have the last word."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.inference.answer import Answer
from pyomo_smc.inference.certificate import Certificate, Verdict
from pyomo_smc.inference.session import (
    INTERRUPTED,
    ZERO_OBJECTIVE,
    appraisal,
    no_appraisal,
    prepare,
    running,
)
from pyomo_smc.methods.choice import resolved
from pyomo_smc.methods.feasibility import FeasibilityCut
from pyomo_smc.methods.monitor import Monitor
from pyomo_smc.methods.region import nearest, tidy
from pyomo_smc.methods.run import Candidate, Run
from pyomo_smc.methods.runaway import persistent
from pyomo_smc.methods.settings import Settings
from pyomo_smc.methods.start import mean_value_plan
from pyomo_smc.problem.program import Program, Stage
from pyomo_smc.recourse.clock import Clock, Stop
from pyomo_smc.sampling.distribution import Distribution

_OPTIMAL = Stop("optimal", "The interval and the gap are both within the tolerance.")
_MISSED = Stop(
    "feasible",
    "The decision from this one sample is not shown to be within the tolerance. Raise samples, "
    "or leave it out so that the sample grows as far as it needs to.",
)
_STALLED = Stop(
    "feasible", "Rounding errors keep the gap above the tolerance. Loosen rel_tol or abs_tol."
)
_UNCHECKED = (
    "The run ended before this decision was checked, so the second stage may have no solution "
    "for some outcomes. smc.evaluate(model) measures that, and the expected objective."
)
_EXACT_ATTEMPTS = 6
# Seconds for moving a last-resort decision inside the constraints, once the run is over.
_GRACE = 0.2


def solve(
    program: Program,
    distribution: Distribution,
    settings: Settings,
    monitor: Monitor,
    start: Floats | None = None,
    clock: Clock | None = None,
) -> Answer:
    """Find a decision and certify it, beginning at ``start`` or else at the mean-value plan.

    A ``clock`` that is already running takes the place of the settings' time limit.
    """
    clock = clock or Clock(settings.time_limit)
    design, units = prepare(program, distribution)
    settings, first = resolved(design, settings), design.program.first
    point, begin = np.zeros(first.columns) if start is None else start / units.first, None
    try:
        monitor.started(settings.method, bool(settings.exact), len(design.blocks))
        plan = mean_value_plan(design, clock, rough=True)
        begin = plan if start is None and plan is not None else nearest(first, [], point, clock)
        with running(design, units, settings, begin, clock, monitor) as run:
            return _conclude(run, plan)
    except (Stop, KeyboardInterrupt) as end:
        stop = end if isinstance(end, Stop) else INTERRUPTED
    answer = _undecided(stop, settings, 0)
    if begin is None and start is None and clock.salvaged is not None:
        begin = tidy(first, clock.salvaged[: first.columns])
    elif begin is None and stop.termination != "infeasible":
        begin = _last_resort(first, [], point)
    return answer if begin is None else _unchecked(answer, begin * units.first)


def _conclude(run: Run, plan: Floats | None) -> Answer:
    certificate, notes = Certificate(run), []
    try:
        try:
            stop = _search(run, certificate)
        except Stop as end:
            stop = end
        if stop.termination == "maxIterations" and run.incumbent is not None:
            with suppress(Stop):
                last = Candidate(run.incumbent, int(run.history[-1]["samples"]))
                if run.exact or run.region.survives(last.decision):
                    _judge(run, certificate, last, last=True)
        if stop is _OPTIMAL:
            with suppress(Stop):
                notes = _notes(run, certificate, plan)
    except KeyboardInterrupt:
        stop = INTERRUPTED
    return _answer(run, stop, certificate.latest, notes)


def _search(run: Run, certificate: Certificate) -> Stop:
    if not run.exact:
        run.start = run.incumbent = run.region.safe(run.start)
    proposals = persistent(run)
    candidate, attempts = next(proposals), 1
    fixed_sample = run.settings.samples is not None
    while True:
        verdict = _judge(run, certificate, candidate, last=fixed_sample)
        if certificate.accepts(verdict):
            return _OPTIMAL
        if certificate.estimator.hides_zero(verdict.decision, verdict.interval, verdict.gap):
            return Stop("feasible", ZERO_OBJECTIVE)
        feasible = not verdict.interval.offenders
        if fixed_sample and feasible:
            return _MISSED
        if run.exact and (candidate.lower is not None or attempts == _EXACT_ATTEMPTS):
            return _STALLED
        candidate, attempts = proposals.send(1 if run.fixed else verdict.growth), attempts + 1


def _judge(run: Run, certificate: Certificate, candidate: Candidate, last: bool) -> Verdict:
    verdict = certificate.judge(candidate, last)
    if run.history:
        run.history[-1]["gap"] = run.units.amount(verdict.gap)
        run.history[-1]["half_width"] = run.units.amount(verdict.interval.half_width)
    if verdict.interval.offenders:
        run.incumbent = None
        if run.region.learn(verdict.decision, verdict.interval.offenders):
            run.incumbent = verdict.decision
        elif last:
            raise Stop(
                "infeasible",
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
    if plan is not None and comparable and certificate.would_accept(plan, tolerance):
        notes.append(
            "The mean-value plan, which ignores the uncertainty, already meets this "
            "tolerance. Only a tighter one can show whether there is a better plan."
        )
    return notes


def _answer(run: Run, stop: Stop, verdict: Verdict | None, notes: list[str]) -> Answer:
    units, region = run.units, run.region
    answer = replace(
        _undecided(stop, run.settings, run.scenario_solves), history=tuple(run.history)
    )
    if stop.termination in ("infeasible", "unbounded"):
        return answer
    if verdict is not None and (stop is _OPTIMAL or region.allows(verdict.decision)):
        return replace(
            answer,
            decision=verdict.decision * units.first,
            appraisal=appraisal(run, verdict.interval, notes),
            gap=units.amount(verdict.gap),
            tolerance=units.amount(run.tolerance(verdict.interval.mean)),
        )
    best = run.start if run.incumbent is None else run.incumbent
    decision = best if region.allows(best) else _last_resort(run.first, region.cuts, best)
    if decision is None:
        return answer
    if run.exact and decision is run.incumbent:
        return replace(answer, decision=decision * units.first)
    return _unchecked(answer, decision * units.first)


def _undecided(stop: Stop, settings: Settings, scenario_solves: int) -> Answer:
    nothing = no_appraisal(settings, scenario_solves)
    return Answer(
        stop.termination, stop.message, None, nothing, np.inf, np.nan, settings.method, ()
    )


def _unchecked(answer: Answer, decision: Floats) -> Answer:
    return replace(
        answer, decision=decision, appraisal=replace(answer.appraisal, notes=(_UNCHECKED,))
    )


def _last_resort(first: Stage, cuts: list[FeasibilityCut], point: Floats) -> Floats | None:
    """The nearest decision that is not known to be infeasible, if one is found at once."""
    try:
        return nearest(first, cuts, point, Clock(_GRACE))
    except Stop:
        return None
