"""Certifying a decision that no method proposed."""

from copy import copy
from dataclasses import replace

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.certificate.judge import Certificate
from pyomo_smc.driver.answer import Answer
from pyomo_smc.driver.conclusion import undecided
from pyomo_smc.driver.evaluation import infeasibility
from pyomo_smc.driver.job import Job, prepare
from pyomo_smc.driver.rules import as_stop, settled
from pyomo_smc.driver.second_attempt import with_presolve
from pyomo_smc.driver.wind_up import guarded
from pyomo_smc.methods.choice import resolved
from pyomo_smc.run.cvar_threshold import with_best_threshold
from pyomo_smc.run.state import Candidate, Run
from pyomo_smc.runtime.clock import Stop

CERTIFY = "certify"
# A gap beyond the tolerance is measured to about this share of itself.
_PRECISION = 0.1
_WORSE = Stop("feasible", "The decision is not shown to be within the tolerance of the optimum.")
# A small batch can be unbounded where the true problem is not, so this many sizes are tried.
_ATTEMPTS = 4
_ENDLESS = Stop(
    "feasible",
    "The gap is infinite: other decisions seem to improve the objective without limit. A solve "
    "names the Vars that lack a bound.",
)


def compute_certification(job: Job, decision: Floats) -> Answer:
    """Estimate a decision's objective and bound its gap, leaving the decision as it is."""
    return with_presolve(job, lambda chosen: _certified(chosen, decision))


def _certified(job: Job, decision: Floats) -> Answer:
    design, units = prepare(job.program, job.distribution, risk=job.options.risk)
    job = replace(job, options=resolved(design, job.options))
    start = units.scaled(decision, design.program.first.columns)
    try:
        with guarded(replace(job, clock=copy(job.clock)), design, units, start) as wind_up:
            wind_up.certificate.slack = 0.0 if wind_up.run.exact else _PRECISION / 5
            answer = wind_up.answer(wind_up.attempt(_search), [], movable=False)
    except (Stop, KeyboardInterrupt) as end:
        answer = undecided(as_stop(end), job.options)
    if answer.termination == "infeasible":
        found = infeasibility(job, decision)
        solves = answer.figures.scenario_solves + found.scenario_solves
        answer = replace(answer, figures=replace(found, scenario_solves=solves))
    return replace(answer, decision=decision, method=CERTIFY)


def _search(run: Run, certificate: Certificate) -> Stop:
    survives = run.exact or run.region.survives(run.start)
    if survives and (stop := _measure(run, certificate)):
        return stop
    why = f": {run.region.cuts[-1].cause}" if run.region.cuts else ""
    return Stop("infeasible", f"With this decision the second stage can have no solution{why}.")


def _measure(run: Run, certificate: Certificate) -> Stop | None:
    """Judge on ever larger batches, until the gap is within the tolerance or has settled."""
    size, before = run.sampling.samples or 2 * run.least_size, np.inf
    while True:
        decision = with_best_threshold(run, run.start, 4 * size)
        verdict = certificate.judge(Candidate(decision, size), last=True)
        if verdict.interval.offenders or run.region.excludes(decision):
            run.region.learn(decision, verdict.interval.offenders)
            return None
        columns = verdict.columns(run.units)
        run.record(decision, run.sample(size).size, verdict.interval.mean, **columns)
        if stop := settled(certificate, verdict):
            return stop
        excess = verdict.gap - verdict.margin
        if run.fixed:
            return _WORSE
        endless = np.isinf(verdict.gap) and len(run.history) >= _ATTEMPTS
        if endless or max(verdict.margin, before - excess) <= _PRECISION * excess:
            if certificate.narrow(verdict).interval.offenders:
                return None
            return _ENDLESS if endless else _WORSE
        size, before = 4 * size, excess if np.isfinite(excess) else np.inf
