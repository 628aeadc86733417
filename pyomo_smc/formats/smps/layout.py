"""How a two-stage program is laid out as the one linear program of a core file."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pyomo_smc.arrays import Floats, Ints
from pyomo_smc.formats.mps.writer import split_rows, with_legal_names
from pyomo_smc.formats.smps.positions import Position
from pyomo_smc.lp.linear_program import LinearProgram
from pyomo_smc.lp.parametric import Kind
from pyomo_smc.problem.formulas import Formulas
from pyomo_smc.problem.program import Program


@dataclass(frozen=True)
class Layout:
    """A core problem, and the positions in it that each slot of the program fills.

    Attributes
    ----------
    starts
        The first column and row of each period.
    positions
        For each slot: none for the upper side of an equality, and two for a coefficient
        of a row that was split.
    """

    lp: LinearProgram
    objective: str
    starts: tuple[tuple[str, str], tuple[str, str]]
    positions: list[list[Position]]


def written_formulas(program: Program) -> Formulas:
    """Return the slots as a file holds them, with costs in the user's sense."""
    return program.slots.formulas.times(signs(program))


def written_slots(program: Program) -> Ints:
    """List the slots but for the upper sides of equalities, which a file does not repeat."""
    return np.flatnonzero(program.twin_slots >= np.arange(len(program.slots)))


def shared_slots(program: Program) -> Ints:
    """List the coefficients of rows that are split, which thus stand in two positions."""
    slots = program.slots
    coefficient = np.isin(slots.kind, (Kind.T, Kind.W))
    return np.flatnonzero(coefficient & np.isin(slots.row, _rows_to_split(program)))


def lay_out(program: Program, written: Floats, objective: str) -> Layout:
    """Join the stages, with the numbers ``written`` in the slots."""
    first, slots = program.first, program.slots
    lp = _joined(program, written * signs(program))
    chosen = np.zeros(lp.rows, dtype=bool)
    chosen[: first.rows] = first.row_lower > first.row_upper
    chosen[first.rows + _rows_to_split(program)] = True
    lp, source = split_rows(lp, chosen)
    lp, objective = with_legal_names(lp, objective)
    begins = np.searchsorted(source, np.arange(first.rows, source[-1] + 2)).tolist()
    positions: list[list[Position]] = [[] for _ in range(len(slots))]
    for slot in written_slots(program).tolist():
        kind, row, at = slots.kind[slot], slots.row[slot], slots.column[slot]
        column = lp.column_names[at if kind == Kind.T else first.columns + at]
        rows = lp.row_names[begins[row] : begins[row + 1]] if row >= 0 else (objective,)
        if kind in (Kind.ROW_LOWER, Kind.ROW_UPPER):
            positions[slot] = [Position("RHS", "", rows[0 if kind == Kind.ROW_LOWER else -1])]
        elif kind in (Kind.LOWER, Kind.UPPER):
            side = "LO" if kind == Kind.LOWER else "UP"
            positions[slot] = [
                Position(side if program.twin_slots[slot] == slot else "FX", column, "")
            ]
        else:
            positions[slot] = [Position("", column, name) for name in rows]
    starts = (
        (lp.column_names[0], lp.row_names[0] if first.rows else objective),
        (lp.column_names[first.columns], lp.row_names[begins[0]]),
    )
    return Layout(lp, objective, starts, positions)


def signs(program: Program) -> Floats:
    """Return the factor between each slot and its number in a file."""
    return np.where(program.slots.kind == Kind.COST, float(program.sense), 1.0)


def _rows_to_split(program: Program) -> Ints:
    """List the second-stage rows whose two limits no fixed range can tie together."""
    slots, second = program.slots, program.second
    sides = np.isin(slots.kind, (Kind.ROW_LOWER, Kind.ROW_UPPER))
    alone = program.twin_slots == np.arange(len(slots))
    split = second.row_lower > second.row_upper
    split[slots.row[sides & alone]] = True
    return np.flatnonzero(split & np.isfinite(second.row_lower) & np.isfinite(second.row_upper))


def _joined(program: Program, values: Floats) -> LinearProgram:
    """Stack the stages, keeping an entry for each random coefficient even if it is zero."""
    first, slots = program.first, program.slots
    second = _padded(program.recourse.realised(values)[0])
    A = sparse.coo_array(first.matrix)
    entries = [(A.data, A.row, A.col)]
    for kind, matrix, shift in (
        (Kind.T, program.T, 0),
        (Kind.W, program.second.matrix, A.shape[1]),
    ):
        fixed, here = sparse.coo_array(matrix), slots.kind == kind
        entries.append((fixed.data, first.rows + fixed.row, shift + fixed.col))
        entries.append((values[here], first.rows + slots.row[here], shift + slots.column[here]))
    data, row, column = (np.concatenate(parts) for parts in zip(*entries, strict=True))
    shape = (first.rows + second.rows, first.columns + second.columns)
    return first.followed_by(second, sparse.csr_array((data, (row, column)), shape=shape))


def _padded(stage: LinearProgram) -> LinearProgram:
    """Give the second period an empty row or column if it has none for the time file to name."""
    zero, name = np.zeros(1), ("unused",)
    if not stage.rows:
        stage = replace(stage, row_lower=zero, row_upper=zero, row_names=name)
    if not stage.columns:
        integer = np.zeros(1, dtype=bool)
        stage = replace(
            stage, cost=zero, lower=zero, upper=zero, integer=integer, column_names=name
        )
    return stage
