"""What a worker holds: a graph, and a solver for each of its stages."""

import threading
from collections.abc import Callable

import numpy as np

from pyomo_smc.lp.pool.solver import PoolSolver
from pyomo_smc.multistage.graph import Graph
from pyomo_smc.runtime.clock import Clock


class Engine:
    """Makes each solver when it is first needed. ``PoolSolver`` explains the arguments."""

    def __init__(
        self,
        graph: Graph,
        draws: float = np.inf,
        announce: Callable[[str], None] | None = None,
        clock: Clock | None = None,
    ) -> None:
        self.graph, self._arguments = graph, (draws, announce, clock)
        self._solvers: dict[int, PoolSolver] = {}
        self._lock = threading.Lock()

    def solver(self, stage: int) -> PoolSolver:
        """Return a stage's solver."""
        with self._lock:
            if stage not in self._solvers:
                own = self.graph.stages[stage]
                self._solvers[stage] = PoolSolver(own.problem, own.state, *self._arguments)
            return self._solvers[stage]
