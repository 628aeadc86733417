"""Where chunks are solved. Results always come back in the order they were asked for."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from itertools import chain, islice
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from pyomo_smc.recourse.clock import Clock
from pyomo_smc.recourse.engine import Engine

Result = TypeVar("Result")
Task = Callable[[Engine, Clock], Result]


class Workers:
    """Runs tasks on the calling thread."""

    def __init__(self, engine: Engine, clock: Clock) -> None:
        self.engine, self.clock = engine, clock

    def run(self, tasks: Iterable[Task[Result]]) -> Iterator[Result]:
        """Yield each task's result."""
        for task in tasks:
            self.clock.check()
            yield task(self.engine, self.clock)

    def close(self) -> None:
        """Abandon what is queued, and release what is held."""


class Threads(Workers):
    """Runs tasks on a pool of threads, a few ahead of the reader so that memory stays flat."""

    def __init__(self, engine: Engine, clock: Clock, count: int) -> None:
        super().__init__(engine, clock)
        self._pool, self._ahead = ThreadPoolExecutor(count, "smc"), 3 * count

    def run(self, tasks: Iterable[Task[Result]]) -> Iterator[Result]:
        """Yield each task's result."""
        tasks = iter(tasks)
        head = list(islice(tasks, 2))
        if len(head) < 2:
            yield from super().run(head)
            return
        running: deque[Future[Result]] = deque()
        try:
            for task in chain(head, tasks):
                self.clock.check()
                running.append(self._pool.submit(task, self.engine, self.clock))
                if len(running) > self._ahead:
                    yield self.clock.wait_for(running.popleft())
            while running:
                yield self.clock.wait_for(running.popleft())
        finally:
            for future in running:
                future.cancel()

    def close(self) -> None:
        """Abandon what is queued, and release what is held."""
        self.clock.cancelled = True
        self._pool.shutdown(wait=False, cancel_futures=True)


_blas_lock = threading.Lock()
_blas_limits: list[Any] = []
_blas = cache(ThreadpoolController)


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Keep BLAS to one thread: its own would crowd out ours, and change the last digits.

    The setting belongs to the process, so the last of several runs to end restores it.
    """
    with _blas_lock:
        _blas_limits.append(_blas().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _blas_lock:
            _blas_limits.pop().restore_original_limits()


def local_workers(engine: Engine, clock: Clock, threads: int | None) -> Workers:
    """Return workers on this machine; by default one for each core that we may use."""
    if threads is None:
        allowed = getattr(os, "sched_getaffinity", None)
        threads = len(allowed(0)) if allowed else os.cpu_count() or 1
    return Threads(engine, clock, threads) if threads > 1 else Workers(engine, clock)
