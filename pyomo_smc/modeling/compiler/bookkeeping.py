"""Columns that only add up others, such as a total cost. They decide nothing."""

import numpy as np
from scipy import sparse

from pyomo_smc.arrays import Bools, Floats
from pyomo_smc.laws.distribution import Distribution
from pyomo_smc.lp.parametric import Kind
from pyomo_smc.modeling.compiler.expressions.ranges import range_of
from pyomo_smc.problem.intervals import product
from pyomo_smc.problem.program import Program


def definitions(program: Program, candidates: Bools) -> dict[int, int]:
    """Find the columns that one equality defines, and only the equalities of others such use.

    Each comes with its row, and after the columns that this row uses.
    """
    lp, slots = program.second, program.slots
    equality = lp.row_lower == lp.row_upper
    sides = np.flatnonzero(slots.kind <= Kind.ROW_UPPER)
    equality[slots.row[sides]] = program.twin_slots[sides] != sides
    columns = np.setdiff1d(np.flatnonzero(candidates & ~lp.integer), slots.column)
    uses = sparse.csr_array(lp.matrix[:, columns] != 0)
    rows_of = [set(rows) for rows in uses.T.tolil().rows]
    found, waiting = [], list(range(len(columns)))
    while waiting:
        at = waiting.pop()
        if len(rows_of[at]) == 1 and equality[row := next(iter(rows_of[at]))]:
            found.append((int(columns[at]), row))
            for other in uses.indices[uses.indptr[row] : uses.indptr[row + 1]].tolist():
                rows_of[other].remove(row)
                waiting.append(other)
    return dict(reversed(found))


@np.errstate(invalid="ignore")
def binding(program: Program, laws: Distribution, defined: dict[int, int]) -> Bools:
    """Tell which defined columns have a bound that does not follow from those of the others."""
    lp, slots, values = program.second, program.slots, _slot_ranges(program, laws)
    vector = program.recourse.vector
    low, high = vector(Kind.LOWER, values[0]), vector(Kind.UPPER, values[1])
    limits = np.array([vector(Kind.ROW_LOWER, end) for end in values])
    ranges, found = np.array([low, high]), np.zeros(lp.columns, dtype=bool)
    for column, row in defined.items():
        fixed, random = lp.matrix[[row]], (slots.kind == Kind.W) & (slots.row == row)
        own = fixed.indices == column
        rest = product(fixed.data[None, ~own], ranges[:, fixed.indices[~own]]).sum(axis=1)
        rest += product(values[:, random], ranges[:, slots.column[random]]).sum(axis=1)
        sums = limits[:, row] - rest[::-1]
        sums = np.where(np.isnan(sums), (-np.inf, np.inf), sums)
        ranges[:, column] = np.sort(sums / fixed.data[own])
        found[column] = ranges[0, column] < low[column] or ranges[1, column] > high[column]
    return found


def _slot_ranges(program: Program, laws: Distribution) -> Floats:
    """Return a row with the least value of each slot, and one with the greatest."""
    formulas = program.slots.formulas
    known = list(zip(laws.low.tolist(), laws.high.tolist(), strict=True))
    for call in formulas.calls:
        known.append(range_of(call, known))
    ends = np.array(known)[[*range(formulas.entry_count), *formulas.terms]]
    up, down = formulas.matrix.maximum(0), formulas.matrix.minimum(0)
    ranges: Floats = (up @ ends + down @ ends[:, ::-1]).T + formulas.offset
    return ranges
