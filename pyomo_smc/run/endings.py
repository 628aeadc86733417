"""The ends that a run of any class can come to. Budgets end it from ``Run`` and ``Clock``."""

from pyomo_smc.runtime.clock import Stop

OPTIMAL = Stop("optimal", "The interval and the gap are both within the tolerance.")
INTERRUPTED = Stop("userInterrupt", "The run was interrupted.")
ZERO_OBJECTIVE = Stop(
    "feasible",
    "The objective cannot be told from zero, so no relative tolerance can be met. Set abs_tol "
    "to the accuracy that you need, in the objective's units.",
)
STALLED = Stop(
    "feasible", "Rounding errors keep the gap above the tolerance. Loosen rel_tol or abs_tol."
)
OPEN_GAP = Stop(
    "feasible",
    "Each probability is attained, but the decision is not shown to be within the tolerance of "
    "the optimum. Loosen rel_tol or abs_tol to accept it.",
)


def as_stop(end: Stop | KeyboardInterrupt) -> Stop:
    """Treat Ctrl-C like any other end of a run."""
    return end if isinstance(end, Stop) else INTERRUPTED
