"""Solving one block for one draw: dual pivots to feasibility, then primal ones to optimality."""

import numpy as np

from pyomo_smc.recourse.kernel.jit import counter, index, inner, signed, step
from pyomo_smc.recourse.kernel.storage import MAX_PIVOTS, Data, Layout, Tableau, Work
from pyomo_smc.recourse.kernel.tableau import FREE, fetch, keep
from pyomo_smc.recourse.status import FEASIBILITY, INFEASIBLE, OPTIMAL, UNSETTLED

TOLERANCE = 1e-9
_SMALLEST_PIVOT = 1e-7
_RESIDUAL = 2e-9


@step
def solve(layout: Layout, data: Data, block: int, tableau: Tableau, work: Work) -> tuple[int, int]:
    """Return a verified status and the number of pivots.

    If it is optimal, ``work.primal`` and ``work.dual`` hold each variable's value and
    reduced cost.
    """
    if not _restart(layout, data, block, tableau, work):
        return INFEASIBLE, 0
    status, pivots = _dual_simplex(layout, data, block, tableau, work)
    if status == OPTIMAL:
        status, pivots = _primal_simplex(layout, data, block, tableau, work, pivots)
    if status != UNSETTLED and not _verified(layout, data, block, work, status == OPTIMAL):
        status = UNSETTLED
    return status, pivots


@inner
def _restart(layout: Layout, data: Data, block: int, tableau: Tableau, work: Work) -> bool:
    """Go back to the tableau's basis, with this draw's data. False if two bounds cross."""
    origin, basis, columns, rows = tableau.basis, work.basis, tableau.columns, tableau.rows
    top, bottom = layout.row_start[block], layout.row_start[block + 1]
    left, right = layout.column_start[block], layout.column_start[block + 1]
    crossed = False
    for i in range(top, bottom):
        variable = basis.basic[i] = origin.basic[i]
        basis.basic_value[i], basis.edge_weight[i] = origin.basic_value[i], origin.edge_weight[i]
        work.basic_lower[i], work.basic_upper[i] = data.lower[variable], data.upper[variable]
        work.column_trail.head[i] = 0
        crossed |= data.lower[variable] > data.upper[variable] + FEASIBILITY
    for j in range(left, right):
        variable = basis.nonbasic[j] = origin.nonbasic[j]
        lower, upper, move = data.lower[variable], data.upper[variable], origin.move[j]
        value = 0.0 if move == FREE else lower if move > 0.0 else upper
        basis.nonbasic_value[j], basis.move[j] = value, move if lower < upper else 0.0
        basis.reduced[j], basis.guide[j] = origin.reduced[j], origin.guide[j]
        work.row_trail.head[j] = 0
        crossed |= lower > upper + FEASIBILITY
        change = value - origin.nonbasic_value[j]
        if change != 0.0:
            for at in range(columns.start[j], columns.end[j]):
                basis.basic_value[columns.place[at]] += change * columns.value[at]
    if layout.random_costs[block]:
        for j in range(left, right):
            basis.reduced[j] += data.cost[basis.nonbasic[j]] - tableau.cost[basis.nonbasic[j]]
        for i in range(top, bottom):
            change = data.cost[basis.basic[i]] - tableau.cost[basis.basic[i]]
            if change != 0.0:
                for at in range(rows.start[i], rows.end[i]):
                    basis.reduced[rows.place[at]] += change * rows.value[at]
    for i in range(top, bottom):
        _rate(work, index(i))
    return not crossed


@inner
def _rate(work: Work, i: int) -> None:
    value = work.basis.basic_value[i]
    excess = max(work.basic_lower[i] - value, value - work.basic_upper[i])
    work.merit[i] = excess * excess / work.basis.edge_weight[i] if excess > TOLERANCE else 0.0


@inner
def _has_room(work: Work, pivots: int, limit: int) -> bool:
    used = max(work.row_trail.start[pivots], work.column_trail.start[pivots])
    return bool(pivots < min(limit, MAX_PIVOTS) and used < work.row_trail.room)


@inner
def _pivot_limit(layout: Layout, block: int) -> int:
    rows = signed(layout.row_start[block + 1]) - signed(layout.row_start[block])
    columns = signed(layout.column_start[block + 1]) - signed(layout.column_start[block])
    return int(50 + 5 * (rows + columns))


@inner
def _dual_simplex(
    layout: Layout, data: Data, block: int, tableau: Tableau, work: Work
) -> tuple[int, int]:
    basis, row, column = work.basis, work.row_trail, work.column_trail
    pivots, limit = signed(0), _pivot_limit(layout, block)
    while _has_room(work, pivots, limit):
        r, best = index(0), 0.0
        for i in range(layout.row_start[block], layout.row_start[block + 1]):
            if work.merit[i] > best:
                r, best = index(i), work.merit[i]
        if best == 0.0:
            return OPTIMAL, pivots
        rising = basis.basic_value[r] < work.basic_lower[r]
        target = work.basic_lower[r] if rising else work.basic_upper[r]
        row_end = fetch(tableau.rows, r, row, column, pivots)
        chosen, doubtful = _entering(work, pivots, row_end, 1.0 if rising else -1.0)
        if chosen:
            q, p = row.place[chosen], row.value[chosen]
            column_end = fetch(tableau.columns, q, column, row, pivots)
            _exchange(data, work, pivots, r, q, p, target, row_end, column_end)
            pivots += 1
        elif abs(target - basis.basic_value[r]) <= FEASIBILITY:
            work.merit[r] = 0.0
        else:
            _record_ray(layout, block, work, pivots, r, row_end)
            return (UNSETTLED if doubtful else INFEASIBLE), pivots
    return UNSETTLED, pivots


@inner
def _entering(work: Work, pivots: int, end: int, direction: float) -> tuple[int, bool]:
    """Harris's ratio test. Return the chosen entry of the row (0 if none), and whether
    one was passed over only for being small."""
    basis, row, candidates = work.basis, work.row_trail, work.candidates
    count = counter(0)
    for at in range(row.start[pivots], index(end)):
        move = basis.move[row.place[at]]
        candidates[count] = at
        count += counter((direction * row.value[at] * move > TOLERANCE) | (move == FREE))
    longest = np.inf
    for k in range(count):
        j, size = row.place[candidates[k]], abs(row.value[candidates[k]])
        longest = min(longest, (max(basis.guide[j] * basis.move[j], 0.0) + TOLERANCE) / size)
    chosen, largest = 0, _SMALLEST_PIVOT
    for k in range(count):
        j, size = row.place[candidates[k]], abs(row.value[candidates[k]])
        if (basis.guide[j] * basis.move[j] <= longest * size) & (size > largest):
            chosen, largest = candidates[k], size
    return chosen, bool(count > 0)


@inner
def _exchange(
    data: Data,
    work: Work,
    pivots: int,
    r: int,
    q: int,
    p: float,
    target: float,
    row_end: int,
    column_end: int,
) -> None:
    """Pivot on the entry p at (r, q), so that the leaving variable rests at ``target``."""
    basis, row, column = work.basis, work.row_trail, work.column_trail
    true_step, guide_step = basis.reduced[q] / p, basis.guide[q] / p
    if basis.guide[q] * basis.move[q] < 0.0:
        guide_step = 0.0
    norm = 1.0
    for at in range(row.start[pivots], index(row_end)):
        j, value = row.place[at], row.value[at]
        basis.reduced[j] -= true_step * value
        basis.guide[j] -= guide_step * value
        norm += (value * basis.move[j]) ** 2
    basis.reduced[q], basis.guide[q] = true_step, guide_step

    length, norm = (target - basis.basic_value[r]) / p, norm / (p * p)
    for at in range(column.start[pivots], index(column_end)):
        i, value = column.place[at], column.value[at]
        basis.basic_value[i] += length * value
        basis.edge_weight[i] = max(basis.edge_weight[i], value * value * norm)
        _rate(work, i)

    entering, leaving = basis.nonbasic[q], basis.basic[r]
    basis.basic[r], basis.nonbasic[q] = entering, leaving
    basis.basic_value[r], basis.nonbasic_value[q] = basis.nonbasic_value[q] + length, target
    lower, upper = work.basic_lower[r], work.basic_upper[r]
    basis.move[q] = 0.0 if lower >= upper else 1.0 if target == lower else -1.0
    work.basic_lower[r], work.basic_upper[r] = data.lower[entering], data.upper[entering]
    basis.edge_weight[r] = norm
    _rate(work, r)
    keep(row, pivots, row_end, q, -1.0, 1.0 / p)
    keep(column, pivots, column_end, r, 1.0, 1.0)


@inner
def _primal_simplex(
    layout: Layout, data: Data, block: int, tableau: Tableau, work: Work, pivots: int
) -> tuple[int, int]:
    basis, row, column = work.basis, work.row_trail, work.column_trail
    limit = _pivot_limit(layout, block)
    for _ in range(limit):
        q, best = index(0), TOLERANCE
        for j in range(layout.column_start[block], layout.column_start[block + 1]):
            move = basis.move[j]
            gain = abs(basis.reduced[j]) if move == FREE else -move * basis.reduced[j]
            if gain > best:
                q, best = index(j), gain
        if best == TOLERANCE:
            return OPTIMAL, pivots
        if not _has_room(work, pivots, limit):
            break
        direction = 1.0 if basis.reduced[q] < 0.0 else -1.0
        column_end = fetch(tableau.columns, q, column, row, pivots)
        chosen, longest = _leaving(work, pivots, column_end, direction)
        lower, upper = data.lower[basis.nonbasic[q]], data.upper[basis.nonbasic[q]]
        if upper - lower <= longest and upper - lower < np.inf:
            change = direction * (upper - lower)
            for at in range(column.start[pivots], index(column_end)):
                basis.basic_value[column.place[at]] += change * column.value[at]
            basis.move[q], basis.nonbasic_value[q] = -direction, upper if change > 0 else lower
        elif chosen:
            r, p = column.place[chosen], column.value[chosen]
            target = work.basic_upper[r] if direction * p > 0.0 else work.basic_lower[r]
            row_end = fetch(tableau.rows, r, row, column, pivots)
            _exchange(data, work, pivots, r, q, p, target, row_end, column_end)
            pivots += 1
        else:
            break
    return UNSETTLED, pivots


@inner
def _leaving(work: Work, pivots: int, end: int, direction: float) -> tuple[int, float]:
    """Harris's ratio test. Return the chosen entry of the column (0 if none) and the step."""
    column, longest = work.column_trail, np.inf
    for at in range(column.start[pivots], index(end)):
        rate = direction * column.value[at]
        if abs(rate) > TOLERANCE:
            longest = min(longest, (_room(work, column.place[at], rate) + TOLERANCE) / abs(rate))
    chosen, largest = 0, _SMALLEST_PIVOT
    if longest < np.inf:
        for at in range(column.start[pivots], index(end)):
            rate = direction * column.value[at]
            if abs(rate) > largest and _room(work, column.place[at], rate) <= longest * abs(rate):
                chosen, largest = signed(at), abs(rate)
    return chosen, longest


@inner
def _room(work: Work, i: int, rate: float) -> float:
    value = work.basis.basic_value[i]
    return float(max(work.basic_upper[i] - value if rate > 0 else value - work.basic_lower[i], 0))


@inner
def _record_ray(layout: Layout, block: int, work: Work, pivots: int, r: int, end: int) -> None:
    """Store the row that proves infeasibility where the reduced costs would go."""
    basis, row = work.basis, work.row_trail
    for j in range(layout.column_start[block], layout.column_start[block + 1]):
        work.dual[basis.nonbasic[j]] = 0.0
    for i in range(layout.row_start[block], layout.row_start[block + 1]):
        work.dual[basis.basic[i]] = -1.0 if i == r else 0.0
    for at in range(row.start[pivots], index(end)):
        work.dual[basis.nonbasic[row.place[at]]] = row.value[at]


@inner
def _verified(layout: Layout, data: Data, block: int, work: Work, optimal: bool) -> bool:
    """Check the primal and dual solution, or the ray, against W itself."""
    basis, primal, dual, residual = work.basis, work.primal, work.dual, work.residual
    top, bottom = layout.row_start[block], layout.row_start[block + 1]
    left, right = layout.column_start[block], layout.column_start[block + 1]
    first_row = index(layout.columns)
    sound, size = True, 1.0
    for j in range(left, right):
        primal[basis.nonbasic[j]] = basis.nonbasic_value[j]
        if optimal:
            dual[basis.nonbasic[j]] = basis.reduced[j]
    for i in range(top, bottom):
        value = primal[basis.basic[i]] = basis.basic_value[i]
        residual[i], size = 0.0, max(size, 1e-3 * abs(value))
        if optimal:
            dual[basis.basic[i]] = 0.0
            sound &= max(work.basic_lower[i] - value, value - work.basic_upper[i]) <= FEASIBILITY
    for j in range(left, right):
        cost = data.cost[j] if optimal else 0.0
        error, scale, value = cost - dual[j], 1.0 + abs(cost), primal[j]
        for at in range(layout.w_start[j], layout.w_start[j + 1]):
            i = layout.w_row[at]
            term = data.w_value[at] * dual[first_row + i]
            error, scale = error - term, scale + abs(term)
            residual[i] += data.w_value[at] * value
        sound &= abs(error) <= _RESIDUAL * scale
    for i in range(top, bottom):
        sound &= abs(residual[i] - primal[first_row + i]) <= _RESIDUAL * size
    return bool(sound)
