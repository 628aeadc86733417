"""The amount by which a better solution must be better, where the data are whole numbers."""

import numpy as np

from pyomo_smc.lp.branch_and_bound.storage import Problem, Work
from pyomo_smc.lp.kernel.jit import step


@step
def grain(problem: Problem, work: Work) -> float:
    """Return an amount of which the cost is a multiple at every whole point's best, or else 0.

    A continuous column may have a cost if it has one row, shared with integers only. It then
    rests at a bound, or takes up what they leave of the row's limit.
    """
    n, counts, rates = problem.columns, work.price, work.point
    for variable in range(n + problem.rows):
        counts[variable] = rates[variable] = 0.0
    for k in range(problem.entries):
        j, row = problem.entry_column[k], n + problem.entry_row[k]
        if not problem.integer[j] and problem.entry[k]:
            counts[j] += 1.0
            counts[row] += 1.0
            if problem.cost[j]:
                rates[row] = problem.cost[j] / problem.entry[k]
    unit = 0.0
    for variable in range(n + problem.rows):
        rate = problem.cost[variable] if variable < n else rates[variable]
        if variable < n and problem.integer[variable]:
            unit = _divisor(unit, rate)
        elif rate:
            if counts[variable] > 1.0:
                return 0.0
            unit = _divisor(unit, rate * problem.lower[variable])
            unit = _divisor(unit, rate * problem.upper[variable])
    for k in range(problem.entries):
        if problem.integer[problem.entry_column[k]]:
            unit = _divisor(unit, rates[n + problem.entry_row[k]] * problem.entry[k])
    return unit


@step
def _divisor(unit: float, other: float) -> float:
    """Euclid's algorithm, which is exact in floating point. An infinite number does not count."""
    other = abs(other)
    while 0.0 < other < np.inf:
        unit, other = other, unit % other
    return unit
