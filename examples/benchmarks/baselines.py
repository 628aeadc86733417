"""What a careful user would write without this package: a warm-started HiGHS loop.

The loop is given every advantage short of splitting the problem. One model is kept alive
with presolve off, so that each solve starts from the last basis. Everything that depends
on the draws is computed beforehand in NumPy, and only what changes is sent, in bulk.
"""

from collections.abc import Callable

import highspy
import numpy as np

from pyomo_smc.arrays import Floats, Ints
from pyomo_smc.lp.linear_program import LinearProgram
from pyomo_smc.lp.parametric import Kind
from pyomo_smc.problem.program import Program

Update = Callable[[int], object]


def highs_loop(program: Program, decision: Floats, draws: Floats) -> Floats:
    """Return the objective, in the user's sense, for each column of ``draws``.

    A draw whose second stage has no optimum gives NaN.
    """
    highs = loaded(program.second, program.T @ decision)
    updates = _updates(highs, program, decision, program.slots.formulas(draws))
    costs = np.full(draws.shape[1], np.nan)
    for draw in range(len(costs)):
        for update in updates:
            update(draw)
        highs.run()
        if highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
            costs[draw] = highs.getObjectiveValue()
    return program.sense * (costs + program.first.cost @ decision + program.constant)


def loaded(stage: LinearProgram, used: Floats) -> highspy.Highs:
    """Hand HiGHS a stage whose rows are already used up by this much."""
    lp = highspy.HighsLp()
    lp.num_col_, lp.num_row_ = stage.columns, stage.rows
    lp.col_cost_, lp.col_lower_, lp.col_upper_ = stage.cost, stage.lower, stage.upper
    lp.row_lower_, lp.row_upper_ = stage.row_lower - used, stage.row_upper - used
    W = stage.matrix.tocsc()
    lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_ = W.indptr, W.indices, W.data
    if stage.integer.any():
        lp.integrality_ = [highspy.HighsVarType(int(flag)) for flag in stage.integer]
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("presolve", "off")
    highs.passModel(lp)
    return highs


def _updates(
    highs: highspy.Highs, program: Program, decision: Floats, values: Floats
) -> list[Update]:
    """Prepare one call for each kind of thing that the draws change."""
    slots, stage = program.slots, program.second

    def changed(index: Ints, *kinds: Kind) -> Ints:
        return np.unique(index[np.isin(slots.kind, kinds)])

    def filled(fixed: Floats, kind: Kind, index: Ints, places: Ints) -> Floats:
        table, here = np.tile(fixed[places], (values.shape[1], 1)), slots.kind == kind
        table[:, np.searchsorted(places, index[here])] = values[here].T
        return table

    rows = changed(slots.row, Kind.ROW_LOWER, Kind.ROW_UPPER, Kind.T)
    used = np.tile((program.T @ decision)[rows], (values.shape[1], 1))
    for slot in np.flatnonzero(slots.kind == Kind.T):
        at = np.searchsorted(rows, slots.row[slot])
        used[:, at] += values[slot] * decision[slots.column[slot]]
    row_lower = filled(stage.row_lower, Kind.ROW_LOWER, slots.row, rows) - used
    row_upper = filled(stage.row_upper, Kind.ROW_UPPER, slots.row, rows) - used
    bounded = changed(slots.column, Kind.LOWER, Kind.UPPER)
    lower = filled(stage.lower, Kind.LOWER, slots.column, bounded)
    upper = filled(stage.upper, Kind.UPPER, slots.column, bounded)
    priced = changed(slots.column, Kind.COST)
    cost = filled(stage.cost, Kind.COST, slots.column, priced)

    def in_bulk(change: Callable[..., object], places: Ints, *tables: Floats) -> list[Update]:
        count, index = len(places), places.astype(np.int32)
        return [lambda draw: change(count, index, *(t[draw] for t in tables))] if count else []

    def coefficient(slot: int) -> Update:
        row, column = int(slots.row[slot]), int(slots.column[slot])
        return lambda draw: highs.changeCoeff(row, column, values[slot, draw])

    return [
        *in_bulk(highs.changeRowsBounds, rows, row_lower, row_upper),
        *in_bulk(highs.changeColsBounds, bounded, lower, upper),
        *in_bulk(highs.changeColsCost, priced, cost),
        *map(coefficient, np.flatnonzero(slots.kind == Kind.W).tolist()),
    ]
