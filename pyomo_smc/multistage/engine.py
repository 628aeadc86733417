"""What a worker holds: a graph, and a solver for each of its stages."""

import threading
from collections.abc import Callable

import numpy as np

from pyomo_smc.arrays import Ints
from pyomo_smc.lp.parametric import ParametricLP
from pyomo_smc.lp.pool.solver import PoolSolver
from pyomo_smc.multistage.graph import Graph
from pyomo_smc.multistage.stage_solver import PresolvingSolver
from pyomo_smc.problem.presolve.rounds import worth_trying
from pyomo_smc.runtime.clock import Clock

# Reducing a stage takes about as long as it saves in this many solves by HiGHS.
_SOLVES_TO_REPAY = 100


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
        self._solvers: dict[int, PoolSolver | PresolvingSolver] = {}
        self._presolving = draws >= _SOLVES_TO_REPAY * len(graph.stages)
        self._lock = threading.Lock()

    def solver(self, stage: int) -> PoolSolver | PresolvingSolver:
        """Return a stage's solver."""
        with self._lock:
            if stage not in self._solvers:
                own = self.graph.stages[stage]
                self._solvers[stage] = (
                    PresolvingSolver(own.problem, own.state, self._build)
                    if self._presolving and worth_trying(own.problem.fixed)
                    else self._build(own.problem, own.state)
                )
            return self._solvers[stage]

    def _build(self, problem: ParametricLP, state: Ints) -> PoolSolver:
        return PoolSolver(problem, state, *self._arguments)
