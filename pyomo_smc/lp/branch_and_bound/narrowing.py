"""Bounds that every better solution within a node must keep."""

import numpy as np

from pyomo_smc.lp.branch_and_bound.dual_simplex import TINY
from pyomo_smc.lp.branch_and_bound.storage import Problem, Work
from pyomo_smc.lp.kernel.jit import inner, step
from pyomo_smc.lp.status import FEASIBILITY


@step
def narrow(problem: Problem, work: Work, room: float) -> bool:
    """Leave them in ``work``, given its prices and the cost's ``room`` above their bound.

    No variable can move further than its price allows, and no integer column further than the
    others leave space for in a row. False means that nothing is left.
    """
    n, lower, upper = problem.columns, work.lower, work.upper
    for variable in range(n + problem.rows):
        price, low, high = work.price[variable], problem.lower[variable], problem.upper[variable]
        if abs(price) > TINY and abs(price) * (high - low) > room:
            reach = room / abs(price)
            reach = np.floor(reach) if variable < n and problem.integer[variable] else reach
            low, high = (low, low + reach) if price > 0.0 else (high - reach, high)
        lower[variable], upper[variable] = low, high
    _measure_space(problem, work)
    for k in range(problem.entries):
        i, j, entry = problem.entry_row[k], problem.entry_column[k], problem.entry[k]
        reach = abs(entry) * (upper[j] - lower[j])
        if problem.integer[j] and reach > min(work.above[i], work.below[i]):
            rise = work.above[i] if entry > 0.0 else work.below[i]
            fall = work.below[i] if entry > 0.0 else work.above[i]
            if min(rise, fall) < 0.0:
                return False
            # The spaces were measured from bounds at least as wide as the present ones.
            high = lower[j] + np.floor(rise / abs(entry)) if rise < np.inf else np.inf
            low = upper[j] - np.floor(fall / abs(entry)) if fall < np.inf else -np.inf
            lower[j], upper[j] = max(lower[j], low), min(upper[j], high)
            if lower[j] > upper[j]:
                return False
    return True


@inner
def _measure_space(problem: Problem, work: Work) -> None:
    """Find how far each row may rise above its least activity, and fall below its greatest."""
    n, lower, upper = problem.columns, work.lower, work.upper
    for i in range(problem.rows):
        work.above[i], work.below[i] = upper[n + i] + FEASIBILITY, FEASIBILITY - lower[n + i]
    for k in range(problem.entries):
        i, j, entry = problem.entry_row[k], problem.entry_column[k], problem.entry[k]
        if entry:
            work.above[i] -= entry * (lower[j] if entry > 0.0 else upper[j])
            work.below[i] += entry * (upper[j] if entry > 0.0 else lower[j])
