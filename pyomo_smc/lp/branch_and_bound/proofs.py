"""Checks against the program itself, which hold however far the tableau has drifted."""

import numpy as np

from pyomo_smc.lp.branch_and_bound.storage import Problem, Tableau, Work
from pyomo_smc.lp.kernel.jit import step
from pyomo_smc.lp.status import FEASIBILITY

_ROUNDING = 1e-15


@step
def bound(problem: Problem, tableau: Tableau, work: Work, r: int, sign: float) -> float:
    """Return the Lagrangian bound at the prices in a row of the tableau, left in ``work``.

    The last row prices the cost. Any other, times ``sign``, prices a cost of zero, so that a
    positive bound shows that the node is empty.
    """
    m, n, price = problem.rows, problem.columns, work.price
    for j in range(n):
        price[j] = problem.cost[j] if r == m else 0.0
    for i in range(m):
        price[n + i] = 0.0
    for j in range(n):
        if tableau.nonbasic[j] >= n:
            price[tableau.nonbasic[j]] = sign * tableau.table[r * n + j]
    if r < m and tableau.basic[r] >= n:
        price[tableau.basic[r]] = -sign
    for k in range(problem.entries):
        price[problem.entry_column[k]] -= problem.entry[k] * price[n + problem.entry_row[k]]
    total = 0.0
    for variable in range(n + m):
        end = problem.lower[variable] if price[variable] > 0.0 else problem.upper[variable]
        if abs(end) < np.inf or abs(price[variable]) > problem.least_price:
            term = price[variable] * end
            total += term - _ROUNDING * abs(term)
    tableau.spent[0] += 4 * (problem.entries + m + n)
    return total


@step
def checked_cost(problem: Problem, tableau: Tableau, work: Work) -> float:
    """Round the tableau's point into ``work``. Return its cost, or infinity if it breaks a row."""
    m, n, point = problem.rows, problem.columns, work.point
    for j in range(n):
        point[tableau.nonbasic[j]] = tableau.nonbasic_value[j]
    for i in range(m):
        point[tableau.basic[i]] = tableau.basic_value[i]
    cost = 0.0
    for j in range(n):
        value = np.floor(point[j] + 0.5) if problem.integer[j] else point[j]
        point[j] = min(max(value, problem.lower[j]), problem.upper[j])
        cost += problem.cost[j] * point[j]
    for i in range(m):
        point[n + i] = 0.0
    for k in range(problem.entries):
        point[n + problem.entry_row[k]] += problem.entry[k] * point[problem.entry_column[k]]
    for row in range(n, n + m):
        excess = max(problem.lower[row] - point[row], point[row] - problem.upper[row])
        if not excess <= 2 * FEASIBILITY:
            return np.inf
    return cost
