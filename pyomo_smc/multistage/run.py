"""One multistage call's graph, workers, budgets and random streams."""

from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy
from itertools import count

import numpy as np

from pyomo_smc.inference.estimate import Estimate
from pyomo_smc.multistage.engine import Engine, staffed
from pyomo_smc.multistage.graph import Graph
from pyomo_smc.options.declarations import Options
from pyomo_smc.run.monitor import Monitor
from pyomo_smc.runtime.clock import Clock, Stop
from pyomo_smc.runtime.workers import Workers
from pyomo_smc.sampling.samplers import Address

USUAL_SAMPLED_REL_TOL = 1e-2


class HorizonRun:
    """Values are scaled, unless they are said to be the user's."""

    def __init__(
        self, engine: Engine, workers: Workers[Engine], options: Options, monitor: Monitor
    ) -> None:
        self.engine, self.workers, self.options, self.monitor = engine, workers, options, monitor
        self.graph, self.clock = engine.graph, workers.clock
        self.history: list[dict[str, float | str]] = []
        self.solves = 0
        self.max_samples = options.budgets.max_samples or 1e9
        self._streams = count()

    def address(self) -> Address:
        """Return the address of a stream that nothing else in this run uses."""
        return self.options.sampling.seed, next(self._streams)

    def spend(self, solves: int) -> None:
        """Count solves of a stage."""
        self.solves += solves
        self.monitor.advanced(self.solves)
        if self.solves > self.max_samples:
            raise Stop(
                "maxEvaluations",
                f"The budget of {self.options.budgets.max_samples or 1e9:,.0f} solves does not "
                "reach the tolerance. Raise max_samples, or loosen rel_tol or abs_tol.",
            )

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
        relative, absolute = self.options.accuracy.rel_tol, self.options.accuracy.abs_tol
        if relative is None and absolute is None:
            integer = np.any(self.graph.horizon.program.second.integer)
            relative = USUAL_SAMPLED_REL_TOL if not exact else 1e-4 if integer else 1e-7
        if not np.isfinite(value):
            return 0.0
        wanted = max((relative or 0.0) * abs(self.objective(value)), absolute or 0.0)
        return max(wanted / self.graph.cost_unit, 1e-10 * (1 + abs(value)))

    def record(self, samples: int, objective: float, bound: float) -> None:
        """End an iteration."""
        row: dict[str, float | str] = {
            "iteration": len(self.history) + 1,
            "samples": samples,
            "objective": self.objective(objective),
            "bound": self.objective(bound),
            "scenario_solves": self.solves,
            "seconds": self.clock.elapsed,
        }
        self.history.append(row)
        self.monitor.iterated(row)


@contextmanager
def running(graph: Graph, options: Options, monitor: Monitor, clock: Clock) -> Iterator[HorizonRun]:
    """Provide a run whose workers end with it."""
    draws = 20 * graph.paths * len(graph.stages)
    with staffed(graph, draws, options.resources, monitor.paused, copy(clock)) as team:
        yield HorizonRun(*team, options, monitor)
