"""The dual simplex method with sketched rows, for draws that move only bounds.

The sketch only chooses pivots. Every number in the answer comes from the columns, which are
sparse and in double precision. A draw that is not solved here is left to ``simplex``.
"""

import numpy as np

from pyomo_smc.lp.kernel import vectors
from pyomo_smc.lp.kernel.jit import WORD, inner, shifted, signed, step
from pyomo_smc.lp.kernel.simplex import SMALLEST_PIVOT, Shape, verified
from pyomo_smc.lp.kernel.sketch import (
    NEVER,
    SHORT_PLACE,
    short_key,
    steepest_lane,
    subtract_and_measure,
    whole_lanes,
)
from pyomo_smc.lp.kernel.storage import MAX_PIVOTS, Data, Layout, Singles, Sketch, Tableau, Work
from pyomo_smc.lp.kernel.tableau import NEGLIGIBLE, extent
from pyomo_smc.lp.kernel.vectors import FREE, TOLERANCE
from pyomo_smc.lp.status import FEASIBILITY, OPTIMAL


@step
def shortcut(
    layout: Layout, data: Data, block: int, tableau: Tableau, sketch: Sketch, work: Work
) -> bool:
    """Whether an optimum was found and verified. It is left where ``simplex.solve`` leaves it."""
    if not _restart(layout, data, block, tableau, sketch, work):
        return False
    shape = top, left, m, n = extent(layout, block)
    basis, etas, width = work.basis, work.etas, whole_lanes(sketch.width[block])
    pivots = signed(0)
    for _ in range(min(MAX_PIVOTS, 50 + 5 * (m + n))):
        worst = np.int32(0)
        for i in range(whole_lanes(m)):
            worst = max(worst, etas.urgency[i])
        if not worst:
            _reprice(shape, tableau, sketch, work, pivots)
            reduced, move = shifted(basis.reduced, left), shifted(basis.move, left)
            if vectors.most_attractive(reduced, move, n) >= 0:
                return False
            return verified(layout, data, block, work, signed(OPTIMAL))
        r = signed(worst & SHORT_PLACE)
        sign = 1.0 if basis.basic_value[top + r] < work.basic_lower[top + r] else -1.0
        row = _row(top, width, sketch, work, pivots, r)
        while True:
            lane = steepest_lane(row, np.float32(sign), etas.guide, etas.slope, width)
            if not 0 <= lane < sketch.width[block]:
                return False
            q = signed(sketch.column[left + lane])
            _column(top, m, tableau, work, pivots, q)
            if sign * basis.move[q] * etas.column[r] > SMALLEST_PIVOT:
                break
            if row[lane] == 0.0:
                return False
            row[lane] = 0.0  # It was rounding error.
        _exchange(top, width, data, work, pivots, r, q, lane, sign, row, m)
        pivots += 1
    return False


@inner
def _restart(
    layout: Layout, data: Data, block: int, tableau: Tableau, sketch: Sketch, work: Work
) -> bool:
    """Go back to the tableau's basis. False if bounds cross, or one that it rests on is gone."""
    top, left, m, n = extent(layout, block)
    origin, basis, etas, columns = tableau.basis, work.basis, work.etas, tableau.columns
    vectors.copy(basis.basic, origin.basic, top, m)
    vectors.copy(basis.nonbasic, origin.nonbasic, left, n)
    vectors.copy(basis.basic_value, origin.basic_value, top, m)
    vectors.copy(basis.edge_weight, origin.edge_weight, top, m)
    vectors.copy(basis.nonbasic_value, origin.nonbasic_value, left, n)
    vectors.copy(basis.move, sketch.move, left, n)
    lanes = sketch.width[block]
    for lane in range(lanes):
        etas.guide[lane] = sketch.guide[left + lane]
    for lane in range(lanes, whole_lanes(lanes)):
        etas.guide[lane] = NEVER
    for slot in range(layout.slot_start[block], layout.slot_start[block + 1]):
        variable = layout.slot_target[slot]
        lower, upper, j = data.lower[variable], data.upper[variable], sketch.position[variable]
        if lower > upper + FEASIBILITY:
            return False
        if j >= 0:
            value = lower if origin.move[j] > 0.0 else upper
            if origin.move[j] == FREE or abs(value) == np.inf:
                return False
            change, basis.nonbasic_value[j] = value - basis.nonbasic_value[j], value
            basis.move[j] = origin.move[j] if lower < upper else 0.0
            if lower >= upper and sketch.lane[j] >= 0:
                etas.guide[sketch.lane[j]] = NEVER
            if change != 0.0:
                for at in range(columns.start[j], columns.end[j]):
                    basis.basic_value[columns.place[at]] += change * columns.value[at]
    for i in range(top, top + m):
        work.basic_lower[i] = data.lower[origin.basic[i]]
        work.basic_upper[i] = data.upper[origin.basic[i]]
    for i in range(m):
        value, weight = basis.basic_value[top + i], basis.edge_weight[top + i]
        lower, upper = work.basic_lower[top + i], work.basic_upper[top + i]
        etas.urgency[i] = _urgency(value, lower, upper, weight, i)
    for i in range(m, whole_lanes(m)):
        etas.urgency[i] = 0
    for i in range(m):
        etas.latest[i], etas.cost[i] = 0, 0.0
    return True


@inner
def _urgency(value: float, lower: float, upper: float, weight: float, i: int) -> np.int32:
    """The key of a row's weighted violation, or zero if it has none."""
    below, above = lower - value, value - upper
    excess = below if below > above else above
    found = short_key(excess * excess / weight + 1e-30, i)
    return found if excess > TOLERANCE else np.int32(0)


@inner
def _row(top: int, width: int, sketch: Sketch, work: Work, pivots: int, r: int) -> Singles:
    """Sketch a row: the pivots that touched it, and its state before them."""
    etas, rows = work.etas, sketch.rows
    row = shifted(etas.rows, pivots * width)
    for j in range(width):
        row[j] = 0.0
    at, fresh = etas.latest[r], True
    waiting, a, x, b, y = 0, np.float32(0.0), row, np.float32(0.0), row
    while at:
        pivot = signed(etas.pivot[at])
        c, z = np.float32(etas.value[at] * etas.inverse[pivot]), shifted(etas.rows, pivot * width)
        waiting += 1
        if waiting == 3:
            vectors.subtract_three(row, a, x, b, y, c, z, width)
            waiting = 0
        a, x, b, y, at = b, y, c, z, etas.earlier[at]
        if etas.row[pivot] == r:
            row[etas.lane[pivot]] += etas.move[pivot]
            fresh = False
            break
    if waiting == 2:
        vectors.subtract_three(row, a, x, b, y, np.float32(0.0), y, width)
    elif waiting == 1:
        vectors.subtract(row, b, y, width)
    if fresh:
        for entry in range(rows.start[top + r], rows.end[top + r]):
            row[rows.place[entry]] += rows.value[entry]
    return row


@inner
def _column(top: int, m: int, tableau: Tableau, work: Work, pivots: int, q: int) -> None:
    """Work out a column in ``etas.column``, from the tableau or from the pivot that made it."""
    etas, columns, column = work.etas, tableau.columns, work.etas.column
    for i in range((m + WORD - 1) & -WORD):
        column[i] = 0.0
    since = np.int32(-1)
    for pivot in range(pivots):
        since = max(since, np.int32(pivot if etas.position[pivot] == q else -1))
    if since >= 0:
        column[etas.row[since]] = -1.0
    else:
        for at in range(columns.start[q], columns.end[q]):
            column[columns.place[at] - top] = columns.value[at]
    for pivot in range(max(signed(since), 0), pivots):
        r = etas.row[pivot]
        if abs(column[r]) > NEGLIGIBLE:
            factor, column[r] = -column[r] * etas.inverse[pivot], 0.0
            for at in range(etas.start[pivot], etas.start[pivot + 1]):
                column[etas.place[at]] += factor * etas.value[at]


@inner
def _exchange(
    top: int,
    width: int,
    data: Data,
    work: Work,
    pivot: int,
    r: int,
    q: int,
    lane: int,
    sign: float,
    row: Singles,
    m: int,
) -> None:
    """Pivot on the column at hand, and move it to the etas."""
    basis, etas, column = work.basis, work.etas, work.etas.column
    lower, upper = work.basic_lower[top + r], work.basic_upper[top + r]
    target, inverse, move = lower if sign > 0.0 else upper, 1.0 / column[r], basis.move[q]
    side = sign if lower < upper else 0.0
    guide_step = max(etas.guide[lane], 0.0) * move * inverse
    norm = 1.0 + subtract_and_measure(etas.guide, np.float32(guide_step), row, width)
    norm *= inverse * inverse
    row[lane], etas.guide[lane] = move * column[r] - side, guide_step * side if side else NEVER
    length = (target - basis.basic_value[top + r]) * inverse

    entering = basis.nonbasic[q]
    basis.nonbasic[q], basis.basic[top + r] = basis.basic[top + r], entering
    basis.basic_value[top + r], basis.nonbasic_value[q] = basis.nonbasic_value[q], target
    work.basic_lower[top + r], work.basic_upper[top + r] = (
        data.lower[entering],
        data.upper[entering],
    )
    basis.move[q], basis.edge_weight[top + r], column[r] = side, 0.0, 1.0
    etas.row[pivot], etas.position[pivot], etas.lane[pivot] = r, q, lane
    etas.inverse[pivot], etas.move[pivot] = inverse, move

    start = signed(etas.start[pivot])
    end = start + vectors.list_nonzeros(column, m, NEGLIGIBLE, shifted(etas.place, start))
    etas.start[pivot + 1] = end
    value, weight = shifted(basis.basic_value, top), shifted(basis.edge_weight, top)
    lowers, uppers = shifted(work.basic_lower, top), shifted(work.basic_upper, top)
    for at in range(start, end):
        i = etas.place[at]
        entry = etas.value[at] = column[i]
        etas.pivot[at], etas.earlier[at], etas.latest[i] = pivot, etas.latest[i], at
        moved, grown = value[i] + length * entry, entry * entry * norm
        grown = grown if grown > weight[i] else weight[i]
        value[i], weight[i] = moved, grown
        etas.urgency[i] = _urgency(moved, lowers[i], uppers[i], grown, signed(i))


@inner
def _reprice(shape: Shape, tableau: Tableau, sketch: Sketch, work: Work, pivots: int) -> None:
    """Compute the reduced costs, by running backwards through the etas."""
    top, left, m, n = shape
    etas, reduced, rows, cost = work.etas, work.basis.reduced, tableau.rows, work.etas.cost
    # The tableau's own reduced costs serve as the costs, so its basic variables cost nothing.
    vectors.copy(reduced, tableau.basis.reduced, left, n)
    for pivot in range(pivots):
        j = sketch.position[work.basis.basic[top + etas.row[pivot]]]
        cost[etas.row[pivot]] = reduced[j] if j >= 0 else 0.0
    for pivot in range(pivots - 1, -1, -1):
        total = 0.0
        for at in range(etas.start[pivot], etas.start[pivot + 1]):
            total += etas.value[at] * cost[etas.place[at]]
        cost[etas.row[pivot]] = -total * etas.inverse[pivot]
    for k in range(vectors.list_nonzeros(cost, m, NEGLIGIBLE, work.used)):
        price, line = cost[work.used[k]], top + work.used[k]
        for at in range(rows.start[line], rows.end[line]):
            reduced[rows.place[at]] += price * rows.value[at]
    # Those are by the tableau's positions. Move the ones whose variables have moved.
    for pivot in range(pivots):
        j = sketch.position[work.basis.nonbasic[etas.position[pivot]]]
        etas.inverse[pivot] = reduced[j] if j >= 0 else -cost[-1 - j]
    for pivot in range(pivots):
        reduced[etas.position[pivot]] = etas.inverse[pivot]
