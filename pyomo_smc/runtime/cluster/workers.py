"""The caller's side: sending tasks to a Dask cluster, and leaving nothing behind."""

import math
import time
import uuid
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import CancelledError, wait
from contextlib import suppress
from itertools import takewhile
from typing import Any
from weakref import WeakSet

from distributed import KilledWorker

from pyomo_smc.errors import ClusterLostError, SMCError
from pyomo_smc.powers_of_two import power_of_two_within
from pyomo_smc.runtime.clock import Clock, Stop, aside
from pyomo_smc.runtime.cluster.packing import packed
from pyomo_smc.runtime.cluster.plugin import Plugin, perform
from pyomo_smc.runtime.workers import SAME_SOFTWARE, Resident, Result, Task, Workers

_TASKS_A_THREAD, _FEW_TASKS = 2, 4
_ATTEMPTS = 3
# In seconds: Dask's cost for a task, the time between counts of the workers, and the least and
# most to wait for the clean-up.
_OVERHEAD, _RECOUNT, _HASTY, _PATIENT = 0.002, 1.0, 0.4, 3.0
_LOST = (
    "The cluster cancelled the work or can no longer be reached. Check its scheduler and connect "
    "again, or solve without a cluster."
)


class Cluster(Workers[Resident]):
    """Runs tasks through a ``distributed.Client``. Threads may share it.

    Parameters
    ----------
    build
        Makes a worker's resident, given that worker's clock. It must pickle.
    affordable
        The most chunks that the run may solve. A task is only paid for once it is done.
    announce
        Told, in a sentence, if there is no worker yet.
    """

    remote = True

    def __init__(
        self,
        client: Any,
        build: Callable[[Clock], Resident],
        affordable: float,
        announce: Callable[[str], None],
        clock: Clock,
    ) -> None:
        super().__init__(clock)
        self._client, self._name = client, f"smc-{uuid.uuid4().hex}"
        self._affordable = affordable
        self._futures: WeakSet[Any] = WeakSet()
        self._chunks, self._seconds = 0, 0.0
        plugin = Plugin(build)
        self._count_threads()
        if not self._threads:
            announce("Waiting for a worker to join the cluster.")
        self._settled = aside(lambda: self._register(plugin), daemon=True)

    def span(self, chunks: int) -> int:
        if time.monotonic() - self._counted >= _RECOUNT:
            self._count_threads()
        each = self._seconds / self._chunks if self._seconds else math.inf
        self._chunks += chunks
        return span_for(min(chunks, self._affordable), each, max(self._threads, 1))

    def run(self, tasks: Iterable[Task[Resident, Result]]) -> Generator[Result, None, None]:
        if not self._settled.done() or self._settled.exception():
            self._ask(self._settled.result)
        self.clock.check()
        if self._client.status != "running":
            raise ClusterLostError(_LOST)
        small, bulky = packed(tasks)
        # As the result of a task, it can be made again if the worker that holds it is lost.
        shared = self._client.submit(tuple, bulky, key=f"smc-{uuid.uuid4().hex}") if bulky else ()
        given = {"run": self._name, "shared": shared, "key": "smc", "pure": False}
        waiting = deque(self._client.map(perform, small, **given))
        self._futures.update(waiting)
        try:
            while waiting:
                for result, seconds in self._ask(lambda: self._next_results(waiting)):
                    waiting.popleft().release()
                    self._seconds += seconds
                    if isinstance(result, Exception):
                        raise result
                    yield result
        finally:
            for future in waiting:
                future.release()

    def close(self) -> None:
        patience = min(max(self.clock.remaining, _HASTY), _PATIENT)
        super().close()
        wait([aside(self._clear, daemon=True)], patience)

    def _count_threads(self) -> None:
        self._threads: int = sum(self._ask(self._client.nthreads).values())
        self._counted = time.monotonic()

    def _next_results(self, waiting: deque[Any]) -> list[Any]:
        """Wait for the first result, and fetch with it those after it that are ready."""
        first, *rest = list(waiting)
        first.exception()
        return self._client.gather([first, *takewhile(lambda future: future.done(), rest)])

    def _ask(self, question: Callable[[], Result]) -> Result:
        """Call the cluster, without ceasing to watch the clock."""
        try:
            return self.clock.wait_for(aside(question, daemon=True))
        except KilledWorker as error:
            raise ClusterLostError(
                "Several workers died on the same piece of work. They may be short of memory; "
                "their logs should tell."
            ) from error
        except ImportError as error:
            raise SMCError(f"A worker cannot take the work: {error}. {SAME_SOFTWARE}") from error
        except Stop as stop:
            if self._chunks and not (self._threads or self._seconds):
                raise Stop(stop.termination, f"{stop.message} The cluster had no worker.") from None
            raise
        except Exception as error:
            self.clock.check()
            if isinstance(error, CancelledError | OSError) or self._client.status != "running":
                raise ClusterLostError(_LOST) from error
            raise

    def _register(self, plugin: Plugin) -> None:
        for left in reversed(range(_ATTEMPTS)):
            try:
                self._client.register_plugin(plugin, name=self._name)
                return
            except OSError:
                # One worker that dies just now fails the call for all.
                if not left:
                    raise

    def _clear(self) -> None:
        for future in list(self._futures):
            future.release()
        wait([self._settled])
        # What cannot be reached holds nothing, and must not hide how the run ended.
        with suppress(Exception):
            self._client.unregister_worker_plugin(self._name)


def span_for(chunks: float, seconds_each: float, threads: int) -> int:
    """Return the longest span that leaves each thread a few tasks, if so many are worth having.

    ``n`` tasks take about ``n * overhead + work / n``, which is least at a square root.
    """
    worthwhile = max(math.sqrt(chunks * seconds_each / (2 * _OVERHEAD)), _FEW_TASKS)
    return power_of_two_within(chunks / min(_TASKS_A_THREAD * threads, worthwhile))
