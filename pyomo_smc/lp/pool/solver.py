"""One LP with a pool of cuts, for many draws."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_smc.arrays import Floats, Ints
from pyomo_smc.lp.parametric import ParametricLP
from pyomo_smc.lp.pool.general import General, with_future
from pyomo_smc.lp.pool.records import Pool, Solved
from pyomo_smc.runtime.clock import Clock


class PoolSolver:
    """Solves batches. Threads may share it, and equal inputs always give equal bits."""

    def __init__(
        self,
        problem: ParametricLP,
        state: Ints,
        draws: float = np.inf,
        announce: Callable[[str], None] | None = None,
        clock: Clock | None = None,
    ) -> None:
        self._problem, self._state = problem, np.asarray(state, dtype=np.int64)
        self._lp = with_future(problem.fixed)

    def solve(
        self,
        x: Floats,
        values: Floats,
        pool: Pool,
        clock: Clock,
        *,
        full: bool = False,
        reach: float = 1e3,
        start: Any = None,
    ) -> Solved:
        """Solve for each row of ``x`` with its column of ``values``."""
        lp = self._problem.fixed
        solved = Solved.blank(*x.shape, len(self._state), full * lp.columns, full * lp.rows)
        cuts = np.zeros(0, dtype=np.int64) if start is None else start
        general = General(self._problem, self._lp, self._state, pool, cuts, clock)
        general.solve(x, values, np.arange(len(x)), reach, solved)
        return replace(solved, basis=general.binding)
