"""From lists of rows and columns to the arrays of a two-stage program."""

from collections.abc import Callable, Sequence
from itertools import compress

import numpy as np
from scipy import sparse

from pyomo_smc.arrays import Bools, Floats, Ints
from pyomo_smc.errors import ModelError
from pyomo_smc.lp.linear_program import LinearProgram
from pyomo_smc.lp.parametric import Kind
from pyomo_smc.modeling.compiler.expressions.algebra import Algebra, Number, Random
from pyomo_smc.modeling.compiler.rows_and_columns import ColumnLists, RowLists
from pyomo_smc.problem.program import Program, Slots

# A row without Vars often comes from fixing them at a solver's answer, which is inexact.
_EMPTY_ROW_TOLERANCE = 1e-6


class _Numbers:
    """Numbers split into an array, with zero for the random ones, and those random ones."""

    def __init__(
        self, numbers: Sequence[Number], where: Callable[[int], str], allowed: float = 0.0
    ) -> None:
        self.formulas = {at: n for at, n in enumerate(numbers) if n.__class__ is Random}
        self.random: Bools = np.zeros(len(numbers), dtype=bool)
        self.random[list(self.formulas)] = True
        fixed = list(numbers)
        for at in self.formulas:
            fixed[at] = 0.0
        self.fixed: Floats = np.array(fixed, dtype=np.float64)
        for at in np.flatnonzero(~np.isfinite(self.fixed) & (self.fixed != allowed))[:1]:
            raise ModelError(f"{where(int(at))} is {self.fixed[at]}. Check the data behind it.")


def assemble(
    columns: ColumnLists, rows: RowLists, algebra: Algebra, *, all_second: bool
) -> tuple[Program, Ints, Ints]:
    """Return the program, and the positions in ``rows`` of each stage's rows.

    With ``all_second``, even a broken row without Vars is in the second stage.
    """
    position = {key: at for at, key in enumerate(columns.keys)}
    column_of = np.array([position[key] for key in rows.keys], dtype=np.int64)
    row_of = np.repeat(np.arange(len(rows.names)), rows.sizes)

    def of(what: str, names: list[str]) -> Callable[[int], str]:
        return lambda at: f"The {what} '{names[at]}'"

    costs = [columns.cost.get(key, 0.0) for key in columns.keys]
    cost = _Numbers(costs, of("objective coefficient of", columns.names))
    curvature = np.array([columns.curvature.get(key, 0.0) for key in columns.keys])
    lower = _Numbers(columns.lower, of("lower bound of Var", columns.names), -np.inf)
    upper = _Numbers(columns.upper, of("upper bound of Var", columns.names), np.inf)
    row_lower = _Numbers(rows.lower, of("lower limit of Constraint", rows.names), -np.inf)
    row_upper = _Numbers(rows.upper, of("upper limit of Constraint", rows.names), np.inf)
    entry = _Numbers(
        rows.coefficients,
        lambda at: (
            f"The coefficient of '{columns.names[column_of[at]]}' "
            f"in Constraint '{rows.names[row_of[at]]}'"
        ),
    )

    first_column = np.array(columns.first, dtype=bool)
    on_first, present = first_column[column_of], entry.fixed != 0
    second_row = row_lower.random | row_upper.random
    second_row[row_of[entry.random | (present & ~on_first)]] = True
    first_row = np.maximum(row_lower.fixed, -row_upper.fixed) > _EMPTY_ROW_TOLERANCE
    first_row[row_of[present]] = True
    second_row |= first_row & all_second
    first_row &= ~second_row
    column_at = np.where(first_column, np.cumsum(first_column), np.cumsum(~first_column)) - 1
    row_at = np.where(second_row, np.cumsum(second_row), np.cumsum(first_row)) - 1

    def matrix(own_rows: Bools, own_columns: Bools) -> sparse.csr_array:
        here = present & own_rows[row_of] & own_columns[column_of]
        places = (row_at[row_of[here]], column_at[column_of[here]])
        shape = (int(own_rows.sum()), int(own_columns.sum()))
        return sparse.csr_array((entry.fixed[here], places), shape=shape)

    def stage(own_rows: Bools, own_columns: Bools) -> LinearProgram:
        return LinearProgram(
            cost=cost.fixed[own_columns],
            lower=lower.fixed[own_columns],
            upper=upper.fixed[own_columns],
            integer=np.array(columns.integer, dtype=bool)[own_columns],
            matrix=matrix(own_rows, own_columns),
            row_lower=row_lower.fixed[own_rows],
            row_upper=row_upper.fixed[own_rows],
            column_names=tuple(compress(columns.names, own_columns.tolist())),
            row_names=tuple(compress(rows.names, own_rows.tolist())),
            curvature=curvature[own_columns],
        )

    places = []
    formulas: list[Random] = []
    for numbers, kind, row, column in (
        (row_lower, Kind.ROW_LOWER, row_at, -1),
        (row_upper, Kind.ROW_UPPER, row_at, -1),
        (lower, Kind.LOWER, -1, column_at),
        (upper, Kind.UPPER, -1, column_at),
        (cost, Kind.COST, -1, column_at),
        (entry, np.where(on_first, Kind.T, Kind.W), row_at[row_of], column_at[column_of]),
    ):
        places.append(np.array(np.broadcast_arrays(kind, row, column))[:, numbers.random])
        formulas.extend(numbers.formulas.values())
    kinds, slot_rows, slot_columns = np.hstack(places).astype(np.int64, order="C")
    program = Program(
        first=stage(first_row, first_column),
        second=stage(second_row, ~first_column),
        T=matrix(second_row, first_column),
        slots=Slots(kinds, slot_rows, slot_columns, algebra.formulas(formulas)),
    )
    return program, np.flatnonzero(first_row), np.flatnonzero(second_row)
