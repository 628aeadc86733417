"""Where tasks are run. Results always come back in the order they were asked for."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import chain, islice
from typing import Generic, TypeVar

from pyomo_smc.powers_of_two import power_of_two_within
from pyomo_smc.runtime.clock import Clock
from pyomo_smc.runtime.cores import usable_cores

Result = TypeVar("Result")
Resident = TypeVar("Resident")
"""What a worker holds throughout a run, and hands to each task. Threads share it."""
Task = Callable[[Resident, Clock], Result]
"""A piece of work for one worker. It must pickle."""

SAME_SOFTWARE = (
    "Install the same versions of Python, pyomo-smc and any module that the model's laws use, "
    "on the scheduler and on every worker."
)
_LONGEST_SPAN = 16


class Bulky:
    """Marks a large object that many tasks hold. A cluster is sent it once for all of them."""


class Workers(ABC, Generic[Resident]):
    """Runs tasks against a resident object.

    Attributes
    ----------
    remote
        Whether the caller is idle while they work, so that several had better call at once.
    """

    remote = False

    def __init__(self, clock: Clock) -> None:
        self.clock = clock

    @abstractmethod
    def run(self, tasks: Iterable[Task[Resident, Result]]) -> Generator[Result, None, None]:
        """Yield each task's result. Closing the generator abandons the rest."""

    def span(self, chunks: int) -> int:
        """How many of this many chunks should make up one task: a power of two."""
        return 1

    def close(self) -> None:
        """Abandon what is queued, and release what is held."""
        self.clock.cancelled = True


class Serial(Workers[Resident]):
    """Runs tasks on the calling thread."""

    def __init__(self, resident: Resident, clock: Clock) -> None:
        super().__init__(clock)
        self.resident = resident

    def run(self, tasks: Iterable[Task[Resident, Result]]) -> Generator[Result, None, None]:
        for task in tasks:
            self.clock.check()
            yield task(self.resident, self.clock)


class Threads(Serial[Resident]):
    """Runs tasks on a pool of threads, a few ahead of the reader so that memory stays flat."""

    def __init__(self, resident: Resident, clock: Clock, count: int) -> None:
        super().__init__(resident, clock)
        self._pool, self._ahead = ThreadPoolExecutor(count, "smc"), 3 * count

    def span(self, chunks: int) -> int:
        # Each task wakes the reader, which takes the interpreter's lock from the pool.
        return min(power_of_two_within(chunks / (4 * self._ahead)), _LONGEST_SPAN)

    def run(self, tasks: Iterable[Task[Resident, Result]]) -> Generator[Result, None, None]:
        tasks = iter(tasks)
        head = list(islice(tasks, 2))
        if len(head) < 2:
            yield from super().run(head)
            return
        running: deque[Future[Result]] = deque()
        try:
            for task in chain(head, tasks):
                self.clock.check()
                running.append(self._pool.submit(task, self.resident, self.clock))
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


def local_workers(resident: Resident, clock: Clock, threads: int | None) -> Workers[Resident]:
    """Return workers on this machine; by default one for each core that we may use."""
    threads = threads or usable_cores()
    return Threads(resident, clock, threads) if threads > 1 else Serial(resident, clock)
