"""An LP with a pool of cuts far out along a direction: its rays, and the cuts that stop them.

Along ``x + k d`` the optimum changes, for large k, at the rate that the LP has at ``d`` with all
finite limits and intercepts set to zero. The duals of that *recession problem* are feasible for the
LP itself, so they give a valid cut with that slope, and no point far away need ever be visited
(Van Slyke and Wets 1969, section 2.2; Birge 1985).
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from pyomo_smc.arrays import Floats, Ints, distinct
from pyomo_smc.lp.builder import with_columns, with_rows
from pyomo_smc.lp.highs.native import Native
from pyomo_smc.lp.linear_program import LinearProgram
from pyomo_smc.lp.parametric import ParametricLP
from pyomo_smc.lp.pool.general import cut_rows
from pyomo_smc.lp.pool.records import Pool
from pyomo_smc.lp.proofs import (
    checked_ray,
    dual_objective,
    farkas_rates,
    recession_cone,
)
from pyomo_smc.lp.status import INFEASIBLE, UNBOUNDED, SolverError
from pyomo_smc.runtime.clock import Clock


@dataclass(frozen=True)
class Asymptotes:
    """The recession problem's solutions, with a row for each draw.

    Attributes
    ----------
    slopes, intercepts
        If it is ``OPTIMAL``, the LP's optimum at any x is at least ``slopes @ x + intercepts``.
        If it is ``INFEASIBLE``, that sum is at most zero wherever the LP is feasible.
    directions
        How the outgoing state moves. If it is ``UNBOUNDED``, this is along an improving ray.
    blamed
        As in ``Solved``.
    """

    status: NDArray[np.int8]
    slopes: Floats
    intercepts: Floats
    directions: Floats
    blamed: Ints


def asymptotes(
    problem: ParametricLP, state: Ints, pool: Pool, direction: Floats, values: Floats, clock: Clock
) -> Asymptotes:
    """Solve the recession problem for each column of ``values``.

    Draws that differ only in their finite limits have the same one, and share a solve.
    """
    count, rows, n = values.shape[1], problem.fixed.rows, problem.fixed.columns
    status, blamed = np.zeros(count, dtype=np.int8), np.full(count, -1)
    slopes, intercepts = np.zeros((count, len(direction))), np.zeros(count)
    directions, moving = np.zeros((count, len(state))), problem.without_limits(values)
    lower, upper = problem.bounds(np.zeros(len(direction)), values)
    cone = replace(problem, fixed=recession_cone(problem.fixed))
    least, most = cone.bounds(direction, moving)
    highs = Native(recession_cone(_with_pool(problem.fixed, state, pool)), clock, presolve="off")
    firsts, group = distinct(moving.T)
    for number, k in enumerate(firsts.tolist()):
        same, in_cost, in_W = group == number, problem.in_cost, problem.in_W
        highs.set_bounds(np.arange(n), least[:n, k].copy(), most[:n, k].copy())
        highs.set_row_bounds(np.arange(rows), least[n:, k].copy(), most[n:, k].copy())
        highs.set_costs(problem.column[in_cost], values[in_cost, k])
        highs.set_entries(problem.row[in_W], problem.column[in_W], values[in_W, k])
        status[same] = ending = highs.solve()
        if ending == UNBOUNDED:
            directions[same] = checked_ray(highs.lp, clock)[state]
            continue
        if ending == INFEASIBLE:
            rates = farkas_rates(highs.lp, clock)
            reduced, duals = rates[:n], rates[n + 1 :]
            on_cuts = np.abs(duals[rows:])
            blamed[same] = rows + on_cuts.argmax() if on_cuts.any() else np.abs(duals).argmax()
        else:
            (duals, reduced), directions[same] = highs.prices, highs.primal[state]
        slopes[same] = problem.slope(duals[:rows], values[:, k])
        rates = np.append(reduced[:n], duals[:rows])
        intercepts[same] = dual_objective(rates, lower[:, same], upper[:, same])
        intercepts[same] += duals[rows:] @ pool.intercepts
    if not np.all(np.isfinite(intercepts)):
        raise SolverError("its duals prove no bound")
    return Asymptotes(status, slopes, intercepts, directions, blamed)


def state_ray(
    problem: ParametricLP, state: Ints, pool: Pool, values: Floats, clock: Clock
) -> Floats:
    """Return how the outgoing state moves along an improving ray of one unbounded draw."""
    return checked_ray(_with_pool(problem.realised(values)[0], state, pool), clock)[state]


def _with_pool(own: LinearProgram, state: Ints, pool: Pool) -> LinearProgram:
    free = np.inf if pool.heights.any() else 0.0
    lp = with_columns(own.relaxed(), 1, cost=1.0, lower=-free, upper=free)
    cuts = cut_rows(pool, np.arange(len(pool)), state, own.columns)
    return with_rows(lp, cuts, lower=pool.intercepts)
