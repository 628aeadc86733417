"""The integer columns that HiGHS's tolerances cannot be trusted with, and shrinking a big M.

HiGHS takes 1e-7 for a whole number, which times an M of 1e9 opens a closed gate. At the other
end, one unit of an integer that counts millions is worth less than its tolerance on prices.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_smc.arrays import Bools, Floats
from pyomo_smc.lp.builder import with_rows
from pyomo_smc.lp.linear_program import LinearProgram

# In scaled units, where quantities are near 1.
STEEP, FINE, MANY = 5e4, 1e-5, 1e6


def steep_entries(lp: LinearProgram) -> sparse.coo_array:
    """Return the big Ms: the large coefficients of integer columns that are not fixed."""
    entries = sparse.coo_array(lp.matrix)
    big = (lp.integer & (lp.lower < lp.upper))[entries.col] & (np.abs(entries.data) > STEEP)
    places = entries.row[big], entries.col[big]
    return sparse.coo_array((entries.data[big], places), shape=entries.shape)


def fine_units(lp: LinearProgram) -> Floats:
    """Return a better unit for each integer column of which one unit hardly counts; else 1."""
    entries, weight = sparse.coo_array(lp.matrix), np.zeros(lp.columns)
    mixed = (np.bincount(entries.row, ~lp.integer[entries.col], lp.rows) > 0)[entries.row]
    np.maximum.at(weight, entries.col[mixed], np.abs(entries.data[mixed]))
    weight = np.where(weight > 0, weight, np.abs(lp.cost))
    fine = lp.integer & (lp.upper - lp.lower > 1 / FINE) & (weight > 0) & (weight < FINE)
    # Half way, so that both one unit and its price stay above the tolerances.
    units: Floats = 2.0 ** np.round(-np.log2(np.where(fine, weight, 1.0)) / 2)
    return units


def gentler_units(lp: LinearProgram, most: float) -> Floats:
    """Return a unit for each column in which its big Ms are about ``most``, if they are more."""
    steep, largest = steep_entries(lp), np.full(lp.columns, most)
    np.maximum.at(largest, steep.col, np.abs(steep.data))
    units: Floats = 2.0 ** np.round(np.log2(most / largest))
    return units


def hazardous(lp: LinearProgram, above: float = STEEP) -> Bools:
    """Mark the integer columns that are fine, or have a coefficient ``above`` a steep one."""
    marked: Bools = fine_units(lp) > 1
    steep = steep_entries(lp)
    marked[steep.col[np.abs(steep.data) > above]] = True
    return marked


def without_fixed(lp: LinearProgram) -> LinearProgram:
    """Move the terms of fixed integer columns into the rows' limits."""
    fixed = lp.integer & (lp.lower == lp.upper)
    taken = lp.matrix @ np.where(fixed, lp.lower, 0.0)
    matrix = lp.matrix.copy()
    matrix.data[fixed[matrix.indices]] = 0.0
    matrix.eliminate_zeros()
    return replace(
        lp, matrix=matrix, row_lower=lp.row_lower - taken, row_upper=lp.row_upper - taken
    )


def gentle_part(lp: LinearProgram, cutoff: float) -> LinearProgram:
    """Return a linear relaxation, without the steep rows, of the points that beat a cutoff."""
    kept = np.setdiff1d(np.arange(lp.rows), steep_entries(lp).row)
    lower, upper = lp.row_lower[kept], lp.row_upper[kept]
    gentle = replace(lp.relaxed(), matrix=lp.matrix[kept], row_lower=lower, row_upper=upper)
    return with_rows(gentle, lp.cost[None], upper=cutoff + 1e-6 * (1 + abs(cutoff)))


def tightened(lp: LinearProgram, highest: Callable[[Floats], float]) -> LinearProgram:
    """Shrink each M to what the rest of its row can reach, given a form's ``highest`` value.

    With its steep columns counted from the ends at which it is tightest, a row reads
    ``rest - sum(M * steps) <= room``. One step then needs only to make it idle.
    """
    matrix, lower, upper = lp.matrix.copy(), lp.row_lower.copy(), lp.row_upper.copy()
    for i in np.unique(steep_entries(lp).row):
        if np.isfinite(lower[i]) == np.isfinite(upper[i]):
            continue
        sign, limits = (1.0, upper) if np.isfinite(upper[i]) else (-1.0, lower)
        span = slice(matrix.indptr[i], matrix.indptr[i + 1])
        columns, terms = matrix.indices[span], sign * matrix.data[span]
        ends = np.where(terms < 0, np.ceil(lp.lower[columns]), np.floor(lp.upper[columns]))
        big = lp.integer[columns] & (np.abs(terms) > STEEP) & np.isfinite(ends)
        room = sign * limits[i] - terms[big] @ ends[big]
        rest = np.bincount(columns[~big], terms[~big], lp.columns).astype(float)
        needed = 1.001 * max(highest(rest) - room, 0.0) + 1.0
        if np.any(np.abs(terms[big]) > needed):
            terms[big] = np.clip(terms[big], -needed, needed)
            matrix.data[span], limits[i] = sign * terms, sign * (room + terms[big] @ ends[big])
    return replace(lp, matrix=matrix, row_lower=lower, row_upper=upper)
