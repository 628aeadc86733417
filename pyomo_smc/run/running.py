"""Starting and ending a run's workers."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.options.declarations import Options
from pyomo_smc.run.monitor import Monitor
from pyomo_smc.run.problem import Problem
from pyomo_smc.run.state import Run
from pyomo_smc.runtime.blas import single_threaded_blas
from pyomo_smc.runtime.clock import Clock
from pyomo_smc.runtime.workers import Workers, local_workers


@contextmanager
def running(
    problem: Problem,
    options: Options,
    start: Floats,
    clock: Clock,
    monitor: Monitor,
    compiled: bool = True,
) -> Iterator[Run]:
    """Provide a run. Its workers end with it, and they cancel the clock."""
    resources, exact = options.resources, bool(options.sampling.exact)
    with single_threaded_blas():
        workers: Workers[Any]
        if resources.executor is None:
            engine = problem.engine(start, exact, compiled)(monitor.paused, clock)
            workers = local_workers(engine, clock, resources.threads)
        else:
            from pyomo_smc.runtime.cluster.workers import Cluster

            chunks = (options.budgets.max_samples or np.inf) / problem.design.chunk_size
            build = problem.remote_engine(start, exact)
            workers = Cluster(resources.executor, build, chunks, monitor.paused, clock)
        with closing(workers):
            yield Run(problem, workers, options, start, monitor)
