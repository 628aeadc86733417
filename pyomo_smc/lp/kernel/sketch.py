"""A tableau's rows in single precision, which is enough to choose pivots and much faster.

A column that can move has a *lane*, and its sign is such that it moves up.
"""

import numpy as np

from pyomo_smc.lp.kernel.jit import inner, reordered, short_bits, signed, step
from pyomo_smc.lp.kernel.storage import LANES, Basis, Data, Layout, Singles, Sketch, Tableau
from pyomo_smc.lp.kernel.tableau import GOLDEN, extent
from pyomo_smc.lp.kernel.vectors import FREE, headroom
from pyomo_smc.lp.status import FEASIBILITY

SHORT_PLACE = (1 << 16) - 1
_NUDGE, _TIGHT, _NARROW = 2e-6, 0.1, 64
NEVER = np.float32(1e30)
_ZERO, _NOISE, _ROOM = np.float32(0.0), np.float32(1e-6), np.float32(1e-9)


@step
def draw_sketch(layout: Layout, data: Data, block: int, tableau: Tableau, sketch: Sketch) -> None:
    """Copy a block's tableau. Its width is zero if the sketch is of no use."""
    top, left, m, n = extent(layout, block)
    basis, rows, columns = tableau.basis, sketch.rows, tableau.columns
    sketch.width[block] = 0
    if layout.random_costs[block] or layout.random_matrix[block] or max(m, n) >= SHORT_PLACE:
        return
    # Dense columns are faster in a tableau that is narrow, or over half full.
    if n < _NARROW or 2 * (signed(columns.end[left + n - 1]) - columns.start[left]) > m * n:
        return
    usable = True
    total, bounded = 0.0, 0
    for i in range(top, top + m):
        variable = basis.basic[i]
        sketch.position[variable] = top - 1 - i
        rows.start[i] = rows.end[i] = tableau.rows.start[i]
        usable &= data.lower[variable] <= data.upper[variable] + FEASIBILITY
        room = min(_room(data, basis, i, 1.0), _room(data, basis, i, -1.0))
        if room < np.inf:
            total, bounded = total + room, bounded + 1
    lanes, tight = 0, _TIGHT * total / max(bounded, 1) + FEASIBILITY
    for j in range(left, left + n):
        variable = basis.nonbasic[j]
        lower, upper = data.lower[variable], data.upper[variable]
        usable &= lower <= upper + FEASIBILITY
        move = sketch.move[j] = basis.move[j] if lower < upper else 0.0
        sketch.position[variable], sketch.lane[j] = j, -1
        if move != 0.0 and move != FREE:
            sketch.lane[j], sketch.column[left + lanes] = lanes, j
            harm = 0.1
            for at in range(columns.start[j], columns.end[j]):
                line, rate = signed(columns.place[at]), move * columns.value[at]
                rows.place[rows.end[line]], rows.value[rows.end[line]] = lanes, rate
                rows.end[line] += 1
                harm += abs(rate) * tight / (tight + _room(data, basis, line, rate))
            # Among columns that cost the same, favour those that push few rows out of bounds.
            nudge = _NUDGE * min(harm, 100.0) * (1.0 + 0.1 * ((variable * GOLDEN) % 1.0))
            sketch.guide[left + lanes] = max(move * basis.reduced[j], 0.0) + nudge
            lanes += 1
    sketch.width[block] = lanes if usable else 0


@inner
def _room(data: Data, basis: Basis, i: int, rate: float) -> float:
    """How far a basic variable can move in the direction of a rate."""
    value, variable = basis.basic_value[i], basis.basic[i]
    return headroom(rate, value, data.lower[variable], data.upper[variable])


@inner
def whole_lanes(count: int) -> int:
    """Round a width up, so that no loop over it has a remainder."""
    return (count + LANES - 1) & -LANES


@inner
def short_key(size: float, place: int) -> np.int32:
    """Return an integer that sorts roughly as a positive size does, and remembers its place."""
    return np.int32((short_bits(np.float32(size)) & ~SHORT_PLACE) | place)


@reordered
def steepest_lane(
    row: Singles, sign: np.float32, guide: Singles, slope: Singles, count: int
) -> int:
    """The dual ratio test; -1 if nothing can enter."""
    steepest = np.int32(0)
    for j in range(count):
        size = sign * row[j]
        found = (size - _NOISE) / (_ROOM + (guide[j] if guide[j] > _ZERO else _ZERO))
        slope[j] = found
        steepest = max(steepest, short_bits(found))
    lane = np.int32(-1)
    for j in range(count):
        lane = max(lane, np.int32(j) if short_bits(slope[j]) == steepest else np.int32(-1))
    return signed(lane) if steepest else -1


@reordered
def subtract_and_measure(guide: Singles, factor: np.float32, row: Singles, count: int) -> float:
    """``guide -= factor * row``. Return the squared norm of the row."""
    total = _ZERO
    for j in range(count):
        guide[j] -= factor * row[j]
        total += row[j] * row[j]
    return float(total)
