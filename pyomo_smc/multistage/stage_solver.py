"""Solving a stage on its presolved LP, with the answers of the LP as it was written."""

import threading
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_smc.arrays import Floats, Ints
from pyomo_smc.lp.parametric import ParametricLP
from pyomo_smc.lp.pool.records import Pool, Solved
from pyomo_smc.lp.pool.solver import PoolSolver
from pyomo_smc.lp.status import OPTIMAL
from pyomo_smc.problem.presolve.stages import ReducedStage, presolved_stage
from pyomo_smc.runtime.clock import Clock


class PresolvingSolver:
    """Stands in for a ``PoolSolver``, which ``build`` makes from an LP and its state columns.

    Primals, duals and the draws without an optimum come from the original LP, whose rows and
    columns the caller knows. Each form is made when it is first needed. Threads may share it.
    """

    def __init__(
        self, problem: ParametricLP, state: Ints, build: Callable[[ParametricLP, Ints], PoolSolver]
    ) -> None:
        self._stage, self._build, self._lock = (problem, state), build, threading.Lock()
        self._whole: PoolSolver | None = None
        self._smaller: tuple[ReducedStage, PoolSolver] | None = None
        self._tried = False

    def solve(
        self,
        x: Floats,
        values: Floats,
        pool: Pool,
        clock: Clock,
        *,
        full: bool = False,
        start: Any = None,
    ) -> Solved:
        """Solve as ``PoolSolver.solve`` does. A basis has a part for each form."""
        of_smaller, of_whole = start or (None, None)
        if full or (smaller := self._presolved()) is None:
            solved = self._original().solve(x, values, pool, clock, full=full, start=of_whole)
            return replace(solved, basis=(of_smaller, solved.basis))
        stage, solver = smaller
        slots, slopes, constants = stage.translated(values)
        solved = solver.solve(x, slots, pool, clock, start=of_smaller)
        missing = np.einsum("ij,ij->i", slopes, x) + constants
        solved.values[:] += missing
        solved.costs[:] += missing
        solved.slopes[:] += slopes
        if len(failed := np.flatnonzero(solved.status != OPTIMAL)):
            again = self._original().solve(
                x[failed], values[:, failed], pool, clock, start=of_whole
            )
            for name in ("status", "values", "slopes", "costs", "states", "blamed"):
                getattr(solved, name)[failed] = getattr(again, name)
            of_whole = again.basis
        return replace(solved, basis=(solved.basis, of_whole))

    def _original(self) -> PoolSolver:
        with self._lock:
            self._whole = self._whole or self._build(*self._stage)
            return self._whole

    def _presolved(self) -> tuple[ReducedStage, PoolSolver] | None:
        with self._lock:
            if not self._tried and (stage := presolved_stage(*self._stage)):
                self._smaller = stage, self._build(stage.problem, stage.state)
            self._tried = True
            return self._smaller
