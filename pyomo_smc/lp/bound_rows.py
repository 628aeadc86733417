"""Rows with one column, such as ``output <= capacity`` once the capacity is given, as bounds."""

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.lp.linear_program import LinearProgram
from pyomo_smc.lp.parametric import ParametricLP

Bounds = tuple[Floats, Floats]
"""Lower and upper ones, with a row for each variable and a column for each draw."""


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
        at, self._width = matrix.indptr[self._rows], problem.fixed.columns
        self._columns, self._factors = matrix.indices[at], matrix.data[at, None]
        # Layer k has the k-th row of each column.
        order = np.argsort(self._columns, kind="stable")
        depth = np.arange(len(at)) - np.searchsorted(self._columns[order], self._columns[order])
        self._layers = [order[depth == k] for k in range(depth.max(initial=-1) + 1)]

    def folded(self, lp: LinearProgram) -> LinearProgram:
        """Return one draw's program without the rows. Its bounds may cross."""
        (lower, upper), n = (a[:, 0] for a in self.folded_bounds(*_bounds(lp))), lp.columns
        matrix = lp.matrix[self.kept] if self._matrix is None else self._matrix
        by_column = lp.cost, lower[:n], upper[:n], lp.integer
        return LinearProgram(*by_column, matrix, lower[n:], upper[n:], curvature=lp.curvature)

    def duals(
        self, lp: LinearProgram, folded: LinearProgram, duals: Floats, reduced: Floats
    ) -> Floats:
        """Return every row's dual in one draw."""
        return self.all_duals(_bounds(lp), _bounds(folded), duals[:, None], reduced[:, None])[:, 0]

    def folded_bounds(self, lower: Floats, upper: Floats) -> Bounds:
        """Return the bounds of the columns and the kept rows, given those of all variables."""
        (low, high), n = self._limits(lower, upper), self._width
        lower, upper = (ends[np.append(np.arange(n), n + self.kept)] for ends in (lower, upper))
        for layer in self._layers:
            columns = self._columns[layer]
            lower[columns] = np.maximum(lower[columns], low[layer])
            upper[columns] = np.minimum(upper[columns], high[layer])
        return lower, upper

    def all_duals(self, bounds: Bounds, folded: Bounds, duals: Floats, reduced: Floats) -> Floats:
        """Return every row's dual. A reduced cost goes to one row that sets its bound."""
        (low, high), left = self._limits(*bounds), reduced.copy()
        full = np.zeros((len(self.kept) + len(self._rows), reduced.shape[1]))
        full[self.kept] = duals
        for layer in self._layers[::-1]:
            columns = self._columns[layer]
            price, lower, upper = left[columns], low[layer], high[layer]
            sets_lower = (lower >= folded[0][columns]) & np.isfinite(lower)
            sets_upper = (upper <= folded[1][columns]) & np.isfinite(upper)
            taken = price * np.where(price > 0, sets_lower, sets_upper)
            full[self._rows[layer]], left[columns] = taken / self._factors[layer], price - taken
        return full

    def _limits(self, lower: Floats, upper: Floats) -> Bounds:
        ends = [side[self._width + self._rows] / self._factors for side in (lower, upper)]
        rising = self._factors > 0
        return np.where(rising, *ends), np.where(rising, *ends[::-1])


def _bounds(lp: LinearProgram) -> Bounds:
    return np.append(lp.lower, lp.row_lower)[:, None], np.append(lp.upper, lp.row_upper)[:, None]
