"""What a Dask worker holds during a run, and how it runs a task."""

import pickle
import threading
import time
from collections.abc import Callable, Sequence

from distributed import WorkerPlugin, get_worker

from pyomo_smc.errors import SMCError
from pyomo_smc.runtime.blas import single_threaded_blas
from pyomo_smc.runtime.clock import Clock, Stop
from pyomo_smc.runtime.cluster.packing import unpacked
from pyomo_smc.runtime.cluster.pickling import dumps
from pyomo_smc.runtime.workers import SAME_SOFTWARE
from pyomo_smc.version import __version__


class Plugin(WorkerPlugin):  # type: ignore[misc]
    """Brings a run's resident to each worker once, also one that joins later.

    Scattered data would not do: it dies with its worker, and Dask drops idle copies.
    """

    def __init__(self, build: Callable[[Clock], object]) -> None:
        self._pickled, self._version = dumps(build), __version__

    def setup(self, worker: object) -> None:
        self.clock, self._lock = Clock(), threading.Lock()
        self._resident: object = None

    def teardown(self, worker: object) -> None:
        # Dask cannot stop a task that has begun, but ours watch this clock.
        self.clock.cancelled = True

    def resident(self) -> object:
        """Return the resident. The first task builds it, since ``setup`` must not block."""
        with self._lock:
            if self._resident is None:
                self._resident = self._builder()(self.clock)
            return self._resident

    def _builder(self) -> Callable[[Clock], object]:
        if self._version != __version__:
            raise SMCError(
                f"A worker has pyomo-smc {__version__}, not {self._version}. {SAME_SOFTWARE}"
            )
        try:
            build: Callable[[Clock], object] = pickle.loads(self._pickled)
        except Exception as error:
            raise SMCError(f"A worker cannot load the model: {error}. {SAME_SOFTWARE}") from error
        return build


def perform(task: bytes, run: str, shared: Sequence[bytes] = ()) -> tuple[object, float]:
    """Return a task's result and its seconds.

    Our own exceptions are returned as results, or Dask would log them as crashes.
    """
    plugin = get_worker().plugins.get(run)
    if plugin is None:
        return SMCError("A worker has lost the model, as it does if its plugins are removed."), 0.0
    try:
        with single_threaded_blas():
            resident, began = plugin.resident(), time.monotonic()
            return unpacked(task, shared)(resident, plugin.clock), time.monotonic() - began
    except (SMCError, Stop) as error:
        return error, 0.0
