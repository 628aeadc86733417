"""The one place that talks to PIQP, an interior-point solver of quadratic programs."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_smc.arrays import Floats, Ints
from pyomo_smc.lp.linear_program import LinearProgram
from pyomo_smc.runtime.clock import Clock

_SETTINGS = {
    "eps_abs": 1e-9,
    "eps_rel": 1e-11,
    "eps_duality_gap_abs": 1e-10,
    "eps_duality_gap_rel": 1e-11,
}
_ITERATIONS, _LARGE = 150, 20_000
_NEAR = 5e-9


@dataclass(frozen=True)
class Optimum:
    """The least cost, the columns' values, and how fast the cost rises with each row's limits."""

    value: float
    primal: Floats
    duals: Floats


def snapped(values: Floats, lower: Floats, upper: Floats) -> Floats:
    """Move values onto the bounds that an interior point only comes near."""
    return np.select([values < lower + _NEAR, values > upper - _NEAR], [lower, upper], values)


def without_dust(duals: Floats) -> Floats:
    """Drop the slight prices that an interior point puts on limits that do not bind."""
    return np.where(np.abs(duals) < _NEAR, 0.0, duals)


class Interior:
    """A continuous program whose numbers may change, but not which rows are equal or free."""

    def __init__(self, lp: LinearProgram, clock: Clock) -> None:
        import piqp

        self._clock, self._solved, self._rows = clock, piqp.PIQP_SOLVED, lp.rows
        equal = lp.row_lower == lp.row_upper
        limited = np.isfinite(lp.row_lower) | np.isfinite(lp.row_upper)
        self._equal, self._ranged = np.flatnonzero(equal), np.flatnonzero(limited & ~equal)
        self._large = lp.matrix.nnz + lp.columns > _LARGE
        self._solver = piqp.SparseSolver()
        for name, value in {**_SETTINGS, "max_iter": _ITERATIONS}.items():
            setattr(self._solver.settings, name, value)
        parts = {"A": self._equal, "G": self._ranged}
        self._matrices = {name: _by_columns(lp.matrix, rows) for name, rows in parts.items()}
        places = np.arange(lp.columns + 1, dtype=np.int32)
        self._solver.setup(
            P=sparse.csc_matrix((lp.curvature, places[:-1], places), (lp.columns, lp.columns)),
            c=lp.cost,
            **self._filled(lp.matrix.data),
            **self._limits(np.append(lp.lower, lp.row_lower), np.append(lp.upper, lp.row_upper)),
        )

    def change(self, cost: Floats, lower: Floats, upper: Floats, entries: Floats | None) -> None:
        """Take other costs, bounds of the columns and then the rows, and data of the matrix."""
        matrices = {} if entries is None else self._filled(entries)
        self._solver.update(c=cost, **matrices, **self._limits(lower, upper))

    def solve(self) -> Optimum | None:
        """Return None if PIQP finds no optimum, which does not prove that there is none."""
        self._clock.check()
        rationed = self._large and math.isfinite(self._clock.remaining)
        if (self._in_time() if rationed else self._solver.solve()) != self._solved:
            return None
        found, duals = self._solver.result, np.zeros(self._rows)
        duals[self._equal], duals[self._ranged] = -found.y, found.z_l - found.z_u
        return Optimum(found.info.primal_obj, found.x.copy(), duals)

    def _in_time(self) -> Any:
        """PIQP cannot be interrupted, so time one iteration and allow as many as will fit."""
        clock, solver = self._clock, self._solver
        solver.settings.max_iter, before = 1, clock.elapsed
        solver.solve()
        # The starting point takes as long as an iteration does.
        fitting = 2 * clock.remaining / max(clock.elapsed - before, 1e-9)
        solver.settings.max_iter = allowed = int(np.clip(fitting, 1, _ITERATIONS))
        status = solver.solve()
        if status != self._solved and allowed <= solver.result.info.iter < _ITERATIONS:
            raise clock.expired()
        return status

    def _filled(self, entries: Floats) -> dict[str, sparse.csc_matrix]:
        for matrix, sources in self._matrices.values():
            matrix.data[:] = entries[sources]
        return {name: matrix for name, (matrix, _) in self._matrices.items()}

    def _limits(self, lower: Floats, upper: Floats) -> dict[str, Floats]:
        n = len(lower) - self._rows
        low, high = lower[n:], upper[n:]
        return {
            "b": low[self._equal],
            "h_l": low[self._ranged],
            "h_u": high[self._ranged],
            "x_l": lower[:n],
            "x_u": upper[:n],
        }


def _by_columns(matrix: sparse.csr_array, rows: Ints) -> tuple[sparse.csc_matrix, Ints]:
    """Return some rows as PIQP takes them, and where in the matrix's data their entries are.

    SciPy's own slicing would take several times as long as a small solve.
    """
    number = np.full(matrix.shape[0], -1, dtype=np.int32)
    number[rows] = np.arange(len(rows))
    row = np.repeat(number, np.diff(matrix.indptr))
    kept = np.flatnonzero(row >= 0)
    kept = kept[np.argsort(matrix.indices[kept], kind="stable")]
    starts = np.searchsorted(matrix.indices[kept], np.arange(matrix.shape[1] + 1))
    arrays = np.zeros(len(kept)), row[kept], starts.astype(np.int32)
    return sparse.csc_matrix(arrays, (len(rows), matrix.shape[1])), kept
