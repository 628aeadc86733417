"""Going through a batch, each draw from the basis of a similar one."""

import numpy as np
from numpy.typing import NDArray

from pyomo_smc.arrays import Floats, Ints
from pyomo_smc.lp.kernel.jit import entry_point, shifted, step, thin
from pyomo_smc.lp.parametric import INFINITE
from pyomo_smc.lp.pool.simplex.algebra import invert, measure, price
from pyomo_smc.lp.pool.simplex.cuts import HEIGHTS, SLOPES, write_cut
from pyomo_smc.lp.pool.simplex.ordering import arrange, locate
from pyomo_smc.lp.pool.simplex.pivoting import optimise, place
from pyomo_smc.lp.pool.simplex.proofs import is_optimal, own_cost, shortfall
from pyomo_smc.lp.pool.simplex.storage import Work, unpack
from pyomo_smc.lp.status import FEASIBILITY, INFEASIBLE, OPTIMAL, UNSETTLED

# Later attempts at a draw place every variable anew, then also invert, then start from nothing.
_INVERTED, _COLD, _ATTEMPTS = 2, 3, 6
_PIVOTS_A_ROW = 20


@entry_point
def sweep(
    memory: Ints,
    basis: Ints,
    pool: Floats,
    order: Ints,
    scratch: Floats,
    x: Floats,
    values: Floats,
    status: NDArray[np.int8],
    blamed: Ints,
    optima: Floats,
    costs: Floats,
    slopes: Floats,
    states: Floats,
    primals: Floats,
    duals: Floats,
) -> int:
    """Solve the draws in ``order``, and return how many are left ``UNSETTLED``.

    ``basis`` has the basic variables and then each row's cut. It is read, and written at the end.
    ``scratch`` has zeros for ``arrange``.
    The tables are flat, with a row for each draw, except that ``values`` has a column for each.
    """
    w, n, draws, full = unpack(memory), len(status), len(order), len(primals) + len(duals) > 0
    count = len(pool) // (SLOPES + max(w.outgoing, 4))
    kept, table, queue, given, drawn = thin((basis, pool, order, x, values))
    slope, state, primal, dual = thin((slopes, states, primals, duals))
    for cut in range(count):
        if table[HEIGHTS * count + cut] > 0:
            w.lower[w.future], w.upper[w.future] = -np.inf, np.inf
            break
    for row in range(w.rows):
        w.head[row], cut = kept[row], kept[w.rows + row]
        if row >= w.own_rows:
            write_cut(w, row, table, count, cut if cut < count else -1)
    locate(w, queue, draws, thin(scratch), given, drawn, n)
    arrange(queue, draws, thin(scratch), w.features)
    # A literal False would have Numba compile ``_solve`` twice.
    w.pivots[0], warm, left = _PIVOTS_A_ROW * w.rows, bool(0), 0
    for at in range(draws):
        k, ending = queue[at], UNSETTLED
        if _load(w, shifted(given, k * w.incoming), shifted(drawn, k), n):
            ending = _solve(w, table, count, warm)
        warm, optimum, cost, blame = ending == OPTIMAL, np.nan, np.nan, -1
        if ending == INFEASIBLE:
            optimum, blame = shortfall(w)
            ending = INFEASIBLE if optimum > 2 * FEASIBILITY else UNSETTLED
        elif warm:
            cost = own_cost(w)
            optimum = cost + w.value[w.future]
        status[k], blamed[k], optima[k], costs[k] = ending, blame, optimum, cost
        left += ending == UNSETTLED
        for i in range(w.incoming):
            slope[k * w.incoming + i] = 0.0
        for e in range(w.t_entries):
            slope[k * w.incoming + w.t_column[e]] -= w.t_entry[e] * w.duals[w.t_row[e]]
        for i in range(w.outgoing):
            state[k * w.outgoing + i] = w.value[w.state[i]] if warm else np.nan
        if full:
            for j in range(w.future):
                primal[k * w.future + j] = w.value[j] if warm else np.nan
            for row in range(w.own_rows):
                dual[k * w.own_rows + row] = w.duals[row] if warm else np.nan
    for row in range(w.rows):
        kept[row], kept[w.rows + row] = w.head[row], w.cut[row]
    return left


@step
def _load(w: Work, x: Floats, values: Floats, stride: int) -> bool:
    """Put in a draw's numbers. Return whether no bounds cross."""
    for at in range(w.copies):
        w.memory[w.target[at]] = values[w.source[at] * stride]
    for e in range(w.t_entries):
        w.shift[w.future + 1 + w.t_row[e]] += w.t_entry[e] * x[w.t_column[e]]
    ordered = True
    for at in range(w.moves):
        j = w.moved[at]
        lower, upper = w.given_lower[j], w.given_upper[j]
        w.lower[j] = lower - w.shift[j] if lower > -INFINITE else -np.inf
        w.upper[j] = upper - w.shift[j] if upper < INFINITE else np.inf
        ordered &= lower <= upper
        w.shift[j] = 0.0
    return ordered


@step
def _solve(w: Work, table: Floats, count: int, warm: bool) -> int:
    """Solve the loaded draw. ``warm`` says that the one before it has left a verified optimum."""
    for attempt in range(_ATTEMPTS):
        worn = w.random_matrix > 0 or w.pivots[0] >= _PIVOTS_A_ROW * w.rows
        inverted = attempt >= _INVERTED or (worn and attempt == 0)
        if inverted:
            invert(w, w.head, 0 if attempt == _COLD else w.rows)
        far, anew = False, inverted or attempt > 0 or not warm or w.random_costs > 0
        if anew:
            price(w)
        for at in range(w.variables if anew else w.moves):
            j = at if anew else w.moved[at]
            if attempt == _COLD:
                w.value[j] = 0.0
            if w.position[j] < 0:
                far |= place(w, j)
            else:
                w.rise[j] = w.fall[j] = 0.0
        if anew:
            measure(w)
        ending = optimise(w, table, count)
        if ending == INFEASIBLE and (attempt >= _INVERTED or not far):
            return INFEASIBLE
        if ending == OPTIMAL and not (far and _is_adrift(w)):
            price(w)
            measure(w)
            if is_optimal(w):
                return OPTIMAL
    return UNSETTLED


@step
def _is_adrift(w: Work) -> bool:
    """Whether a nonbasic variable is still far out."""
    for j in range(w.variables):
        value = w.value[j]
        if w.position[j] < 0 and value != 0 and w.lower[j] < value < w.upper[j]:
            return True
    return False
