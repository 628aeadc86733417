"""Building a block's tableau, and reading its rows and columns after some pivots."""

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.lp.kernel.jit import inner, shifted, step
from pyomo_smc.lp.kernel.storage import LINE, Data, Layout, Lines, Tableau, Trail, Work
from pyomo_smc.lp.kernel.vectors import FREE, subtract, subtract_three

NEGLIGIBLE = 1e-12
_SINGULAR = 1e-8
_PERTURBATION = 2e-7
GOLDEN = 0.6180339887498949


@inner
def padded(count: int) -> int:
    """Round a length up to whole cache lines."""
    return (count + LINE - 1) & -LINE


@step
def fetch(
    lines: Lines,
    first: int,
    count: int,
    own: Floats,
    line: int,
    across: int,
    other: Floats,
    inverse: Floats,
    pivots: int,
    start: int,
) -> Floats:
    """Write the current state of a row or column after the last one in its trail.

    ``own`` holds vectors of ``count`` entries, for the positions from ``first`` on. ``other``
    holds vectors of ``across`` entries, for those from ``start``, of which ``line`` is one.
    """
    vector = shifted(own, pivots * padded(count))
    for k in range(count):
        vector[k] = 0.0
    for at in range(lines.start[start + line], lines.end[start + line]):
        vector[lines.place[at] - first] = lines.value[at]
    waiting, a, x, b, y = 0, 0.0, own, 0.0, own
    for pivot in range(pivots):
        if abs(other[pivot * padded(across) + line]) > NEGLIGIBLE:
            c, z = (
                other[pivot * padded(across) + line] * inverse[pivot],
                shifted(own, pivot * padded(count)),
            )
            waiting += 1
            if waiting == 3:
                subtract_three(vector, a, x, b, y, c, z, count)
                waiting = 0
            a, x, b, y = b, y, c, z
    if waiting == 2:
        subtract_three(vector, a, x, b, y, 0.0, y, count)
    elif waiting == 1:
        subtract(vector, b, y, count)
    return vector


@inner
def extent(layout: Layout, block: int) -> tuple[int, int, int, int]:
    """Return a block's first row and column positions, and its height and width."""
    top, left = layout.row_start[block], layout.column_start[block]
    return top, left, layout.row_start[block + 1] - top, layout.column_start[block + 1] - left


@inner
def row_of(
    shape: tuple[int, int, int, int], tableau: Tableau, trail: Trail, pivots: int, r: int
) -> Floats:
    """Return row ``r`` of a block after some pivots."""
    top, left, m, n = shape
    return fetch(tableau.rows, left, n, trail.rows, r, m, trail.columns, trail.inverse, pivots, top)


@inner
def column_of(
    shape: tuple[int, int, int, int], tableau: Tableau, trail: Trail, pivots: int, q: int
) -> Floats:
    """Return column ``q`` of a block after some pivots."""
    top, left, m, n = shape
    lines = tableau.columns
    return fetch(lines, top, m, trail.columns, q, n, trail.rows, trail.inverse, pivots, left)


@step
def rebuild(layout: Layout, data: Data, block: int, work: Work, tableau: Tableau) -> None:
    """Compute the tableau of the basis in ``work`` from W. Slacks mend a singular basis."""
    _eliminate(layout, data, block, work, tableau)
    _compress(layout, block, work, tableau)
    _price(layout, data, block, work, tableau)


@step
def _eliminate(layout: Layout, data: Data, block: int, work: Work, tableau: Tableau) -> None:
    """Gauss-Jordan elimination with partial pivoting, in a dense array stored by column."""
    top, left, m, n = extent(layout, block)
    dense, basis, wanted, nonzero = work.dense, tableau.basis, work.dual, work.nonzero
    first_row = layout.columns + top
    for at in range(m * n):
        dense[at] = 0.0
    # `wanted` is 0 for a variable that is to be basic, and otherwise the side it rests on.
    for i in range(m):
        wanted[work.basis.basic[top + i]] = 0.0
        basis.basic[top + i] = first_row + i
    for j in range(n):
        wanted[work.basis.nonbasic[left + j]] = -1.0 if work.basis.move[left + j] < 0 else 1.0
        basis.nonbasic[left + j] = left + j
        for at in range(layout.w_start[left + j], layout.w_start[left + j + 1]):
            dense[j * m + layout.w_row[at] - top] = data.w_value[at]
    for q in range(n):
        if wanted[left + q] != 0.0:
            continue
        r, largest, count = -1, _SINGULAR, 0
        for i in range(m):
            size = abs(dense[q * m + i])
            if size > NEGLIGIBLE:
                nonzero[count] = i
                count += 1
                if size > largest and wanted[basis.basic[top + i]] != 0.0:
                    r, largest = i, size
        if r < 0:
            continue
        p = dense[q * m + r]
        for j in range(n):
            if dense[j * m + r] != 0.0 and j != q:
                factor = dense[j * m + r] / p
                for at in range(count):
                    dense[j * m + nonzero[at]] -= factor * dense[q * m + nonzero[at]]
                dense[j * m + r] = -factor
        for at in range(count):
            dense[q * m + nonzero[at]] /= p
        dense[q * m + r] = 1.0 / p
        basis.nonbasic[left + q] = basis.basic[top + r]
        basis.basic[top + r] = left + q


@step
def _compress(layout: Layout, block: int, work: Work, tableau: Tableau) -> None:
    top, bottom = layout.row_start[block], layout.row_start[block + 1]
    left, right = layout.column_start[block], layout.column_start[block + 1]
    rows, columns = tableau.rows, tableau.columns
    for i in range(top, bottom):
        rows.end[i] = 0
    end, at = layout.tableau_start[block], 0
    for j in range(left, right):
        columns.start[j] = end
        for i in range(top, bottom):
            if abs(work.dense[at]) > NEGLIGIBLE:
                columns.place[end], columns.value[end] = i, work.dense[at]
                rows.end[i] += 1
                end += 1
            at += 1
        columns.end[j] = end
    end = layout.tableau_start[block]
    for i in range(top, bottom):
        rows.start[i] = end
        end += rows.end[i]
        rows.end[i] = rows.start[i]
    for j in range(left, right):
        for entry in range(columns.start[j], columns.end[j]):
            row = columns.place[entry]
            rows.place[rows.end[row]], rows.value[rows.end[row]] = j, columns.value[entry]
            rows.end[row] += 1


@step
def _price(layout: Layout, data: Data, block: int, work: Work, tableau: Tableau) -> None:
    """Compute values, reduced costs and edge weights, resting each variable on its best side."""
    basis, columns = tableau.basis, tableau.columns
    for i in range(layout.row_start[block], layout.row_start[block + 1]):
        basis.basic_value[i], basis.edge_weight[i] = 0.0, 1.0
        tableau.cost[basis.basic[i]] = data.cost[basis.basic[i]]
    for j in range(layout.column_start[block], layout.column_start[block + 1]):
        variable = basis.nonbasic[j]
        lower, upper = data.lower[variable], data.upper[variable]
        reduced = tableau.cost[variable] = data.cost[variable]
        for at in range(columns.start[j], columns.end[j]):
            reduced += columns.value[at] * data.cost[basis.basic[columns.place[at]]]
        leaning = reduced if abs(reduced) > NEGLIGIBLE else work.dual[variable]
        if lower == -np.inf and upper == np.inf:
            move, value = FREE, 0.0
        elif lower == -np.inf or (upper < np.inf and leaning < 0.0):
            move, value = -1.0, upper
        else:
            move, value = 1.0, lower
        nudge = _PERTURBATION * (1.0 + (variable * GOLDEN) % 1.0)
        basis.move[j], basis.nonbasic_value[j], basis.reduced[j] = move, value, reduced
        basis.guide[j] = 0.0 if move == FREE else move * (max(move * reduced, 0.0) + nudge)
        for at in range(columns.start[j], columns.end[j]):
            basis.basic_value[columns.place[at]] += columns.value[at] * value
            if lower < upper:
                basis.edge_weight[columns.place[at]] += columns.value[at] ** 2
