"""The one driver: a method proposes, the certificate judges, and the budgets have the last word."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from copy import copy
from dataclasses import replace
from typing import Any

from pyomo_smc.certificate.certificate import Certificate
from pyomo_smc.driver.answer import Answer
from pyomo_smc.driver.conclusion import conclusion, undecided
from pyomo_smc.driver.formulations.base import Formulation
from pyomo_smc.driver.formulations.chance import ChanceConstrained
from pyomo_smc.driver.formulations.multistage import Multistage
from pyomo_smc.driver.formulations.two_stage import TwoStage
from pyomo_smc.driver.job import Job, Task
from pyomo_smc.driver.wind_up import CUT_SHORT, MOST_TIME_SHARE, WindUp
from pyomo_smc.errors import ClusterLostError
from pyomo_smc.run.endings import INTERRUPTED, as_stop
from pyomo_smc.run.exchange import Candidate, Proposals, Solution
from pyomo_smc.run.running import running
from pyomo_smc.run.state import Run
from pyomo_smc.runtime.clock import Stop

_FAULTS = ("infeasible", "unbounded", "error")


def drive(job: Job, task: Task) -> Answer:
    """Solve or certify the presolved job. A fault is traced in the original, with all its names."""
    if (smaller := job.presolved()) is job:
        return _driven(job, task)
    answer = _driven(smaller, task)
    if answer.termination not in _FAULTS or (not job.requirements and job.defies_integration()):
        return answer
    again = _driven(job, task)
    return again if again.termination in (*_FAULTS, "optimal") else answer


def formulation_of(job: Job, task: Task) -> Formulation[Any]:
    """Return the parts for the job's class of problem."""
    if job.horizon is not None:
        return Multistage(job, task, drive)
    return (ChanceConstrained if job.requirements else TwoStage)(job, task)


def _driven(job: Job, task: Task) -> Answer:
    formulation = None
    try:
        formulation = formulation_of(job, task)
        if task.solving:
            formulation.open()
        with _guarded(job, formulation) as (run, early):
            return _conducted(formulation, formulation.certificate(run), early)
    except (Stop, KeyboardInterrupt) as end:
        answer = undecided(as_stop(end), (formulation or job).options)
    if formulation is None or answer.termination in ("infeasible", "unbounded"):
        return answer
    return formulation.with_fallback(answer, None)


@contextmanager
def _guarded(job: Job, formulation: Formulation[Any]) -> Iterator[tuple[Run, Stop | None]]:
    """Provide a run. If the wait for the kernel is cut short, it has none, and is already over."""
    options, clock = formulation.options, copy(job.clock)
    given = formulation.problem, options, formulation.start, clock, job.monitor
    began, local = clock.elapsed, options.resources.executor is None
    if local:
        clock.needed = lambda limit, _: MOST_TIME_SHARE * (limit - began)
    with ExitStack() as stack:
        try:
            run, stop = stack.enter_context(running(*given)), None
        except (Stop, KeyboardInterrupt) as end:
            if (stop := as_stop(end)).termination not in CUT_SHORT or not local:
                raise
            clock.release()
            run = stack.enter_context(running(*given, compiled=False))
        yield run, stop


def _conducted(
    formulation: Formulation[Solution], certificate: Certificate[Solution], stop: Stop | None
) -> Answer:
    run, given = certificate.run, formulation.given
    wind_up = WindUp(certificate, None if given is None else Candidate(given))
    try:
        try:
            method = formulation.propose if given is None else formulation.propose_given
            stop = stop or _search(method(certificate), certificate, logged=given is not None)
        except (Stop, KeyboardInterrupt) as end:
            stop = as_stop(end)
        stop = wind_up.after(stop)
        answer = conclusion(formulation, certificate, stop)
        try:
            answer = formulation.confirmed(answer, certificate)
        except KeyboardInterrupt:
            answer = replace(
                answer, termination=INTERRUPTED.termination, message=INTERRUPTED.message
            )
    except ClusterLostError as error:
        error.answer = conclusion(formulation, certificate, INTERRUPTED)
        raise
    return replace(answer, figures=replace(answer.figures, scenario_solves=run.scenario_solves))


def _search(
    proposals: Proposals[Solution], certificate: Certificate[Solution], logged: bool
) -> Stop:
    """Judge candidates until one ends the run, or the method does. If ``logged``, each is a row."""
    run = certificate.run
    try:
        candidate = next(proposals)
        while True:
            verdict = certificate.judge(candidate)
            if logged and not verdict.interval.offenders:
                run.log(candidate.size, verdict.interval.mean)
            if run.history:
                amounts = {"gap": verdict.gap, "half_width": verdict.interval.half_width}
                run.history[-1] |= {name: run.units.amount(a) for name, a in amounts.items()}
                if run.problem.graph:
                    # A policy has no cost on a sample of its own to show instead.
                    run.history[-1]["objective"] = run.units.objective(verdict.interval.mean)
            if stop := certificate.ending(verdict):
                return stop
            candidate = proposals.send(verdict)
    except StopIteration as end:
        reason: Stop = end.value
        return reason
