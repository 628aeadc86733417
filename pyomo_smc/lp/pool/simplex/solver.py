"""The compiled simplex as Python sees it."""

from typing import Any

import numpy as np

from pyomo_smc.arrays import Floats, Ints
from pyomo_smc.lp.linear_program import LinearProgram
from pyomo_smc.lp.parametric import ParametricLP
from pyomo_smc.lp.pool.records import Pool, Solved
from pyomo_smc.lp.pool.simplex.cuts import HEIGHTS, INTERCEPTS, SLOPES
from pyomo_smc.lp.pool.simplex.storage import FEATURES, pack
from pyomo_smc.lp.pool.simplex.sweep import sweep
from pyomo_smc.runtime.clock import Clock

# The clock is looked at after about this many operations for each pivot of a draw.
_WORK_A_PIECE, _LEAST_PIECE = 2**24, 16


class Simplex:
    """Solves batches, given the problem's fixed part ``with_future``. Threads may share it."""

    def __init__(self, problem: ParametricLP, lp: LinearProgram, state: Ints) -> None:
        self._memory, self._rows = pack(problem, lp, state), lp.rows + len(state) + 2
        self._cold = np.append(lp.columns + np.arange(self._rows), np.full(self._rows, -1))
        self._work = self._rows**2 + 4 * lp.columns + lp.matrix.nnz
        # A batch without draws loads the code, or compiles it.
        ints, floats = np.zeros(0, np.int64), np.zeros(0)
        given = self._memory.copy(), self.basis(ints), floats, ints, np.zeros(1), floats, floats
        sweep(*given, ints.astype(np.int8), ints, *[floats] * 6)

    def solve(
        self, x: Floats, values: Floats, pool: Pool, basis: Ints, clock: Clock, into: Solved
    ) -> int:
        """Fill in the results, update ``basis``, and return how many draws are ``UNSETTLED``."""
        count, states = pool.slopes.shape
        table = np.zeros((SLOPES + max(states, 4), count))
        table[INTERCEPTS], table[HEIGHTS] = pool.intercepts, pool.heights
        table[SLOPES : SLOPES + states] = pool.slopes.T
        # Copies, since Numba would compile again for an array that is strided or read-only.
        given = np.array(x, float, order="C").ravel(), np.array(values, float, order="C").ravel()
        tables = into.slopes.ravel(), into.states.ravel(), into.primals.ravel(), into.duals.ravel()
        results: tuple[Any, ...] = into.status, into.blamed, into.values, into.costs, *tables
        left, piece = 0, max(_WORK_A_PIECE // (self._work + table.size), _LEAST_PIECE)
        for first in range(0, len(x), piece):
            clock.check()
            order = np.arange(first, min(first + piece, len(x)))
            work = self._memory.copy(), basis, table.ravel(), order
            left += sweep(*work, np.zeros((FEATURES + 2) * len(order)), *given, *results)
        return left

    def basis(self, start: Ints) -> Ints:
        """Return a copy of an earlier basis, or if it is empty, one of activities and no cuts."""
        return np.array(start if len(start) else self._cold)
