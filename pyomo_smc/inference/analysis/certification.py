"""Certifying a decision that no method proposed."""

from copy import copy
from dataclasses import replace

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.inference.analysis.evaluation import infeasibility
from pyomo_smc.inference.answer import Answer
from pyomo_smc.inference.certificate.judge import Certificate, Verdict
from pyomo_smc.inference.setup import ZERO_OBJECTIVE, as_stop, prepare
from pyomo_smc.inference.stopping.endings import OPTIMAL, undecided
from pyomo_smc.inference.stopping.wind_up import WindUp, guarded
from pyomo_smc.laws.distribution import Distribution
from pyomo_smc.methods.choice import resolved
from pyomo_smc.options.declarations import Options
from pyomo_smc.problem.program import Program
from pyomo_smc.run.cvar_threshold import with_best_threshold
from pyomo_smc.run.monitor import Monitor
from pyomo_smc.run.state import Candidate, Run
from pyomo_smc.runtime.clock import Clock, Stop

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


def certify(
    program: Program,
    distribution: Distribution,
    decision: Floats,
    options: Options,
    monitor: Monitor,
) -> Answer:
    """Estimate a decision's objective and bound its gap, leaving the decision as it is."""
    clock = Clock(options.budgets.time_limit)
    design, units = prepare(program, distribution, risk=options.risk)
    options = resolved(design, options)
    start = units.scaled(decision, design.program.first.columns)
    try:
        with guarded(design, units, options, start, copy(clock), monitor) as (run, early):
            answer = _certify(run, early)
    except (Stop, KeyboardInterrupt) as end:
        answer = undecided(as_stop(end), options.accuracy.confidence, bool(options.sampling.exact))
    if answer.termination == "infeasible":
        found = infeasibility(program, distribution, decision, options, monitor, clock)
        solves = answer.figures.scenario_solves + found.scenario_solves
        answer = replace(answer, figures=replace(found, scenario_solves=solves))
    return replace(answer, decision=decision, method=CERTIFY)


def _certify(run: Run, early: Stop | None) -> Answer:
    certificate = Certificate(run, slack=0.0 if run.exact else _PRECISION / 5)
    wind_up = WindUp(run, certificate, movable=False)
    try:
        stop = early or _ending(run, certificate)
    except (Stop, KeyboardInterrupt) as end:
        stop = as_stop(end)
    return wind_up.answer(stop, [])


def _ending(run: Run, certificate: Certificate) -> Stop:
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
        run.record(decision, run.sample(size).size, verdict.interval.mean, **_figures(run, verdict))
        if certificate.accepts(verdict):
            return OPTIMAL
        if certificate.estimator.hides_zero(decision, verdict.interval, verdict.gap):
            return Stop("feasible", ZERO_OBJECTIVE)
        excess = verdict.gap - verdict.margin
        if run.fixed:
            return _WORSE
        endless = np.isinf(verdict.gap) and len(run.history) >= _ATTEMPTS
        if endless or max(verdict.margin, before - excess) <= _PRECISION * excess:
            if certificate.narrow(verdict).interval.offenders:
                return None
            return _ENDLESS if endless else _WORSE
        size, before = 4 * size, excess if np.isfinite(excess) else np.inf


def _figures(run: Run, verdict: Verdict) -> dict[str, float]:
    amount = run.units.amount
    return {"gap": amount(verdict.gap), "half_width": amount(verdict.interval.half_width)}
