"""Solving one block for one draw: dual pivots to feasibility, then primal ones to optimality."""

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.lp.kernel import vectors
from pyomo_smc.lp.kernel.jit import bits, inner, number, shifted, signed, step
from pyomo_smc.lp.kernel.storage import MAX_PIVOTS, Data, Layout, Tableau, Work
from pyomo_smc.lp.kernel.tableau import column_of, extent, row_of
from pyomo_smc.lp.kernel.vectors import FREE
from pyomo_smc.lp.status import FEASIBILITY, INFEASIBLE, OPTIMAL, UNSETTLED

Shape = tuple[int, int, int, int]

SMALLEST_PIVOT = 1e-7
_RESIDUAL = 2e-9


@step
def solve(layout: Layout, data: Data, block: int, tableau: Tableau, work: Work) -> tuple[int, int]:
    """Return a verified status and the number of pivots.

    If it is optimal, ``work.primal`` and ``work.dual`` hold each variable's value and
    reduced cost.
    """
    if not _restart(layout, data, block, tableau, work):
        return INFEASIBLE, 0
    shape = extent(layout, block)
    status, pivots = _dual_simplex(shape, data, tableau, work)
    if status == OPTIMAL:
        status, pivots = _primal_simplex(shape, data, tableau, work, pivots)
    if status != UNSETTLED and not verified(layout, data, block, work, status):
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
        crossed |= data.lower[variable] > data.upper[variable] + FEASIBILITY
    for j in range(left, right):
        variable = basis.nonbasic[j] = origin.nonbasic[j]
        lower, upper, move = data.lower[variable], data.upper[variable], origin.move[j]
        value, guide = lower if move > 0.0 else upper, origin.guide[j]
        if move == FREE or abs(value) == np.inf:
            # A bound may have come or gone. The primal pivots make up for the change of guide.
            move = 1.0 if lower > -np.inf else -1.0 if upper < np.inf else FREE
            value, guide = 0.0 if move == FREE else lower if move > 0.0 else upper, 0.0
        basis.nonbasic_value[j], basis.move[j] = value, move if lower < upper else 0.0
        basis.reduced[j], basis.guide[j] = origin.reduced[j], guide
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
    return not crossed


@inner
def _dual_simplex(shape: Shape, data: Data, tableau: Tableau, work: Work) -> tuple[int, int]:
    top, left, m, n = shape
    basis = work.basis
    value, weight = shifted(basis.basic_value, top), shifted(basis.edge_weight, top)
    lower, upper = shifted(work.basic_lower, top), shifted(work.basic_upper, top)
    guide, move = shifted(basis.guide, left), shifted(basis.move, left)
    pivots = signed(0)
    for _ in range(min(MAX_PIVOTS, 50 + 5 * (m + n))):
        r = vectors.most_infeasible(value, lower, upper, weight, m)
        if r < 0:
            return OPTIMAL, pivots
        rising = value[r] < lower[r]
        target = lower[r] if rising else upper[r]
        row = row_of(shape, tableau, work.trail, pivots, r)
        q = vectors.entering(row, 1.0 if rising else -1.0, guide, move, n)
        if q >= 0 and abs(row[q]) > SMALLEST_PIVOT:
            column = column_of(shape, tableau, work.trail, pivots, q)
            _exchange(shape, data, work, pivots, r, q, target, row, column)
            pivots += 1
        elif abs(target - value[r]) <= FEASIBILITY:
            value[r] = target
        else:
            _record_ray(shape, work, r, row)
            return (UNSETTLED if q >= 0 else INFEASIBLE), pivots
    return UNSETTLED, pivots


@inner
def _primal_simplex(
    shape: Shape, data: Data, tableau: Tableau, work: Work, pivots: int
) -> tuple[int, int]:
    top, left, m, n = shape
    basis, value = work.basis, shifted(work.basis.basic_value, top)
    lower, upper = shifted(work.basic_lower, top), shifted(work.basic_upper, top)
    reduced, move = shifted(basis.reduced, left), shifted(basis.move, left)
    for _ in range(min(MAX_PIVOTS, 50 + 5 * (m + n)) - pivots):
        q = vectors.most_attractive(reduced, move, n)
        if q < 0:
            return OPTIMAL, pivots
        direction = 1.0 if reduced[q] < 0.0 else -1.0
        column = column_of(shape, tableau, work.trail, pivots, q)
        r, longest = vectors.leaving(column, direction, value, lower, upper, m)
        low, high = data.lower[basis.nonbasic[left + q]], data.upper[basis.nonbasic[left + q]]
        if high - low <= longest and high - low < np.inf:
            vectors.subtract(value, direction * (low - high), column, m)
            move[q], basis.nonbasic_value[left + q] = -direction, high if direction > 0 else low
        elif r >= 0 and abs(column[r]) > SMALLEST_PIVOT:
            target = upper[r] if direction * column[r] > 0.0 else lower[r]
            row = row_of(shape, tableau, work.trail, pivots, r)
            _exchange(shape, data, work, pivots, r, q, target, row, column)
            pivots += 1
        else:
            break
    return UNSETTLED, pivots


@inner
def _exchange(
    shape: Shape,
    data: Data,
    work: Work,
    pivots: int,
    r: int,
    q: int,
    target: float,
    row: Floats,
    column: Floats,
) -> None:
    """Pivot on the entry p at (r, q), so that the leaving variable rests at ``target``.

    That subtracts (column + e_r)(row - e_q) / p from the tableau.
    """
    top, left, m, n = shape
    basis, inverse = work.basis, 1.0 / row[q]
    reduced, guide = shifted(basis.reduced, left), shifted(basis.guide, left)
    value, weight = shifted(basis.basic_value, top), shifted(basis.edge_weight, top)
    move = shifted(basis.move, left)
    true_step = reduced[q] * inverse
    guide_step = guide[q] * inverse if guide[q] * move[q] > 0.0 else 0.0
    if true_step != 0.0:
        vectors.subtract(reduced, true_step, row, n)
    vectors.subtract(guide, guide_step, row, n)
    reduced[q], guide[q] = true_step, guide_step

    # Devex weights, renewed from the exact norm of the row at hand.
    norm = (1.0 + vectors.squared_norm(row, move, n)) * inverse * inverse
    length = (target - value[r]) * inverse
    for i in range(m):
        value[i] += length * column[i]
        grown = column[i] * column[i] * norm
        weight[i] = grown if grown > weight[i] else weight[i]
    value[r], weight[r] = basis.nonbasic_value[left + q] + length, norm

    entering, lower, upper = basis.nonbasic[left + q], work.basic_lower, work.basic_upper
    basis.nonbasic[left + q], basis.nonbasic_value[left + q] = basis.basic[top + r], target
    move[q] = 0.0 if lower[top + r] >= upper[top + r] else 1.0 if target == lower[top + r] else -1.0
    basis.basic[top + r] = entering
    lower[top + r], upper[top + r] = data.lower[entering], data.upper[entering]
    row[q] -= 1.0
    column[r] += 1.0
    work.trail.inverse[pivots] = inverse


@inner
def _record_ray(shape: Shape, work: Work, r: int, row: Floats) -> None:
    """Store the row that proves infeasibility where the reduced costs would go."""
    top, left, m, n = shape
    for j in range(n):
        work.dual[work.basis.nonbasic[left + j]] = row[j]
    for i in range(m):
        work.dual[work.basis.basic[top + i]] = -1.0 if i == r else 0.0


@step
def verified(layout: Layout, data: Data, block: int, work: Work, status: int) -> bool:
    """Check the primal and dual solution, or the ray, against W itself."""
    basis, primal, dual, residual = work.basis, work.primal, work.dual, work.residual
    top, left, m, n = extent(layout, block)
    first_row, optimal = layout.columns, status == OPTIMAL
    for j in range(left, left + n):
        variable = basis.nonbasic[j]
        primal[variable] = basis.nonbasic_value[j]
        if optimal:
            dual[variable] = basis.reduced[j]
    for i in range(top, top + m):
        variable = basis.basic[i]
        primal[variable] = basis.basic_value[i]
        if optimal:
            dual[variable] = 0.0
    faults, largest = 0, 0
    for i in range(top, top + m):
        value, residual[i] = basis.basic_value[i], 0.0
        largest = max(largest, bits(abs(value)))
        within = max(work.basic_lower[i] - value, value - work.basic_upper[i]) <= FEASIBILITY
        faults += optimal & (not within)
    for k in range(vectors.list_nonzeros(shifted(primal, left), n, 0.0, work.used)):
        j = left + work.used[k]
        value = primal[j]
        for at in range(layout.w_start[j], layout.w_start[j + 1]):
            residual[layout.w_row[at]] += data.w_value[at] * value
    allowed = _RESIDUAL * max(1.0, 1e-3 * number(largest))
    for i in range(top, top + m):
        faults += not abs(residual[i] - primal[first_row + i]) <= allowed
    return not faults and _prices_fit(layout, data, block, work, 1.0 if optimal else 0.0)


@inner
def _prices_fit(layout: Layout, data: Data, block: int, work: Work, weight: float) -> bool:
    """Whether the rows' prices give the columns' reduced costs, if costs have this weight."""
    top, left, m, n = extent(layout, block)
    error, prices = work.error, shifted(work.dual, layout.columns)
    for j in range(left, left + n):
        error[j] = weight * data.cost[j] - work.dual[j]
    for k in range(vectors.list_nonzeros(shifted(prices, top), m, 0.0, work.used)):
        i = top + work.used[k]
        price = prices[i]
        for at in range(layout.by_row_start[i], layout.by_row_start[i + 1]):
            error[layout.by_row_column[at]] -= data.w_value[layout.by_row_entry[at]] * price
    # An error is allowed in proportion to the terms that it came from.
    for k in range(vectors.list_nonzeros(shifted(error, left), n, _RESIDUAL, work.used)):
        j = left + work.used[k]
        scale = 1.0 + weight * abs(data.cost[j])
        for at in range(layout.w_start[j], layout.w_start[j + 1]):
            scale += abs(data.w_value[at] * prices[layout.w_row[at]])
        if not abs(error[j]) <= _RESIDUAL * scale:
            return False
    return True
