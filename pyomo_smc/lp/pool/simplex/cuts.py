"""Finding a violated cut, and making it a row.

The pool is a table with a column for each cut. Its rows are scratch space, the intercepts, the
heights and the slopes, which are padded with zeros to a positive multiple of four.
"""

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.lp.kernel.jit import bits, inner, number, shifted, step
from pyomo_smc.lp.pool.simplex.storage import Work

INTERCEPTS, HEIGHTS, SLOPES = 1, 2, 3
# The low bits of a double give way to an index, so that one comparison of integers finds both.
INDEX = (1 << 24) - 1


@inner
def _state(w: Work, i: int) -> float:
    return w.value[w.state[i]] if i < w.outgoing else 0.0


@step
def most_violated(w: Work, table: Floats, count: int) -> tuple[int, float]:
    """Return a cut and its violation, which is zero if all hold."""
    base, heights = shifted(table, INTERCEPTS * count), shifted(table, HEIGHTS * count)
    for i in range(4, w.outgoing):
        slopes, state = shifted(table, (SLOPES + i) * count), _state(w, i)
        if i == 4:
            for c in range(count):
                table[c] = base[c]
            base = table
        for c in range(count):
            table[c] += state * slopes[c]
    g, future, best = shifted(table, SLOPES * count), w.value[w.future], 0
    y0, y1, y2, y3 = _state(w, 0), _state(w, 1), _state(w, 2), _state(w, 3)
    for c in range(count):
        level = (y0 * g[c] + y1 * g[count + c]) + (y2 * g[2 * count + c] + y3 * g[3 * count + c])
        key = bits(level + (base[c] - future * heights[c])) & ~INDEX | c
        best = key if key > best else best
    return best & INDEX, number(best & ~INDEX)


@inner
def write_cut(w: Work, row: int, table: Floats, count: int, cut: int) -> None:
    """Put a cut in a row of the matrix, or empty the row if ``cut`` is -1."""
    first = w.row_start[row]
    for i in range(w.outgoing + 1):
        entry = 0.0
        if cut >= 0:
            sloped = i < w.outgoing
            entry = -table[(SLOPES + i) * count + cut] if sloped else table[HEIGHTS * count + cut]
        w.row_entry[first + i] = w.column_entry[w.mirror[first + i]] = entry
    w.cut[row] = cut
    w.lower[w.future + 1 + row] = table[INTERCEPTS * count + cut] if cut >= 0 else -np.inf


@step
def admit(w: Work, table: Floats, count: int, cut: int) -> bool:
    """Put a cut in place of the slackest one. It fails only through rounding errors."""
    row, slackest = -1, -np.inf
    for other in range(w.own_rows, w.rows):
        j = w.future + 1 + other
        if w.cut[other] == cut:
            return False
        if w.position[j] >= 0 and w.value[j] - w.lower[j] > slackest:
            row, slackest = other, w.value[j] - w.lower[j]
    if row < 0:
        return False
    write_cut(w, row, table, count, cut)
    p, activity = w.position[w.future + 1 + row], 0.0
    for other in range(w.rows):
        w.inverse[other * w.height + p] = 0.0
    for e in range(w.row_start[row], w.row_start[row + 1] - 1):
        j, entry = w.row_variable[e], w.row_entry[e]
        activity += entry * w.value[j]
        q = w.position[j]
        if q >= 0:
            for other in range(w.rows):
                w.inverse[other * w.height + p] += entry * w.inverse[other * w.height + q]
    w.inverse[row * w.height + p], w.weight[p] = -1.0, 0.0
    for other in range(w.rows):
        entry = w.inverse[other * w.height + p]
        w.weight[p] += entry * entry
    w.value[w.future + 1 + row] = activity
    return True
