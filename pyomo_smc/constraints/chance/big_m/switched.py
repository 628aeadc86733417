"""An extensive form whose chance rows can be switched off, one scenario at a time."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pyomo_smc.arrays import Bools, Floats, Ints
from pyomo_smc.lp.builder import with_rows
from pyomo_smc.lp.linear_program import LinearProgram
from pyomo_smc.problem.requirement import Requirement
from pyomo_smc.recourse.extensive_form import extensive_form
from pyomo_smc.sampling.design import Design
from pyomo_smc.sampling.sample import Sample


@dataclass(frozen=True)
class Inequalities:
    """``matrix @ point <= limit``. Each row belongs to a ``switch``, or has -1 there."""

    matrix: sparse.csr_array
    limit: Floats
    switch: Ints

    @staticmethod
    def of(lp: LinearProgram, switch: Ints | None = None) -> "Inequalities":
        """Return the finite sides of a program's rows."""
        owner = np.full(lp.rows, -1) if switch is None else switch
        matrix = sparse.csr_array(sparse.vstack([lp.matrix, -lp.matrix]))
        matrix.eliminate_zeros()
        limit = np.append(lp.row_upper, -lp.row_lower)
        return Inequalities(matrix, limit, np.tile(owner, 2))[limit < np.inf]

    def __len__(self) -> int:
        return len(self.limit)

    def __getitem__(self, rows: Ints | Bools) -> "Inequalities":
        return Inequalities(self.matrix[rows], self.limit[rows], self.switch[rows])

    def __add__(self, other: "Inequalities") -> "Inequalities":
        return Inequalities(
            sparse.csr_array(sparse.vstack([self.matrix, other.matrix])),
            np.append(self.limit, other.limit),
            np.append(self.switch, other.switch),
        )

    def within(self, columns: int) -> Bools:
        """Mark the rows that hold none but the first so many columns."""
        return np.equal(np.diff(self.matrix[:, columns:].indptr), 0)

    def imposed_on(self, lp: LinearProgram) -> LinearProgram:
        """Return the program with these rows after its own. It may have more columns, or fewer."""
        return with_rows(lp, self.matrix, upper=self.limit)


@dataclass(frozen=True)
class Switched:
    """A program, and rows that hold unless their switch is off.

    A switch is one scenario of one requirement.

    Attributes
    ----------
    base
        The first stage, which has ``first`` columns, and the copies of the second, without
        any chance row.
    weight, requirement
        Each switch's probability, and the number of its requirement.
    service
        Which switches belong to a service level.
    column_switch
        For a column of a block with service rows, their switch; otherwise -1.
    auxiliary
        The columns that a risk measure has added, which are no part of a plan or a response.
    names
        The name in the model of each column up to the last that is not auxiliary.
    """

    base: LinearProgram
    first: int
    rows: Inequalities
    weight: Floats
    requirement: Ints
    service: Bools
    column_switch: Ints
    auxiliary: Bools
    names: Sequence[str]


def allowance(probabilities: Floats) -> Floats:
    """Return how much probability may fail, with room for the rounding of sums."""
    return (1 - probabilities) * (1 + 1e-9) + 1e-15


def switched(design: Design, requirements: Sequence[Requirement], sample: Sample) -> Switched:
    """Write out a sample, in which all blocks of a requirement must weigh the draws alike."""
    first, second, blocks = design.program.first, design.program.second, design.blocks
    # A block with a chance row needs a copy for each switch, even if all are alike.
    once = design.certain_squares.copy()
    once[blocks.rows.owner[np.concatenate([each.rows for each in requirements])]] = False
    form = extensive_form(design, first, sample, once=once)
    chunks = (sample.chunk(design, start) for start in sample.starts(design))
    parts, weight_rows = zip(*((chunk.weights, chunk.weight_row) for chunk in chunks), strict=True)
    weights = np.hstack(parts)
    weights = (weights / weights.sum(axis=1, keepdims=True))[weight_rows[0]]
    weights[once] = np.arange(sample.size) == 0

    switch_of, chancy = np.full(weights.shape, -1), np.zeros(second.rows, dtype=bool)
    weight: list[Floats] = []
    for requirement in requirements:
        members = np.unique(blocks.rows.owner[requirement.rows])
        own = weights[members[0]]
        switch_of[members] = sum(map(len, weight)) + np.cumsum(own > 0) - 1
        chancy[requirement.rows] = True
        weight.append(own[own > 0])
    owner = np.repeat(np.arange(len(weight)), list(map(len, weight)))

    draw, row = np.nonzero(weights[blocks.rows.owner].T > 0)
    row_switch = np.where(chancy[row], switch_of[blocks.rows.owner[row], draw], -1)
    row_switch = np.pad(
        row_switch, (first.rows, form.rows - first.rows - len(row)), constant_values=-1
    )
    draw, column = np.nonzero(weights[blocks.columns.owner].T > 0)
    copies = first.columns + np.arange(len(column))
    column_switch, auxiliary = np.full(form.columns, -1), np.ones(form.columns, dtype=bool)
    column_switch[copies] = switch_of[blocks.columns.owner[column], draw]
    auxiliary[: first.columns + len(column)] = False
    auxiliary[design.program.auxiliary.columns] = True
    hard, rows = row_switch < 0, Inequalities.of(form, row_switch)
    lower, upper = form.row_lower[hard], form.row_upper[hard]
    return Switched(
        replace(form, matrix=form.matrix[hard], row_lower=lower, row_upper=upper),
        first.columns,
        rows[rows.switch >= 0],
        np.concatenate(weight),
        owner,
        np.array([requirement.service for requirement in requirements])[owner],
        column_switch,
        auxiliary,
        [*first.column_names, *(second.column_names[j] for j in column.tolist())],
    )
