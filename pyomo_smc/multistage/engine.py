"""What a worker holds: a graph, and a solver for each of its stages."""

import threading
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from functools import partial

import numpy as np

from pyomo_smc.lp.pool.solver import PoolSolver
from pyomo_smc.multistage.graph import Graph
from pyomo_smc.options.declarations import Resources
from pyomo_smc.runtime.blas import single_threaded_blas
from pyomo_smc.runtime.clock import Clock
from pyomo_smc.runtime.workers import Workers, local_workers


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


@contextmanager
def staffed(
    graph: Graph, draws: float, resources: Resources, announce: Callable[[str], None], clock: Clock
) -> Iterator[tuple[Engine, Workers[Engine]]]:
    """Provide an engine for this thread, and workers. The clock is cancelled at the end."""
    engine = Engine(graph, draws, announce, clock)
    workers: Workers[Engine]
    if resources.executor is None:
        workers = local_workers(engine, clock, resources.threads)
    else:
        from pyomo_smc.runtime.cluster.workers import Cluster

        build = partial(Engine, graph, draws, None)
        workers = Cluster(resources.executor, build, np.inf, announce, clock)
    with single_threaded_blas(), closing(workers):
        yield engine, workers
