"""A sample's problem written out as one linear program."""

from functools import partial

import numpy as np
from scipy import sparse

from pyomo_smc.arrays import Bools
from pyomo_smc.errors import ModelError
from pyomo_smc.lp.linear_program import LinearProgram
from pyomo_smc.lp.parametric import Kind
from pyomo_smc.problem.program import Program
from pyomo_smc.sampling.design import Design
from pyomo_smc.sampling.sample import Enumeration, Sample

# HiGHS needs some 300 bytes for each entry, row and column: about 6 GB at this limit.
MAX_SIZE = 20_000_000
# PIQP heeds neither the clock nor Ctrl-C while it works, which at this limit is some seconds.
_MAX_CURVED_SIZE = 2_000_000


def size_limit(program: Program) -> int:
    """Return the largest ``form_size`` that is solved."""
    return _MAX_CURVED_SIZE if program.second.curved else MAX_SIZE


def has_form(program: Program) -> bool:
    """Whether the form can be written. A risk measure would put the cost's squares into rows."""
    return not (program.risk and program.second.curved)


def form_size(design: Design, sample: Sample) -> float:
    """Count the entries, rows and columns that the form would have."""
    program, blocks = design.program, design.blocks
    entries = np.diff(program.second.matrix.indptr) + np.diff(program.T.indptr)
    size = np.bincount(blocks.rows.owner, entries, len(blocks))
    size = size + blocks.rows.sizes + blocks.columns.sizes + blocks.slots.sizes
    if isinstance(getattr(sample, "sample", sample), Enumeration):
        return float(size @ np.array(design.family_scenarios)[design.family_of])
    return float(size @ np.where(design.certain_squares, 1, sample.size))


def extensive_form(
    design: Design,
    first: LinearProgram,
    sample: Sample,
    total: float | None = None,
    once: Bools | None = None,
) -> LinearProgram:
    """Return the first stage followed by a copy of each block for each draw that it weighs.

    The columns and rows of the first stage come first. Nothing is named. Weights are divided by
    their sum, or by ``total`` if the sample is only a part of one. The blocks marked ``once`` get
    a single copy for all draws; by default they are the certain squares. Other squares cannot
    enter a risk measure's rows, so with those the form's optimum is only a lower bound.
    """
    if (size := form_size(design, sample)) > (limit := size_limit(design.program)):
        raise ModelError(
            f"The extensive form over {sample.size:,} scenarios would have {size:,.0f} entries, "
            f"and the limit is {limit:,}. Use fewer scenarios with samples=, or "
            "method='lshaped', which takes them apart."
        )
    program, blocks = design.program, design.blocks
    second, slots = program.second, program.slots
    values, weights, weight_row = sample.stacked(design)
    weights = (weights / (total or weights.sum(axis=1, keepdims=True)))[weight_row].T
    once = design.certain_squares if once is None else once
    weights[:, once] = np.outer(np.arange(sample.size) == 0, weights[:, once].sum(axis=0))
    has_row, has_column = weights[:, blocks.rows.owner] > 0, weights[:, blocks.columns.owner] > 0
    row_at = first.rows - 1 + np.cumsum(has_row).reshape(has_row.shape)
    column_at = first.columns - 1 + np.cumsum(has_column).reshape(has_column.shape)
    copies = partial(program.recourse.vector, values=values)

    A = sparse.coo_array(first.matrix)
    entries = [(A.data, A.row, A.col)]
    for kind, matrix in ((Kind.T, program.T), (Kind.W, second.matrix)):
        fixed, here = sparse.coo_array(matrix), slots.kind == kind
        row = np.concatenate([fixed.row, slots.row[here]])
        column = np.concatenate([fixed.col, slots.column[here]])
        data = np.hstack([np.tile(fixed.data, (sample.size, 1)), values[here].T])
        live = has_row[:, row]
        placed = column_at[:, column] if kind == Kind.W else np.broadcast_to(column, live.shape)
        entries.append((data[live], row_at[:, row][live], placed[live]))
    data, row, column = (np.concatenate(parts) for parts in zip(*entries, strict=True))
    shape = (first.rows + int(has_row.sum()), first.columns + int(has_column.sum()))
    prices = copies(Kind.COST)
    # What all draws share counts as it is, and so do the squares of a single draw, its own tail.
    several, owner = sample.size > 1, blocks.columns.owner
    outside = once[owner] & several
    share = np.where(outside, 1.0, program.measure.mean_share)
    cost = prices * weights[:, owner] * share
    curvature = (second.curvature * weights[:, owner] * (share if several else 1.0))[has_column]
    form = LinearProgram(
        np.append(first.cost, cost[has_column]),
        np.append(first.lower, copies(Kind.LOWER)[has_column]),
        np.append(first.upper, copies(Kind.UPPER)[has_column]),
        np.append(first.integer, np.tile(second.integer, (sample.size, 1))[has_column]),
        sparse.csr_array((data, (row, column)), shape=shape),
        np.append(first.row_lower, copies(Kind.ROW_LOWER)[has_row]),
        np.append(first.row_upper, copies(Kind.ROW_UPPER)[has_row]),
        curvature=np.append(first.curvature, curvature),
    )
    if not program.risk:
        return form
    chances = weights[:, blocks.rows.owner[program.auxiliary.rows[0]]]
    counted = (has_column & ~outside)[chances > 0]
    arrays = (
        prices[chances > 0][counted],
        column_at[chances > 0][counted],
        np.append(0, np.cumsum(counted.sum(axis=1))),
    )
    costs = sparse.csr_array(arrays, shape=(len(counted), form.columns))
    return program.measure.with_epigraph(form, program.auxiliary.level, costs, chances[chances > 0])
