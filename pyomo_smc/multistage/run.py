"""One multistage call's graph, workers, budgets and random streams."""

from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy
from dataclasses import replace
from functools import partial

import numpy as np

from pyomo_smc.multistage.engine import Engine
from pyomo_smc.multistage.graph import Graph
from pyomo_smc.options.declarations import Options
from pyomo_smc.run.base import BaseRun, staffed
from pyomo_smc.run.monitor import Monitor
from pyomo_smc.runtime.clock import Clock
from pyomo_smc.runtime.workers import Workers
from pyomo_smc.sampling.estimate import Estimate

USUAL_SAMPLED_REL_TOL = 1e-2
_USUAL_SOLVES = 10**9


class HorizonRun(BaseRun):
    """Values are scaled, unless they are said to be the user's."""

    def __init__(
        self, engine: Engine, workers: Workers[Engine], options: Options, monitor: Monitor
    ) -> None:
        super().__init__(options, monitor, workers.clock, _USUAL_SOLVES)
        self.engine, self.workers, self.graph = engine, workers, engine.graph

    def objective(self, value: float) -> float:
        """Return the user's objective."""
        return self.graph.horizon.program.sense * (self.amount(value) + self.graph.constant)

    def amount(self, difference: float) -> float:
        """Return a difference in the user's units."""
        return float(self.graph.cost_unit * difference)

    def estimate(self, mean: float, half_width: float) -> Estimate:
        """Return an interval in the user's units."""
        confidence = self.options.accuracy.confidence
        return Estimate(self.objective(mean), self.amount(half_width), confidence)

    def tolerance(self, value: float, exact: bool) -> float:
        """The tolerance for an objective of this value. An exact one allows for rounding."""
        accuracy = self.options.accuracy
        if accuracy.rel_tol is None and accuracy.abs_tol is None:
            integer = np.any(self.graph.horizon.program.second.integer)
            usual = USUAL_SAMPLED_REL_TOL if not exact else 1e-4 if integer else 1e-7
            accuracy = replace(accuracy, rel_tol=usual)
        if not np.isfinite(value):
            return 0.0
        wanted = accuracy.tolerance(self.objective(value))
        return max(wanted / self.graph.cost_unit, 1e-10 * (1 + abs(value)))

    def record(self, samples: int, objective: float, bound: float) -> None:
        """End an iteration."""
        self._log(samples, self.objective(objective), bound=self.objective(bound))


@contextmanager
def running(graph: Graph, options: Options, monitor: Monitor, clock: Clock) -> Iterator[HorizonRun]:
    """Provide a run whose workers end with it."""
    draws, clock = 20 * graph.paths * len(graph.stages), copy(clock)
    engine, build = Engine(graph, draws, monitor.paused, clock), partial(Engine, graph, draws, None)
    with staffed(options.resources, lambda: engine, lambda: build, monitor, clock) as workers:
        yield HorizonRun(engine, workers, options, monitor)
