"""Wets's bunching: a basis found for one draw answers every draw that it stays feasible for.

It applies where a few slots move only bounds, so that an optimal basis stays dual feasible.
"""

import numpy as np

from pyomo_smc.lp.kernel.jit import inner, signed, step
from pyomo_smc.lp.kernel.storage import TERMS, Bunches, Data, Layout, Tableau, Work
from pyomo_smc.lp.kernel.tableau import NEGLIGIBLE, column_of, extent
from pyomo_smc.lp.kernel.vectors import TOLERANCE


@inner
def find(bunches: Bunches, count: int, slots: int) -> int:
    """Return the bunch that holds ``bunches.point``, or -1.

    Each basis gives a lower bound on the value, so only the highest can be optimal.
    """
    point, highest = bunches.point, -np.inf
    for bunch in range(count):
        height = bunches.value[bunch * TERMS + slots]
        for k in range(slots):
            height += bunches.value[bunch * TERMS + k] * point[k]
        bunches.height[bunch] = height
        highest = max(highest, height)
    highest -= 1e-11 * (1.0 + abs(highest))
    for bunch in range(count):
        if bunches.height[bunch] >= highest:
            least = 0.0
            for at in range(bunches.limit_start[bunch], bunches.limit_start[bunch + 1]):
                slack = bunches.limit[at * TERMS + slots]
                for k in range(slots):
                    slack += bunches.limit[at * TERMS + k] * point[k]
                least = min(least, slack)
            if least >= -TOLERANCE:
                return bunch
    return -1


@step
def remember(
    layout: Layout, data: Data, block: int, tableau: Tableau, work: Work, pivots: int, bunch: int
) -> None:
    """Store the basis just found for ``bunches.point``; its value is in ``bunches.height``."""
    bunches, basis, shape = work.bunches, work.basis, extent(layout, block)
    top, first = layout.row_start[block], layout.slot_start[block]
    rows, slots = layout.row_start[block + 1] - top, layout.slot_start[block + 1] - first
    for i in range(rows):
        bunches.duals[bunch * rows + i] = work.dual[layout.columns + top + i]
        for k in range(slots):
            bunches.rates[i * TERMS + k] = 0.0
    for k in range(slots):
        bunches.value[bunch * TERMS + k] = 0.0
    for j in range(layout.column_start[block], layout.column_start[block + 1]):
        at_upper = basis.move[j] < 0.0 or (basis.move[j] == 0.0 and basis.reduced[j] < 0.0)
        for k in range(slots):
            if layout.slot_target[first + k] == basis.nonbasic[j]:
                rate = data.upper_factor[first + k] if at_upper else data.lower_factor[first + k]
                bunches.value[bunch * TERMS + k] = rate * basis.reduced[j]
                column = column_of(shape, tableau, work.trail, pivots, j - shape[1])
                for i in range(rows):
                    bunches.rates[i * TERMS + k] = rate * column[i]
    bunches.value[bunch * TERMS + slots] = bunches.height[bunch]
    for k in range(slots):
        bunches.value[bunch * TERMS + slots] -= bunches.value[bunch * TERMS + k] * bunches.point[k]

    end = signed(bunches.limit_start[bunch])
    for i in range(rows):
        for sign in (1.0, -1.0):
            factor = data.lower_factor if sign > 0 else data.upper_factor
            bound = work.basic_lower[top + i] if sign > 0 else work.basic_upper[top + i]
            for k in range(slots):
                own = layout.slot_target[first + k] == basis.basic[top + i]
                bunches.limit[end * TERMS + k] = sign * (
                    bunches.rates[i * TERMS + k] - own * factor[first + k]
                )
            end = _close(bunches, end, slots, sign * (basis.basic_value[top + i] - bound))
    for moved in range(slots):
        variable = layout.slot_target[first + moved]
        for k in range(slots):
            widening = data.upper_factor[first + k] - data.lower_factor[first + k]
            bunches.limit[end * TERMS + k] = widening * (layout.slot_target[first + k] == variable)
        end = _close(bunches, end, slots, data.upper[variable] - data.lower[variable])
    bunches.limit_start[bunch + 1] = end


@step
def _close(bunches: Bunches, at: int, slots: int, slack: float) -> int:
    """Give a limit its constant, and keep it only if some draw could break it."""
    varies, constant = False, slack
    for k in range(slots):
        varies |= abs(bunches.limit[at * TERMS + k]) > NEGLIGIBLE
        constant -= bunches.limit[at * TERMS + k] * bunches.point[k]
    bunches.limit[at * TERMS + slots] = constant
    return at + 1 if varies and slack < np.inf else at
