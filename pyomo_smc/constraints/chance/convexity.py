"""Whether the laws and the structure prove that a probability is log-concave in the plan.

By Prekopa's theorem it is, if the rows define a convex set of plans, second stages and values of
a vector with a log-concave density. So lower limits must be convex in that vector, upper limits
concave, and no coefficient random.
"""

import numpy as np

from pyomo_smc.arrays import Bools, Ints
from pyomo_smc.laws.distribution import Distribution
from pyomo_smc.lp.parametric import Kind
from pyomo_smc.problem.formulas import Formulas
from pyomo_smc.problem.requirement import Requirement
from pyomo_smc.problem.terms import Call, weighted_sum
from pyomo_smc.sampling.design import Design

_RISING_CONVEX = (np.exp, np.maximum)
_RISING_CONCAVE = (np.log, np.log10, np.sqrt, np.minimum)


def is_log_concave(design: Design, requirement: Requirement) -> bool:
    """Whether the probability of a requirement is known to be log-concave."""
    program, blocks = design.program, design.blocks
    kind = program.slots.kind
    if requirement.service:
        linked = np.unique(blocks.rows.owner[requirement.rows])
        if np.any(program.second.integer & np.isin(blocks.columns.owner, linked)):
            return False
        involved = np.isin(blocks.slots.owner, linked) & (kind != Kind.COST)
    else:
        involved = np.isin(program.slots.row, requirement.rows)
    convex, concave = _of_formulas(program.slots.formulas, design.distribution)
    fitting = np.isin(kind, (Kind.ROW_LOWER, Kind.LOWER)) & convex
    fitting |= np.isin(kind, (Kind.ROW_UPPER, Kind.UPPER)) & concave
    equal = (kind == Kind.ROW_UPPER) & (program.twin_slots != np.arange(len(kind))) & convex
    if requirement.service and np.any(equal & ~fitting):
        fitting[equal] |= _sheds_excess(design, np.flatnonzero(equal))
    return bool(np.all(fitting[involved]))


def _sheds_excess(design: Design, limits: Ints) -> Bools:
    """Whether the equalities with these limits can be met wherever they can be exceeded.

    One column must lower the row without end, or all of them fall to zero, at no harm elsewhere.
    """
    program, laws = design.program, design.distribution
    second, slots, rows = program.second, program.slots, program.slots.row[limits]
    rising, falling = (second.matrix > 0).astype(float), (second.matrix < 0).astype(float)
    steady = np.ones(second.columns, dtype=bool)
    steady[slots.column[np.isin(slots.kind, (Kind.LOWER, Kind.UPPER))]] = False
    with_plan = np.diff(program.T.indptr) > 0
    with_plan[slots.row[slots.kind == Kind.T]] = True
    positive = ~with_plan & (falling.sum(axis=1) == 0) & (rising @ (second.lower < 0) == 0)
    idle = positive & (second.row_lower <= 0)
    idle[slots.row[slots.kind == Kind.ROW_LOWER]] = False
    floored, capped = np.isfinite(second.row_lower) & ~idle, np.isfinite(second.row_upper)
    # A column that only the equality itself holds back has one such row.
    may_fall = steady & (floored @ rising + capped @ falling == 1)
    may_rise = steady & (capped @ rising + floored @ falling == 1)
    endless = falling @ (may_rise & np.isinf(second.upper)) > 0
    endless |= rising @ (may_fall & np.isinf(second.lower)) > 0
    emptied = positive & (rising @ ~(may_fall & (second.lower == 0)) == 0)
    least = slots.formulas.ranges(laws.low, laws.high)[0, limits]
    return np.asarray(endless[rows] | (emptied[rows] & (least >= 0)))


def _of_formulas(formulas: Formulas, distribution: Distribution) -> Bools:
    """A row each for convex and concave, with a column for each formula."""
    entries, calls = formulas.entry_count, formulas.whole_plan.calls
    known = np.zeros((2, entries + len(formulas.calls)), dtype=bool)
    for source, positions in distribution.sources:
        known[:, positions] = source.curvature()
    for term, call in calls.items():
        known[:, term] = _of_call(call, known)
    doubtful = (~known[:, [*range(entries), *formulas.terms]]).T.astype(float)
    rising, falling = formulas.matrix > 0, formulas.matrix < 0
    return np.asarray((rising @ doubtful + falling @ doubtful[:, ::-1]).T == 0)


def _of_call(call: Call, known: Bools) -> tuple[bool, bool]:
    if call.function is weighted_sum:
        pairs = zip(call.arguments[1::2], call.arguments[2::2], strict=True)
        parts = [known[:: 1 if weight > 0 else -1, int(term)] for weight, term in pairs]
        return all(part[0] for part in parts), all(part[1] for part in parts)
    convex, concave = map(all, known[:, list(call.inputs)])
    if call.function is np.abs:
        return convex and concave, False
    return convex and call.function in _RISING_CONVEX, concave and call.function in _RISING_CONCAVE
