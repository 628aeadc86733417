"""Checking an answer against the original data, so that no rounding error in a pivot counts."""

import numpy as np

from pyomo_smc.lp.kernel.jit import reordered, step
from pyomo_smc.lp.pool.simplex.pivoting import DUAL, PRIMAL, RELATIVE
from pyomo_smc.lp.pool.simplex.storage import Work

_MARGIN, _NOISE = 4.0, 1e-11


@step
def is_optimal(w: Work) -> bool:
    """Whether the values and the duals, freshly measured and priced, are feasible and agree."""
    faults = 0
    for row in range(w.rows):
        allowed = PRIMAL + RELATIVE * abs(w.value[w.future + 1 + row])
        faults += not abs(w.residual[row]) <= _MARGIN * allowed
    for j in range(w.variables):
        value, reduced = w.value[j], w.reduced[j]
        above, below = value - w.lower[j], w.upper[j] - value
        allowed = _MARGIN * (PRIMAL + RELATIVE * abs(value))
        noise = _MARGIN * (DUAL + RELATIVE * abs(w.cost[j]))
        inside = (above >= -allowed) & (below >= -allowed)
        held = ((reduced <= noise) | (above <= allowed)) & (
            (reduced >= -noise) | (below <= allowed)
        )
        faults += not (inside & held)
    return faults == 0


@reordered
def own_cost(w: Work) -> float:
    """Return the objective without ``future``."""
    total = 0.0
    for j in range(w.future):
        total += w.cost[j] * w.value[j]
    return total


@step
def shortfall(w: Work) -> tuple[float, int]:
    """Scale the ray to a largest entry of 1. Return the violation it proves, and whom it blames."""
    largest, blamed = 0.0, -1
    for row in range(w.rows):
        if abs(w.duals[row]) > largest:
            largest, blamed = abs(w.duals[row]), row
    total, heaviest = 0.0, 1e-9
    for j in range(w.variables):
        rate = w.rate[j] / largest
        bound = w.lower[j] if rate > 0 else w.upper[j]
        if abs(rate) > _NOISE or abs(bound) < np.inf:
            total += rate * bound
    for row in range(w.rows):
        w.duals[row] /= largest
        if row >= w.own_rows and abs(w.duals[row]) > heaviest:
            heaviest, blamed = abs(w.duals[row]), w.own_rows + w.cut[row]
    return total, blamed
