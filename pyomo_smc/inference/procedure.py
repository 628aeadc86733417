"""A whole solve: a method proposes, the certificate judges, and the budgets have the last word."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.inference.answer import Answer
from pyomo_smc.inference.certificate import Certificate, Verdict
from pyomo_smc.inference.session import ZERO_OBJECTIVE, appraisal, no_appraisal, prepare, running
from pyomo_smc.methods.choice import method_of, resolved
from pyomo_smc.methods.monitor import Monitor
from pyomo_smc.methods.region import nearest
from pyomo_smc.methods.run import Candidate, Run
from pyomo_smc.methods.settings import Settings
from pyomo_smc.methods.start import mean_value_plan
from pyomo_smc.problem.program import Program
from pyomo_smc.recourse.clock import Clock, Stop
from pyomo_smc.sampling.distribution import Distribution

_OPTIMAL = Stop("optimal", "The interval and the gap are both within the tolerance.")
_INTERRUPTED = Stop("userInterrupt", "The run was interrupted.")
_MISSED = Stop(
    "feasible",
    "The decision from this one sample is not shown to be within the tolerance. Raise samples, "
    "or leave it out so that the sample grows as far as it needs to.",
)
_STALLED = Stop(
    "feasible", "Rounding errors keep the gap above the tolerance. Loosen rel_tol or abs_tol."
)
_EXACT_ATTEMPTS = 6


def solve(
    program: Program,
    distribution: Distribution,
    settings: Settings,
    monitor: Monitor,
    start: Floats | None = None,
) -> Answer:
    """Find a decision and certify it, beginning at ``start`` or else at the mean-value plan."""
    clock = Clock(settings.time_limit)
    design, units = prepare(program, distribution)
    settings, first = resolved(design, settings), design.program.first
    monitor.started(settings.method, bool(settings.exact), len(design.blocks))
    try:
        plan = mean_value_plan(design, clock, rough=True)
        if start is not None or plan is None:
            point = np.zeros(first.columns) if start is None else start / units.first
            start = nearest(first, [], point, clock)
        begin = plan if start is None else start
        assert begin is not None
        with running(design, units, settings, begin, clock, monitor) as run:
            return _conclude(run, plan)
    except (Stop, KeyboardInterrupt) as end:
        stop = end if isinstance(end, Stop) else _INTERRUPTED
        nothing = no_appraisal(settings, 0)
        return Answer(
            stop.termination, stop.message, None, nothing, np.inf, np.nan, settings.method, ()
        )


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
        stop = _INTERRUPTED
    return _answer(run, stop, certificate.latest, notes)


def _search(run: Run, certificate: Certificate) -> Stop:
    if not run.exact:
        run.start = run.incumbent = run.region.safe(run.start)
    proposals = method_of(run.settings)(run)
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
        if not run.region.learn(verdict.decision, verdict.interval.offenders) and last:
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
    settings, units = run.settings, run.units
    answer = Answer(
        stop.termination,
        stop.message,
        None,
        no_appraisal(settings, run.scenario_solves),
        np.inf,
        np.nan,
        settings.method,
        tuple(run.history),
    )
    if stop.termination in ("infeasible", "unbounded"):
        return answer
    if verdict is None:
        return (
            answer
            if run.incumbent is None
            else replace(answer, decision=run.incumbent * units.first)
        )
    return replace(
        answer,
        decision=verdict.decision * units.first,
        appraisal=appraisal(run, verdict.interval, notes),
        gap=units.amount(verdict.gap),
        tolerance=units.amount(run.tolerance(verdict.interval.mean)),
    )
