"""Rows with one column, such as ``output <= capacity`` once the capacity is given, as bounds."""

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.lp.linear_program import LinearProgram
from pyomo_smc.lp.parametric import ParametricLP


class BoundRows:
    """Folds such rows into their columns' bounds, and finds their duals again.

    The simplex method flips a bound where it would have to pivot on a row.
    """

    def __init__(self, problem: ParametricLP) -> None:
        matrix = problem.fixed.matrix
        single = np.diff(matrix.indptr) == 1
        single[problem.row[problem.in_W]] = False
        # Dividing by a tiny coefficient would turn rounding errors into infeasibility.
        single[single] = np.abs(matrix.data[matrix.indptr[:-1][single]]) >= 1e-3
        self.kept, self._rows = np.flatnonzero(~single), np.flatnonzero(single)
        self._matrix = None if np.any(problem.in_W) else matrix[self.kept]
        at = matrix.indptr[self._rows]
        self._columns, self._factors = matrix.indices[at], matrix.data[at]

    def folded(self, lp: LinearProgram) -> LinearProgram:
        """Return one draw's program without the rows. Its bounds may cross."""
        (low, high), kept = self._limits(lp), self.kept
        lower, upper = lp.lower.copy(), lp.upper.copy()
        np.maximum.at(lower, self._columns, low)
        np.minimum.at(upper, self._columns, high)
        matrix = lp.matrix[kept] if self._matrix is None else self._matrix
        return LinearProgram(
            lp.cost, lower, upper, lp.integer, matrix, lp.row_lower[kept], lp.row_upper[kept]
        )

    def duals(
        self, lp: LinearProgram, folded: LinearProgram, duals: Floats, reduced: Floats
    ) -> Floats:
        """Return every row's dual. A reduced cost goes to one row that sets its bound."""
        (low, high), columns = self._limits(lp), self._columns
        price = reduced[columns]
        sets_lower = (low >= folded.lower[columns]) & np.isfinite(low)
        sets_upper = (high <= folded.upper[columns]) & np.isfinite(high)
        binding = np.flatnonzero(np.where(price > 0, sets_lower, sets_upper))
        owner = np.full(lp.columns, -1)
        owner[columns[binding]] = binding
        binding = owner[owner >= 0]
        full = np.zeros(lp.rows)
        full[self.kept], full[self._rows[binding]] = duals, (price / self._factors)[binding]
        return full

    def _limits(self, lp: LinearProgram) -> tuple[Floats, Floats]:
        ends = lp.row_lower[self._rows] / self._factors, lp.row_upper[self._rows] / self._factors
        rising = self._factors > 0
        return np.where(rising, *ends), np.where(rising, *ends[::-1])
