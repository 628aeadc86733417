"""The dual simplex method, with steepest edges and a ratio test that flips bounds."""

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.lp.kernel.jit import bits, inner, step
from pyomo_smc.lp.pool.simplex.algebra import add, balance, exchange, express, move, subtract_rows
from pyomo_smc.lp.pool.simplex.cuts import INDEX, admit, most_violated
from pyomo_smc.lp.pool.simplex.storage import Work
from pyomo_smc.lp.status import INFEASIBLE, OPTIMAL, UNSETTLED

PRIMAL, RELATIVE, DUAL = 1e-9, 1e-12, 1e-9
_PIVOT, _TIE, _FAR = 1e-9, 1e-11, 1e6
_NEVER = 0x7FF << 52


@step
def place(w: Work, j: int) -> bool:
    """Put a nonbasic variable at the bound that its reduced cost asks for.

    If there is none, it goes far out that way and the answer is True.
    """
    lower, upper, reduced = w.lower[j], w.upper[j], w.reduced[j]
    far = False
    if reduced > DUAL:
        far = lower == -np.inf
        value = min(upper, 0.0) - _FAR if far else lower
    elif reduced < -DUAL:
        far = upper == np.inf
        value = max(lower, 0.0) + _FAR if far else upper
    elif upper < np.inf and (lower == -np.inf or w.fall[j] > 0):
        value = upper
    else:
        value = lower if lower > -np.inf else 0.0
    w.rise[j] = 1.0 if value < upper and reduced >= -DUAL else 0.0
    w.fall[j] = 1.0 if value > lower and reduced <= DUAL else 0.0
    if value != w.value[j]:
        move(w, j, value)
    return far


@step
def optimise(w: Work, table: Floats, count: int) -> int:
    """Pivot until all bounds and cuts hold. If they cannot, ``duals`` and ``rate`` are the ray."""
    balance(w)
    for _ in range(200 + 20 * w.rows + w.variables):
        p = _leaving(w)
        if p < 0:
            cut, violation = most_violated(w, table, count)
            if violation <= 2 * (PRIMAL + RELATIVE * abs(w.value[w.future])):
                return OPTIMAL
            if not admit(w, table, count, cut):
                return UNSETTLED
            continue
        leaving = w.head[p]
        sign = 1.0 if w.value[leaving] < w.lower[leaving] else -1.0
        bound = w.lower[leaving] if sign > 0 else w.upper[leaving]
        for row in range(w.rows):
            w.duals[row] = -sign * w.inverse[row * w.height + p]
        for j in range(w.variables):
            w.rate[j] = 0.0
        subtract_rows(w, w.rate)
        entering, flipped = _entering(w, abs(w.value[leaving] - bound))
        if entering < 0:
            return INFEASIBLE
        if flipped:
            balance(w)
        length = max(-w.reduced[entering] / w.rate[entering], 0.0)
        add(w.reduced, w.rate, length, w.variables)
        w.reduced[entering], w.reduced[leaving] = 0.0, sign * length
        express(w, entering)
        if not abs(sign * w.column[p] - w.rate[entering]) <= 1e-6 * abs(w.rate[entering]):
            return UNSETTLED
        change = (w.value[leaving] - bound) / w.column[p]
        for q in range(w.rows):
            w.value[w.head[q]] -= change * w.column[q]
        w.value[entering] += change
        w.value[leaving] = bound
        exchange(w, p, entering)
        w.rise[leaving] = 1.0 if bound < w.upper[leaving] else 0.0
        w.fall[leaving] = 1.0 if bound > w.lower[leaving] else 0.0
    return UNSETTLED


@inner
def _leaving(w: Work) -> int:
    """Return the position whose violation is steepest, or -1."""
    best, steepest = -1, 0.0
    for p in range(w.rows):
        j = w.head[p]
        value = w.value[j]
        violation = max(w.lower[j] - value, value - w.upper[j])
        if violation > PRIMAL + RELATIVE * abs(value):
            steepness = violation * violation / w.weight[p]
            if best < 0 or steepness > steepest:
                best, steepest = p, steepness
    return best


@inner
def _entering(w: Work, violation: float) -> tuple[int, bool]:
    """Flip variables while that leaves some violation, and return the next, or -1.

    Of nearly equal ratios, ``_TIE`` makes the one with the largest pivot the least.
    """
    least, flipped = _NEVER, False
    for j in range(w.variables):
        rate, reduced, rise, fall = w.rate[j], w.reduced[j], w.rise[j], w.fall[j]
        size = -rate * rise if rate < 0 else rate * fall
        room = reduced if rate < 0 else -reduced
        key = bits(((room if room > 0 else 0.0) + _TIE) / size) & ~INDEX | j
        key = key if size > _PIVOT else _NEVER
        w.ratio[j] = key
        least = key if key < least else least
    while least < _NEVER:
        q = least & INDEX
        violation -= abs(w.rate[q]) * (w.upper[q] - w.lower[q])
        if violation <= PRIMAL:
            return q, flipped
        move(w, q, w.upper[q] if w.rate[q] < 0 else w.lower[q])
        w.rise[q], w.fall[q] = w.fall[q], w.rise[q]
        w.ratio[q], least, flipped = _NEVER, _NEVER, True
        for j in range(w.variables):
            least = w.ratio[j] if w.ratio[j] < least else least
    return -1, flipped
