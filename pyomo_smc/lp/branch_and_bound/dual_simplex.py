"""The dual simplex method on a dense tableau, with long steps past bounded variables."""

import numpy as np

from pyomo_smc.lp.branch_and_bound.storage import Problem, Tableau
from pyomo_smc.lp.kernel.jit import inner, shifted, step
from pyomo_smc.lp.status import FEASIBILITY, INFEASIBLE, OPTIMAL, UNSETTLED

TINY = 1e-9
# Stands in for a missing bound that a variable is drawn towards. No proof relies on it.
_FAR = 1e6
_DUST = 1e-12


@step
def reset(problem: Problem, tableau: Tableau) -> None:
    """Go to the basis of the rows' activities."""
    m, n, table = problem.rows, problem.columns, tableau.table
    for at in range(m * n):
        table[at] = 0.0
    for k in range(problem.entries):
        table[problem.entry_row[k] * n + problem.entry_column[k]] += problem.entry[k]
    for j in range(n):
        table[m * n + j], tableau.nonbasic[j], tableau.nonbasic_value[j] = problem.cost[j], j, 0.0
    for i in range(m):
        tableau.basic[i], tableau.basic_value[i] = n + i, 0.0
    tableau.spent[0] += m * n


@step
def solve(problem: Problem, tableau: Tableau) -> tuple[int, int]:
    """Take in any change of bounds. Return the status, and the row that shows infeasibility."""
    m, n, value = problem.rows, problem.columns, tableau.basic_value
    _rest(problem, tableau)
    for _ in range(100 + 10 * m + n):
        r, worst, target = -1, 0.0, 0.0
        for i in range(m):
            variable = tableau.basic[i]
            nearest = min(max(value[i], problem.lower[variable]), problem.upper[variable])
            distance = abs(nearest - value[i])
            if distance > worst and distance > (TINY if variable < n else FEASIBILITY):
                r, worst, target = i, distance, nearest
        if r < 0:
            return OPTIMAL, r
        q = _entering(problem, tableau, r, target)
        if q >= 0:
            _pivot(problem, tableau, r, q, target)
        elif abs(target - value[r]) > _leeway(problem, tableau, r):
            return INFEASIBLE, r
        else:
            value[r] = target
    return UNSETTLED, -1


@inner
def _rest(problem: Problem, tableau: Tableau) -> None:
    """Put each nonbasic variable at the bound that its reduced cost favours."""
    reduced = shifted(tableau.table, problem.rows * problem.columns)
    for j in range(problem.columns):
        lower, upper = problem.lower[tableau.nonbasic[j]], problem.upper[tableau.nonbasic[j]]
        value = tableau.nonbasic_value[j]
        if reduced[j] > TINY:
            value = lower if lower > -np.inf else min(upper, 0.0) - _FAR
        elif reduced[j] < -TINY:
            value = upper if upper < np.inf else max(lower, 0.0) + _FAR
        elif value != upper:
            value = lower if lower > -np.inf else upper if upper < np.inf else 0.0
        if value != tableau.nonbasic_value[j]:
            _move(problem, tableau, j, value)


@inner
def _move(problem: Problem, tableau: Tableau, j: int, value: float) -> None:
    change, tableau.nonbasic_value[j] = value - tableau.nonbasic_value[j], value
    for i in range(problem.rows):
        tableau.basic_value[i] += change * tableau.table[i * problem.columns + j]


@inner
def end_of(problem: Problem, tableau: Tableau, j: int, direction: float) -> float:
    """Return the bound that a nonbasic variable would move towards."""
    variable = tableau.nonbasic[j]
    return float(problem.upper[variable] if direction > 0.0 else problem.lower[variable])


@step
def _entering(problem: Problem, tableau: Tableau, r: int, target: float) -> int:
    """Choose by Harris's ratio test. One that cannot mend the row alone goes to its other bound."""
    n, candidates, resting = problem.columns, tableau.candidates, tableau.nonbasic_value
    row, reduced = shifted(tableau.table, r * n), shifted(tableau.table, problem.rows * n)
    sign, count = 1.0 if target > tableau.basic_value[r] else -1.0, 0
    for j in range(n):
        if abs(row[j]) > TINY and end_of(problem, tableau, j, sign * row[j]) != resting[j]:
            candidates[count] = j
            count += 1
    while count:
        longest, chosen, largest = np.inf, 0, 0.0
        for k in range(count):
            j = candidates[k]
            longest = min(longest, (abs(reduced[j]) + TINY / 8) / abs(row[j]))
        for k in range(count):
            size = abs(row[candidates[k]])
            if size > largest and abs(reduced[candidates[k]]) <= longest * size:
                chosen, largest = k, size
        q = int(candidates[chosen])
        end = end_of(problem, tableau, q, sign * row[q])
        left = abs(target - tableau.basic_value[r])
        if count == 1 or largest * abs(end - resting[q]) >= left - TINY:
            return q
        _move(problem, tableau, q, end)
        count -= 1
        candidates[chosen] = candidates[count]
        tableau.spent[0] += 4 * count
    return -1


@step
def _pivot(problem: Problem, tableau: Tableau, r: int, q: int, target: float) -> None:
    m, n, value = problem.rows, problem.columns, tableau.basic_value
    row = shifted(tableau.table, r * n)
    inverse = 1.0 / row[q]
    length = (target - value[r]) * inverse
    for j in range(n):
        row[j] *= -inverse
    row[q] = inverse
    for i in range(m + 1):
        other = shifted(tableau.table, i * n)
        factor = other[q]
        if i != r:
            other[q] = 0.0
            if abs(factor) > _DUST:
                for j in range(n):
                    other[j] += factor * row[j]
                if i < m:
                    value[i] += factor * length
                tableau.spent[0] += n
    value[r], tableau.nonbasic_value[q] = tableau.nonbasic_value[q] + length, target
    tableau.basic[r], tableau.nonbasic[q] = tableau.nonbasic[q], tableau.basic[r]
    tableau.spent[0] += 8 * (m + n)


@inner
def _leeway(problem: Problem, tableau: Tableau, r: int) -> float:
    """How far a basic variable could move if the rows used up their tolerance."""
    n, total = problem.columns, 0.0
    for j in range(n):
        if tableau.nonbasic[j] >= n:
            total += abs(tableau.table[r * n + j])
    return max(FEASIBILITY * total, FEASIBILITY if tableau.basic[r] >= n else TINY)
