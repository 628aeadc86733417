"""Second stages that are cut from the whole one: without some rows, or as a phase one."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pyomo_smc.arrays import Floats, Ints
from pyomo_smc.constraints.chance.sides import sides_of
from pyomo_smc.lp.elastic import elastic_form
from pyomo_smc.lp.linear_program import LinearProgram
from pyomo_smc.lp.parametric import Kind
from pyomo_smc.problem.program import Program, Slots
from pyomo_smc.sampling.design import Design

# The least margin that a phase one looks for, in deviations.
_SAFEST = 16.0


@dataclass(frozen=True)
class Form:
    """A second stage of its own, with the slot of the whole program behind each of its slots."""

    design: Design
    slots: Ints


def without(design: Design, rows: Ints) -> Form:
    """Return the second stage without some rows."""
    second = design.program.second
    kept = np.setdiff1d(np.arange(second.rows), rows)
    program, slots = _selected(design.program, kept, np.zeros(len(kept)), np.arange(second.columns))
    return Form(Design(program, design.distribution), slots)


def phase_one(design: Design, rows: Ints, deviation: Floats) -> Form:
    """Return the blocks that hold these rows, each minimising its rows' largest violation."""
    blocks, (soft, sign) = design.blocks, sides_of(design, rows)
    touched, owner = np.unique(blocks.rows.owner[soft], return_inverse=True)
    hard = np.setdiff1d(np.flatnonzero(np.isin(blocks.rows.owner, touched)), rows)
    columns = np.flatnonzero(np.isin(blocks.columns.owner, touched))
    ends = np.append(np.zeros(len(hard)), sign)
    program, slots = _selected(design.program, np.append(hard, soft), ends, columns, priced=False)
    second = elastic_form(
        program.second,
        len(hard) + np.arange(len(soft)),
        groups=owner,
        units=deviation[soft],
        floor=-_SAFEST,
        names=("the violation",) * len(touched),
    )
    return Form(Design(replace(program, second=second), design.distribution), slots)


def _selected(
    program: Program, rows: Ints, ends: Floats, columns: Ints, priced: bool = True
) -> tuple[Program, Ints]:
    """Keep some columns, and some rows, which may repeat. An end of 1 or -1 is kept alone."""
    second, slots = program.second, program.slots
    stage = LinearProgram(
        second.cost[columns] * priced,
        second.lower[columns],
        second.upper[columns],
        second.integer[columns],
        second.matrix[rows][:, columns],
        np.where(ends > 0, -np.inf, second.row_lower[rows]),
        np.where(ends < 0, np.inf, second.row_upper[rows]),
        tuple(second.column_names[j] for j in columns),
        tuple(second.row_names[i] for i in rows),
        second.curvature[columns] * priced,
    )
    live = np.flatnonzero(slots.row >= 0)
    places = (np.ones(len(live)), (slots.row[live], live))
    pairs = sparse.coo_array(sparse.csr_array(places, shape=(second.rows, len(slots)))[rows])
    other_end = np.select([ends > 0, ends < 0], [Kind.ROW_LOWER, Kind.ROW_UPPER], -1)
    on_rows = slots.kind[pairs.col] != other_end[pairs.row]
    on_columns = (slots.row < 0) & np.isin(slots.column, columns)
    on_columns &= priced | (slots.kind != Kind.COST)
    taken = np.append(pairs.col[on_rows], np.flatnonzero(on_columns))
    row = np.append(pairs.row[on_rows], np.full(on_columns.sum(), -1))
    kind, column, formulas = slots.kind[taken], slots.column[taken], slots.formulas
    column = np.where((kind == Kind.T) | (column < 0), column, np.searchsorted(columns, column))
    formulas = replace(
        formulas,
        offset=formulas.offset[taken],
        matrix=formulas.matrix[taken],
        outwards=None if formulas.outwards is None else formulas.outwards[taken],
    )
    return Program(program.first, stage, program.T[rows], Slots(kind, row, column, formulas)), taken
