"""Appending columns and rows to a linear program.

Each function returns a new program, in which the old columns and rows keep their places, names
and curvature. It may share arrays with the old one. A number given for a cost or a bound holds for
all the new columns or rows.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_smc.arrays import Bools, Floats
from pyomo_smc.lp.linear_program import LinearProgram
from pyomo_smc.lp.rows import Rows


def with_columns(
    lp: LinearProgram,
    count: int,
    *,
    cost: Floats | float = 0.0,
    lower: Floats | float = 0.0,
    upper: Floats | float = np.inf,
    integer: Bools | bool = False,
    entries: sparse.sparray | None = None,
    names: tuple[str, ...] = (),
) -> LinearProgram:
    """Append ``count`` columns with linear costs.

    ``entries`` holds their coefficients in the program's rows, and is zero if it is left out.
    """
    if entries is None:
        matrix = widened(lp.matrix, lp.columns + count)
    else:
        assert entries.shape == (lp.rows, count), "the entries do not fit the new columns"
        # SciPy joins matrices without converting them only if all are compressed by row.
        matrix = sparse.hstack([lp.matrix, sparse.csr_array(entries)], format="csr")
    return replace(
        lp,
        cost=_extended(lp.cost, count, cost),
        lower=_extended(lp.lower, count, lower),
        upper=_extended(lp.upper, count, upper),
        integer=_extended(lp.integer, count, integer, bool),
        curvature=_extended(lp.curvature, count, 0.0),
        matrix=matrix,
        column_names=_named(lp.column_names, lp.columns, names),
    )


def with_rows(
    lp: LinearProgram,
    matrix: sparse.sparray | Rows | Floats,
    *,
    lower: Floats | float = -np.inf,
    upper: Floats | float = np.inf,
    names: tuple[str, ...] = (),
) -> LinearProgram:
    """Append the rows ``lower <= matrix @ y <= upper``.

    The matrix begins at the program's first column. It may be of any width, as long as it has no
    entry beyond the program's last column.
    """
    old, new = lp.matrix, _compressed(matrix)
    assert new.indices.max(initial=-1) < lp.columns, "a row has an entry beyond the last column"
    count = len(new.indptr) - 1
    arrays = (
        np.concatenate([old.data, new.data]),
        np.concatenate([old.indices, new.indices]),
        np.concatenate([old.indptr, old.nnz + new.indptr[1:]]),
    )
    return replace(
        lp,
        matrix=sparse.csr_array(arrays, shape=(lp.rows + count, lp.columns)),
        row_lower=_extended(lp.row_lower, count, lower),
        row_upper=_extended(lp.row_upper, count, upper),
        row_names=_named(lp.row_names, lp.rows, names),
    )


def widened(matrix: sparse.csr_array, columns: int) -> sparse.csr_array:
    """Return the matrix with empty columns after its own, so that it has ``columns`` in all."""
    assert columns >= matrix.shape[1], "the matrix is wider already"
    arrays = matrix.data, matrix.indices, matrix.indptr
    return sparse.csr_array(arrays, shape=(matrix.shape[0], columns))


def _compressed(matrix: sparse.sparray | Rows | Floats) -> sparse.csr_array | Rows:
    if isinstance(matrix, np.ndarray):
        return Rows.of(matrix)
    return matrix if isinstance(matrix, Rows) else matrix.tocsr()


def _extended(
    old: np.ndarray, count: int, new: np.ndarray | float, dtype: type = float
) -> np.ndarray:
    both: np.ndarray = np.empty(len(old) + count, dtype)
    both[: len(old)], both[len(old) :] = old, new
    return both


def _named(old: tuple[str, ...], count: int, new: tuple[str, ...]) -> tuple[str, ...]:
    """Put new names after ``count`` old places, of which those without a name get an empty one."""
    return old + ("",) * (count - len(old)) + new if new else old
