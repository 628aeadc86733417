"""The depth-first search, and the entry point that runs it for many draws."""

import numpy as np
from numpy.typing import NDArray

from pyomo_smc.arrays import Floats
from pyomo_smc.lp.branch_and_bound.dual_simplex import TINY, end_of, reset, solve
from pyomo_smc.lp.branch_and_bound.grain import grain
from pyomo_smc.lp.branch_and_bound.narrowing import narrow
from pyomo_smc.lp.branch_and_bound.proofs import bound, checked_cost
from pyomo_smc.lp.branch_and_bound.storage import Path, Problem, Tableau, Work
from pyomo_smc.lp.kernel.jit import entry_point, inner, shifted, signed, step, thin
from pyomo_smc.lp.status import INFEASIBLE, OPTIMAL, UNSETTLED

_WHOLE = 1e-9
_AGREEMENT = 1e-7
# The plain search may take as long as so many pivots on a full tableau.
_BRIEF = 100
_FIRST_RISE = 1 / 256


@entry_point
def sweep(
    problem: Problem,
    tableau: Tableau,
    path: Path,
    work: Work,
    draws: Floats,
    costs: Floats,
    status: NDArray[np.int8],
    points: Floats,
    allowance: int,
) -> int:
    """Solve draws until the ``allowance`` of multiplications is spent, and return how many.

    Each draw may spend as much. Its row of ``draws`` holds the columns' costs, the variables'
    lower and upper bounds, and then the last entries of the matrix.
    """
    problem, tableau, path, work = thin((problem, tableau, path, work))
    n, size, total = problem.columns, problem.columns + problem.rows, 0
    for draw in range(len(draws)):
        given = draws[draw]
        for j in range(n):
            problem.cost[j] = given[j]
        for variable in range(size):
            problem.lower[variable] = given[n + variable]
            problem.upper[variable] = given[n + size + variable]
        for k in range(n + 2 * size, len(given)):
            problem.entry[problem.entries - len(given) + k] = given[k]
        tableau.spent[0] = 0
        status[draw], costs[draw] = _search(problem, tableau, path, work, allowance)
        for j in range(n):
            points[draw, j] = work.best[j]
        total += tableau.spent[0]
        if total >= allowance:
            return draw + 1
    return len(draws)


@step
def _search(
    problem: Problem, tableau: Tableau, path: Path, work: Work, allowance: int
) -> tuple[int, float]:
    """Search plainly for a while, and then below a ceiling that rises until it admits a solution.

    A ceiling keeps a depth-first search out of poor subtrees, and fixes many columns at once.
    """
    unit = grain(problem, work)
    reset(problem, tableau)
    root = _node(problem, tableau, work, np.inf)[0]
    brief = min(tableau.spent[0] + _BRIEF * (problem.rows + 32) * (problem.columns + 32), allowance)
    done, best = _dive(problem, tableau, path, work, brief, unit, np.inf, np.inf)
    if not done and np.isfinite(root):
        rise = max(min(best - root, 1.0 + abs(root)) * _FIRST_RISE, unit)
        while not done and tableau.spent[0] < allowance:
            ceiling = root + rise
            if unit > _AGREEMENT * (1.0 + abs(root)):
                ceiling = unit * (np.floor(ceiling / unit - 0.001) + 0.001)
            done, best = _dive(problem, tableau, path, work, allowance, unit, best, ceiling)
            if not done:
                break
            done = _beating(best, unit) <= ceiling + 0.0001 * unit
            rise = 1.6 * rise + unit if best < np.inf or rise < 1.0 + abs(root) else np.inf
    if not done:
        return UNSETTLED, 0.0
    return (OPTIMAL, best) if best < np.inf else (INFEASIBLE, 0.0)


@step
def _dive(
    problem: Problem,
    tableau: Tableau,
    path: Path,
    work: Work,
    allowance: int,
    unit: float,
    best: float,
    ceiling: float,
) -> tuple[bool, float]:
    """Return whether all below the ceiling has been searched, and the best cost so far."""
    depth, cutoff = signed(0), min(ceiling, _beating(best, unit))
    while tableau.spent[0] < allowance and depth + problem.columns < path.room:
        least, r, cost = _node(problem, tableau, work, cutoff)
        if np.isnan(least):
            reset(problem, tableau)
            least, r, cost = _node(problem, tableau, work, cutoff)
            if np.isnan(least):
                break
        if cost < best:
            best, cutoff = cost, min(cutoff, _beating(cost, unit))
            for j in range(problem.columns):
                work.best[j] = work.point[j]
        if r >= 0 and narrow(problem, work, cutoff - least):
            depth = _adopted(problem, path, work, depth)
            if _is_cut_off(problem, tableau):
                continue
            j, value = tableau.basic[r], tableau.basic_value[r]
            _note(problem, path, depth, j, value, least)
            down, up = _penalties(problem, tableau, r)
            if up <= down:
                problem.lower[j] = np.ceil(value)
            else:
                problem.upper[j] = np.floor(value)
            depth += 1
        else:
            depth = _backtracked(problem, path, depth, cutoff)
            if depth == 0:
                return True, best
    _backtracked(problem, path, depth, -np.inf)
    return False, best


@inner
def _beating(cost: float, unit: float) -> float:
    """Return the bound from which on a node holds nothing better than this cost."""
    return cost - max(0.999 * unit, TINY * (1.0 + abs(cost))) if cost < np.inf else cost


@step
def _node(
    problem: Problem, tableau: Tableau, work: Work, cutoff: float
) -> tuple[float, int, float]:
    """Return a bound (NaN if a check fails), a row to branch on or -1, and a solution's cost."""
    status, r = solve(problem, tableau)
    if status == UNSETTLED:
        return np.nan, -1, np.inf
    if status == INFEASIBLE:
        sign = -1.0 if tableau.basic_value[r] < problem.lower[tableau.basic[r]] else 1.0
        empty = bound(problem, tableau, work, r, sign) > TINY
        return np.inf if empty else np.nan, -1, np.inf
    least = bound(problem, tableau, work, problem.rows, 1.0)
    if not least > -np.inf:
        return np.nan, -1, np.inf
    if least >= cutoff:
        return least, -1, np.inf
    row = _branching_row(problem, tableau)
    if row >= 0:
        return least, row, np.inf
    cost = checked_cost(problem, tableau, work)
    return least if cost - least <= _AGREEMENT * (1.0 + abs(least)) else np.nan, -1, cost


@inner
def _branching_row(problem: Problem, tableau: Tableau) -> int:
    """Choose the fractional column whose two branches promise to raise the bound most."""
    chosen, highest = -1, 0.0
    for i in range(problem.rows):
        j, value = tableau.basic[i], tableau.basic_value[i]
        distance = abs(value - np.floor(value + 0.5))
        if j < problem.columns and problem.integer[j] and distance > _WHOLE:
            down, up = _penalties(problem, tableau, i)
            tie = 1e-6 * (abs(problem.cost[j]) + 1e-3)
            score = (down + tie) * (up + tie)
            if score > highest:
                chosen, highest = i, score
    return chosen


@step
def _penalties(problem: Problem, tableau: Tableau, r: int) -> tuple[float, float]:
    """Return what rounding down and up would cost at least: Driebeek's (1966) and Tomlin's."""
    n, value = problem.columns, tableau.basic_value[r]
    row, reduced = shifted(tableau.table, r * n), shifted(tableau.table, problem.rows * n)
    below, down, up = value - np.floor(value), 1e30, 1e30
    for j in range(n):
        if abs(row[j]) > TINY:
            variable, rate = tableau.nonbasic[j], 1.0 / abs(row[j])
            unit = 1.0 if variable < n and problem.integer[variable] else 0.0
            if end_of(problem, tableau, j, row[j]) != tableau.nonbasic_value[j]:
                up = min(up, abs(reduced[j]) * max(unit, (1.0 - below) * rate))
            if end_of(problem, tableau, j, -row[j]) != tableau.nonbasic_value[j]:
                down = min(down, abs(reduced[j]) * max(unit, below * rate))
    tableau.spent[0] += 8 * n
    return down, up


@inner
def _adopted(problem: Problem, path: Path, work: Work, depth: int) -> int:
    """Give the integer columns the narrower bounds in ``work``, and return the new depth."""
    for j in range(problem.columns):
        narrower = work.lower[j] > problem.lower[j] or work.upper[j] < problem.upper[j]
        if narrower and problem.integer[j]:
            _note(problem, path, depth, j, np.nan, 0.0)
            problem.lower[j], problem.upper[j] = work.lower[j], work.upper[j]
            depth += 1
    return depth


@inner
def _is_cut_off(problem: Problem, tableau: Tableau) -> bool:
    """Whether a basic column has been left outside its bounds."""
    for i in range(problem.rows):
        j, value = tableau.basic[i], tableau.basic_value[i]
        if j < problem.columns and max(problem.lower[j] - value, value - problem.upper[j]) > TINY:
            return True
    return False


@inner
def _note(problem: Problem, path: Path, depth: int, j: int, split: float, least: float) -> None:
    path.column[depth], path.split[depth], path.bound[depth] = j, split, least
    path.lower[depth], path.upper[depth] = problem.lower[j], problem.upper[j]


@inner
def _backtracked(problem: Problem, path: Path, depth: int, cutoff: float) -> int:
    """Go to the other side of the latest branch that may still pay. At depth 0 there is none."""
    for at in range(depth - 1, -1, -1):
        j, split = path.column[at], path.split[at]
        went_up = problem.lower[j] > path.lower[at]
        problem.lower[j], problem.upper[j] = path.lower[at], path.upper[at]
        if not np.isnan(split) and path.bound[at] < cutoff:
            if went_up:
                problem.upper[j] = np.floor(split)
            else:
                problem.lower[j] = np.ceil(split)
            path.split[at] = np.nan
            return at + 1
    return 0
