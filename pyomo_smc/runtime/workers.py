"""Where tasks are run. Results always come back in the order they were asked for."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import chain, islice
from typing import TypeVar

from pyomo_smc.recourse.engine import Engine
from pyomo_smc.runtime.clock import Clock
from pyomo_smc.runtime.cores import usable_cores
from pyomo_smc.sampling.design import Design
from pyomo_smc.sampling.sample import power_of_two_within

Result = TypeVar("Result")
Task = Callable[[Engine, Clock], Result]
"""A piece of work for one worker. It must pickle."""

_LONGEST_SPAN = 16


class Workers(ABC):
    """Runs tasks on engines for one design.

    Attributes
    ----------
    remote
        Whether the caller is idle while they work, so that several had better call at once.
    """

    remote = False

    def __init__(self, design: Design, clock: Clock) -> None:
        self.design, self.clock = design, clock

    @abstractmethod
    def run(self, tasks: Iterable[Task[Result]]) -> Generator[Result, None, None]:
        """Yield each task's result. Closing the generator abandons the rest."""

    def span(self, chunks: int) -> int:
        """How many of this many chunks should make up one task: a power of two."""
        return 1

    def close(self) -> None:
        """Abandon what is queued, and release what is held."""
        self.clock.cancelled = True


class Serial(Workers):
    """Runs tasks on the calling thread."""

    def __init__(self, engine: Engine, clock: Clock) -> None:
        super().__init__(engine.design, clock)
        self._engine = engine

    def run(self, tasks: Iterable[Task[Result]]) -> Generator[Result, None, None]:
        for task in tasks:
            self.clock.check()
            yield task(self._engine, self.clock)


class Threads(Serial):
    """Runs tasks on a pool of threads, a few ahead of the reader so that memory stays flat."""

    def __init__(self, engine: Engine, clock: Clock, count: int) -> None:
        super().__init__(engine, clock)
        self._pool, self._ahead = ThreadPoolExecutor(count, "smc"), 3 * count

    def span(self, chunks: int) -> int:
        # Each task wakes the reader, which takes the interpreter's lock from the pool.
        return min(power_of_two_within(chunks / (4 * self._ahead)), _LONGEST_SPAN)

    def run(self, tasks: Iterable[Task[Result]]) -> Generator[Result, None, None]:
        tasks = iter(tasks)
        head = list(islice(tasks, 2))
        if len(head) < 2:
            yield from super().run(head)
            return
        running: deque[Future[Result]] = deque()
        try:
            for task in chain(head, tasks):
                self.clock.check()
                running.append(self._pool.submit(task, self._engine, self.clock))
                if len(running) > self._ahead:
                    yield self.clock.wait_for(running.popleft())
            while running:
                yield self.clock.wait_for(running.popleft())
        finally:
            for future in running:
                future.cancel()

    def close(self) -> None:
        super().close()
        self._pool.shutdown(wait=False, cancel_futures=True)


def local_workers(engine: Engine, clock: Clock, threads: int | None) -> Workers:
    """Return workers on this machine; by default one for each core that we may use."""
    threads = threads or usable_cores()
    return Threads(engine, clock, threads) if threads > 1 else Serial(engine, clock)
