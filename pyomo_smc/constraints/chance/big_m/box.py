"""Bounds on the columns that follow from the rows, one row at a time."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_smc.arrays import Floats
from pyomo_smc.constraints.chance.big_m.switched import Inequalities
from pyomo_smc.lp.builder import with_rows
from pyomo_smc.lp.linear_program import LinearProgram
from pyomo_smc.problem.intervals import RowSums, extreme_terms

_PASSES, _ROUNDING = 4, 1e-9


def highest_in_box(matrix: sparse.csr_array, lp: LinearProgram) -> Floats:
    """Return the most that each row can come to within the columns' bounds."""
    return _activity(matrix, lp.upper, lp.lower, np.inf).totals()


def narrowed(lp: LinearProgram) -> LinearProgram:
    """Return the program with bounds that its rows imply."""
    rows, lower, upper = Inequalities.of(lp), lp.lower.copy(), lp.upper.copy()
    column, rising = rows.matrix.indices, rows.matrix.data > 0
    for _ in range(_PASSES):
        ends = _ends(rows, lower, upper, -np.inf)
        room = _ROUNDING * (1 + np.abs(ends))
        np.minimum.at(upper, column[rising], ends[rising] + room[rising])
        np.maximum.at(lower, column[~rising], ends[~rising] - room[~rising])
        if np.any(lower > upper):
            return lp
    return replace(lp, lower=lower, upper=upper)


def without_slacks(lp: LinearProgram, switched: Inequalities, first: int) -> LinearProgram:
    """Turn each later column that costs nothing and stands in one row into room in that row."""
    entries = sparse.coo_array(lp.matrix)
    entries.eliminate_zeros()
    uses = np.bincount(np.append(entries.col, switched.matrix.indices), minlength=lp.columns)
    costless = (lp.cost == 0) & (lp.curvature == 0)
    slack = (uses == 1) & costless & ~lp.integer & (np.arange(lp.columns) >= first)
    gone, kept = (
        sparse.csr_array(
            (entries.data[some], (entries.row[some], entries.col[some])), entries.shape
        )
        for some in (slack[entries.col], ~slack[entries.col])
    )
    lower, upper = lp.row_lower - highest_in_box(gone, lp), lp.row_upper + highest_in_box(-gone, lp)
    return replace(lp, matrix=kept, row_lower=lower, row_upper=upper)


def without_waste(lp: LinearProgram, switched: Inequalities, first: int) -> LinearProgram:
    """Bound the columns after the ``first`` where going further helps no row and saves nothing.

    This is what limits a shortage Var. Some optimal response lies within the new bounds.
    """
    rows = Inequalities.of(lp) + switched
    column, rising = rows.matrix.indices, rows.matrix.data > 0
    enough = _ends(rows, lp.upper, lp.lower, np.inf)
    most, least = lp.lower.copy(), lp.upper.copy()
    np.maximum.at(most, column[~rising], enough[~rising])
    np.minimum.at(least, column[rising], enough[rising])
    curved, vertex = lp.curvature > 0, _vertices(lp)
    most[curved], least[curved] = (
        np.maximum(most, vertex)[curved],
        np.minimum(least, vertex)[curved],
    )
    most, least = (
        np.where(lp.integer, np.ceil(most), most),
        np.where(lp.integer, np.floor(least), least),
    )
    later = np.arange(lp.columns) >= first
    capped = later & (curved | (lp.cost >= 0)) & np.isinf(lp.upper) & np.isfinite(most)
    floored = later & (curved | (lp.cost <= 0)) & np.isinf(lp.lower) & np.isfinite(least) & ~capped
    return replace(
        lp, lower=np.where(floored, least, lp.lower), upper=np.where(capped, most, lp.upper)
    )


def within_cost(lp: LinearProgram, cutoff: float) -> LinearProgram:
    """Return a linear relaxation of the points that cost at most ``cutoff``.

    Squares are never negative, so the linear part is within the cutoff too. A curved column stays
    where its own parabola is no higher than the other columns' least costs leave room for.
    """
    lp = with_rows(lp, lp.cost[None], upper=cutoff)
    if not lp.curved:
        return lp
    lp, curved, vertex = narrowed(lp), lp.curvature > 0, _vertices(lp)
    linear = sparse.csr_array(np.where(curved, 0.0, -lp.cost)[None])
    room = max(cutoff + highest_in_box(linear, lp)[0] + lp.curvature @ vertex**2 / 2, 0.0)
    radius = np.full(lp.columns, np.inf)
    radius[curved] = np.sqrt(2 * room / lp.curvature[curved])
    lower, upper = np.maximum(lp.lower, vertex - radius), np.minimum(lp.upper, vertex + radius)
    return replace(lp, lower=lower, upper=upper)


def _vertices(lp: LinearProgram) -> Floats:
    """Where each curved column's own cost is least; zero for the other columns."""
    return np.divide(-lp.cost, lp.curvature, out=np.zeros(lp.columns), where=lp.curvature > 0)


def _ends(rows: Inequalities, if_rising: Floats, if_falling: Floats, infinity: float) -> Floats:
    """For each entry, where its column makes the row tight, with the others at these values."""
    activity = _activity(rows.matrix, if_rising, if_falling, infinity)
    ends: Floats = activity.remainders(rows.limit) / rows.matrix.data
    return ends


def _activity(
    matrix: sparse.csr_array, if_rising: Floats, if_falling: Floats, infinity: float
) -> RowSums:
    count, column = matrix.shape[0], matrix.indices
    terms = extreme_terms(matrix.data, if_rising[column], if_falling[column])
    return RowSums(np.arange(count).repeat(np.diff(matrix.indptr)), terms, count, infinity)
