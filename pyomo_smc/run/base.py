"""What runs of every kind share: workers, budgets, random streams and a history."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from itertools import count
from typing import TypeVar

import numpy as np

from pyomo_smc.options.declarations import Options, Resources
from pyomo_smc.run.monitor import Monitor
from pyomo_smc.runtime.blas import single_threaded_blas
from pyomo_smc.runtime.clock import Clock, Stop
from pyomo_smc.runtime.workers import Workers, local_workers
from pyomo_smc.sampling.samplers import Address

DEFAULT_ITERATIONS = 10_000

Resident = TypeVar("Resident")


class BaseRun:
    """The books of one call. ``usual_samples`` stands in for a ``max_samples`` that is not set."""

    def __init__(
        self, options: Options, monitor: Monitor, clock: Clock, usual_samples: int
    ) -> None:
        self.options, self.monitor, self.clock = options, monitor, clock
        self.history: list[dict[str, float | str]] = []
        self.scenario_solves = 0
        self.max_samples = self._stated_samples = options.budgets.max_samples or usual_samples
        self._streams = count()

    def address(self) -> Address:
        """Return the address of a stream that nothing else in this run uses."""
        return self.options.sampling.seed, next(self._streams)

    def spend(self, draws: int) -> None:
        """Count solved draws, and end the run if they are used up."""
        self.scenario_solves += draws
        self.monitor.advanced(self.scenario_solves)
        if self._overspent():
            raise self.out_of_draws()

    def out_of_draws(self) -> Stop:
        """Return the exception for a run that cannot pay for its next step."""
        return Stop(
            "maxEvaluations",
            f"The budget of {self._stated_samples:,} scenario solves does not reach the "
            "tolerance. Raise max_samples, or loosen rel_tol or abs_tol.",
        )

    def require_iteration(self, usual: int = DEFAULT_ITERATIONS) -> None:
        """End the run if it may not have another iteration."""
        if len(self.history) >= (limit := self.options.budgets.max_iterations or usual):
            raise Stop(
                "maxIterations",
                f"The limit of {limit:,} iterations was reached. Raise max_iterations, or loosen "
                "rel_tol or abs_tol.",
            )

    def _overspent(self) -> bool:
        return self.scenario_solves > self.max_samples

    def _log(self, samples: int, objective: float, **more: float | str) -> None:
        """Add a row to the history, in the user's units."""
        row: dict[str, float | str] = {
            "iteration": len(self.history) + 1,
            "samples": samples,
            "objective": objective,
            **more,
            "scenario_solves": self.scenario_solves,
            "seconds": self.clock.elapsed,
        }
        self.history.append(row)
        self.monitor.iterated(row)


def improves_for_ever(where: str = "") -> Stop:
    """Return the end of a run whose objective is unbounded. ``where`` begins with a space."""
    return Stop(
        "unbounded",
        f"The expected objective improves without limit{where}. Add the missing bound or "
        "constraint, or check the sign of the costs.",
    )


@contextmanager
def staffed(
    resources: Resources,
    here: Callable[[], Resident],
    elsewhere: Callable[[], Callable[[Clock], Resident]],
    monitor: Monitor,
    clock: Clock,
    affordable: float = np.inf,
) -> Iterator[Workers[Resident]]:
    """Provide workers, and cancel their clock at the end.

    Threads share what ``here`` makes. ``elsewhere`` gives what builds the same on a cluster,
    whose run may solve at most ``affordable`` chunks.
    """
    with single_threaded_blas():
        workers: Workers[Resident]
        if resources.executor is None:
            workers = local_workers(here(), clock, resources.threads)
        else:
            from pyomo_smc.runtime.cluster.workers import Cluster

            workers = Cluster(resources.executor, elsewhere(), affordable, monitor.paused, clock)
        with closing(workers):
            yield workers
