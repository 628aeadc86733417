"""Cutting a scaled whole-horizon program into one for each stage."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pyomo_smc.arrays import Ints
from pyomo_smc.lp.blocks import Partition
from pyomo_smc.lp.linear_program import LinearProgram
from pyomo_smc.lp.parametric import Kind, ParametricLP
from pyomo_smc.multistage.splitting.draft import Draft, gathered, latest
from pyomo_smc.multistage.splitting.numbers import Numbers
from pyomo_smc.problem.program import Program


@dataclass(frozen=True)
class Part:
    """A stage's program, with the places in the draft of its first rows and columns.

    After those come a row and a column for each state that only passes through. ``state`` lists
    the columns that it hands on, and ``carried`` their places in the draft.
    """

    problem: ParametricLP
    slots: Numbers
    rows: Ints
    columns: Ints
    state: Ints
    carried: Ints


def parts(draft: Draft, program: Program) -> Iterator[Part]:
    """Yield the stages of the draft's program, in order."""
    lp, slots, count = program.second, program.slots, draft.horizon.stages
    row_stage, column_stage = draft.rows["stage"], draft.columns["stage"]
    row, column = draft.links()
    needed_until = latest(lp.columns, column, row_stage[row])
    owner = np.where(slots.row >= 0, slots.row, lp.rows + slots.column)
    stages = row_stage, column_stage, np.append(row_stage, column_stage)[owner]
    rows_in, columns_in, slots_in = (Partition(stage.copy(), count) for stage in stages)
    incoming, place = np.zeros(0, dtype=np.int64), np.full(lp.columns + 1, -1)
    for stage in range(count):
        rows, columns, own = rows_in[stage], columns_in[stage], slots_in[stage]
        passing = np.flatnonzero(needed_until[incoming] > stage)
        place[incoming], place[columns] = np.arange(len(incoming)), np.arange(len(columns))
        height, width = len(rows) + len(passing), len(columns) + len(passing)
        new_rows, copies = np.arange(len(rows), height), np.arange(len(columns), width)

        cells, ones = lp.matrix[rows].tocoo(), np.ones(len(passing))
        W, T = (
            gathered(
                np.append(cells.data[here], sign * ones),
                np.append(cells.row[here], new_rows),
                np.append(place[cells.col[here]], added),
                (height, size),
            )
            for here, sign, added, size in (
                (column_stage[cells.col] == stage, 1, copies, width),
                (column_stage[cells.col] < stage, -1, passing, len(incoming)),
            )
        )
        fixed = _program(lp, rows, columns, incoming[passing], W)
        kind, at = slots.kind[own], slots.column[own]
        kind[np.flatnonzero(kind == Kind.W)[column_stage[at[kind == Kind.W]] < stage]] = Kind.T
        local = np.where(slots.row[own] >= 0, np.searchsorted(rows, slots.row[own]), -1)
        twin = np.searchsorted(own, program.twin_slots[own])
        numbers = Numbers(slots.formulas, slots.formulas.offset[own], slots.formulas.matrix[own])
        handed_on = np.flatnonzero(needed_until[columns] > stage)
        incoming = np.append(incoming[passing], columns[handed_on])
        problem = ParametricLP(fixed, T, kind, local, place[at], twin)
        yield Part(problem, numbers, rows, columns, np.append(copies, handed_on), incoming)


def _program(
    lp: LinearProgram, rows: Ints, columns: Ints, passing: Ints, W: sparse.csr_array
) -> LinearProgram:
    zero, names = np.zeros(len(passing)), [lp.column_names[j] for j in passing]
    return LinearProgram(
        np.append(lp.cost[columns], zero),
        np.append(lp.lower[columns], zero - np.inf),
        np.append(lp.upper[columns], zero + np.inf),
        np.append(lp.integer[columns], zero != 0),
        W,
        np.append(lp.row_lower[rows], zero),
        np.append(lp.row_upper[rows], zero),
        (*(lp.column_names[j] for j in columns), *names),
        (*(lp.row_names[i] for i in rows), *(f"memory of {name}" for name in names)),
    )
