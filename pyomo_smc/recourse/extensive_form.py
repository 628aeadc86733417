"""A sample's problem written out as one linear program."""

from functools import partial

import numpy as np
from scipy import sparse

from pyomo_smc.arrays import Bools, Floats
from pyomo_smc.errors import ModelError
from pyomo_smc.lp.builder import with_columns, with_rows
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
    a single copy for all draws; by default they are the certain squares.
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
    cost = (
        prices * weights[:, blocks.columns.owner] * (1 - program.risk.weight if program.risk else 1)
    )
    curvature = (second.curvature * weights[:, blocks.columns.owner])[has_column]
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
    return _with_excess(form, program, prices, weights[:, 0]) if program.risk else form


def _with_excess(
    form: LinearProgram, program: Program, prices: Floats, weights: Floats
) -> LinearProgram:
    """Add each draw's excess over the threshold: ``excess + level . x - q . y >= 0``."""
    assert program.risk is not None
    # A single draw is its own tail, so its squares may stay in the objective.
    assert len(weights) == 1 or not form.curved, "the rows would have squares"
    prices, weights = prices[weights > 0], weights[weights > 0]
    (count, width), share = prices.shape, program.risk.weight / (1 - program.risk.alpha)
    arrays = (-prices.ravel(), np.arange(prices.size), width * np.arange(count + 1))
    on_y = sparse.csr_array(arrays, shape=(count, prices.size))
    on_x = sparse.csr_array(np.tile(program.level, (count, 1)))
    rows = sparse.hstack([on_x, on_y, sparse.eye_array(count, format="csr")])
    return with_rows(with_columns(form, count, cost=share * weights), rows, lower=0.0)
