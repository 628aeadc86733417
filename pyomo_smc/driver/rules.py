"""The stopping rules: when a verdict ends a run. Budgets end it from ``Run`` and ``Clock``."""

from pyomo_smc.certificate.judge import Certificate, Verdict
from pyomo_smc.run.state import Candidate, Run
from pyomo_smc.runtime.clock import Stop

OPTIMAL = Stop("optimal", "The interval and the gap are both within the tolerance.")
INTERRUPTED = Stop("userInterrupt", "The run was interrupted.")
ZERO_OBJECTIVE = (
    "The objective cannot be told from zero, so no relative tolerance can be met. Set abs_tol "
    "to the accuracy that you need, in the objective's units."
)
_MISSED = Stop(
    "feasible",
    "The decision from this one sample is not shown to be within the tolerance. Raise samples, "
    "or leave it out so that the sample grows as far as it needs to.",
)
STALLED = Stop(
    "feasible", "Rounding errors keep the gap above the tolerance. Loosen rel_tol or abs_tol."
)
_EXACT_ATTEMPTS = 6


def as_stop(end: Stop | KeyboardInterrupt) -> Stop:
    """Treat Ctrl-C like any other end of a run."""
    return end if isinstance(end, Stop) else INTERRUPTED


def settled(certificate: Certificate, verdict: Verdict) -> Stop | None:
    """The end, if the tolerance is met or never can be."""
    if certificate.accepts(verdict):
        return OPTIMAL
    if certificate.estimator.hides_zero(verdict.decision, verdict.interval, verdict.gap):
        return Stop("feasible", ZERO_OBJECTIVE)
    return None


def exhausted(run: Run, candidate: Candidate, verdict: Verdict, attempts: int) -> Stop | None:
    """The end, if a method with one sample has no better candidate to offer."""
    feasible = not verdict.interval.offenders and not run.region.excludes(verdict.decision)
    if run.sampling.samples is not None and feasible:
        return _MISSED
    stuck = attempts == _EXACT_ATTEMPTS and not candidate.improvable
    return STALLED if run.exact and (candidate.lower is not None or stuck) else None
