"""A bound on the true optimum, from the optima of independent lattices."""

from collections.abc import Callable
from contextlib import closing
from functools import partial

import numpy as np

from pyomo_smc.methods.sddp.training import Training
from pyomo_smc.multistage.engine import Engine
from pyomo_smc.multistage.fans import Fans
from pyomo_smc.multistage.run import HorizonRun
from pyomo_smc.runtime.clock import Clock
from pyomo_smc.sampling.replicates import Summary

_FINE, _ROUGH = 5, 8


class Replicas:
    """Trainings beside the main one. Each bound is on average no higher than the true optimum.

    ``own`` says whether the main training began with no cuts, and so counts as one of them.
    """

    def __init__(self, run: HorizonRun, fresh: Callable[[], Training], own: bool) -> None:
        self._run, self._fresh, self._own = run, fresh, own
        self._others: list[Training] = []

    def catch_up(self, main: Training, iterations: int) -> None:
        """Bring the others up to this many iterations."""
        wanted = (_ROUGH if main.lattice.rough else _FINE) - self._own
        self._others += [self._fresh() for _ in range(wanted - len(self._others))]
        tasks = [partial(_trained, other, iterations) for other in self._others]
        with closing(self._run.workers.run(tasks)) as results:
            for at, (training, solves) in enumerate(results):
                self._others[at] = training
                self._run.spend(solves)

    def bound(self, main: Training, error_rate: float) -> float:
        """Return a bound that is wrong no more often than this."""
        bounds = [one.bound for one in [main] * self._own + self._others]
        if len(bounds) < 2 or not np.all(np.isfinite(bounds)):
            return -np.inf
        summary = Summary.of(bounds)
        return summary.mean - summary.margin(error_rate)


def _trained(
    training: Training, iterations: int, engine: Engine, clock: Clock
) -> tuple[Training, int]:
    solves: list[int] = []
    fans = Fans(engine, clock, solves.append)
    while training.iterations < iterations:
        training.iterate(fans)
    return training, sum(solves)
