"""The caller's side: sending tasks to a Dask cluster, and leaving nothing behind."""

import pickle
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

from pyomo_smc.arrays import Floats
from pyomo_smc.errors import SMCError
from pyomo_smc.recourse.clock import Clock, aside
from pyomo_smc.recourse.cluster.resident import SAME_SOFTWARE, Resident, perform
from pyomo_smc.recourse.workers import Result, Task, Workers
from pyomo_smc.sampling.design import Design

_TASKS_A_THREAD = 2
_ATTEMPTS = 3
# In seconds: between counts of the workers, and the least and most to wait for the clean-up.
_RECOUNT, _HASTY, _PATIENT = 1.0, 0.4, 3.0


class Cluster(Workers):
    """Runs tasks through a ``distributed.Client``. Threads may share it.

    ``anchor`` and ``draws`` are for the engine that each worker builds.
    """

    remote = True

    def __init__(
        self, client: Any, design: Design, anchor: Floats, draws: float, clock: Clock
    ) -> None:
        super().__init__(design, clock)
        self._client, self._name = client, f"smc-{uuid.uuid4().hex}"
        self._futures: WeakSet[Any] = WeakSet()
        self._threads, self._counted = 1, -_RECOUNT
        resident = Resident(design, anchor, draws)
        self._settled = aside(lambda: self._register(resident))

    def span(self, chunks: int) -> int:
        if time.monotonic() - self._counted >= _RECOUNT:
            self._threads = max(sum(self._ask(self._client.nthreads).values()), 1)
            self._counted = time.monotonic()
        return span_for(chunks, self._threads)

    def run(self, tasks: Iterable[Task[Result]]) -> Generator[Result, None, None]:
        if not self._settled.done() or self._settled.exception():
            self._ask(self._settled.result)
        self.clock.check()
        # As bytes, a task is not searched for futures, nor unpacked by the scheduler.
        packed = [pickle.dumps(task, pickle.HIGHEST_PROTOCOL) for task in tasks]
        waiting = deque(
            self._client.map(perform, packed, resident=self._name, key="smc", pure=False)
        )
        self._futures.update(waiting)
        try:
            while waiting:
                for result in self._ask(lambda: self._next_results(waiting)):
                    waiting.popleft().release()
                    if isinstance(result, Exception):
                        raise result
                    yield result
        finally:
            for future in waiting:
                future.release()

    def close(self) -> None:
        patience = min(max(self.clock.remaining, _HASTY), _PATIENT)
        super().close()
        wait([aside(self._clear)], patience)

    def _next_results(self, waiting: deque[Any]) -> list[Any]:
        """Wait for the first result, and fetch with it those after it that are ready."""
        first, *rest = list(waiting)
        first.exception()
        return self._client.gather([first, *takewhile(lambda future: future.done(), rest)])

    def _ask(self, question: Callable[[], Result]) -> Result:
        """Call the cluster, without ceasing to watch the clock."""
        try:
            return self.clock.wait_for(aside(question))
        except KilledWorker as error:
            raise SMCError(
                "Several workers died on the same piece of work. They may be short of memory; "
                "their logs should tell."
            ) from error
        except (CancelledError, OSError) as error:
            self.clock.check()
            raise SMCError(
                f"The cluster cancelled the work or can no longer be reached ({error}). "
                "Connect a new Client, or leave executor out to solve on this machine."
            ) from error
        except ImportError as error:
            raise SMCError(f"A worker cannot take the work: {error}. {SAME_SOFTWARE}") from error

    def _register(self, resident: Resident) -> None:
        for left in reversed(range(_ATTEMPTS)):
            try:
                self._client.register_plugin(resident, name=self._name)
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


def span_for(chunks: int, threads: int) -> int:
    """Return the longest span that leaves each thread a few tasks."""
    return 1 << max((chunks // (_TASKS_A_THREAD * threads)).bit_length() - 1, 0)
