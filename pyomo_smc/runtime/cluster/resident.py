"""What a Dask worker holds during a run, and how it runs a task."""

import gc
import pickle
import threading
import time

import numpy as np
from distributed import WorkerPlugin, get_worker

from pyomo_smc.arrays import Floats
from pyomo_smc.errors import SMCError
from pyomo_smc.recourse.engine import Engine
from pyomo_smc.runtime.blas import single_threaded_blas
from pyomo_smc.runtime.clock import Clock, Stop
from pyomo_smc.runtime.cluster.packing import packed
from pyomo_smc.sampling.design import Design
from pyomo_smc.version import __version__

SAME_SOFTWARE = (
    "Install the same versions of Python, pyomo-smc and any module that the model's laws use, "
    "on the scheduler and on every worker."
)


class Resident(WorkerPlugin):  # type: ignore[misc]
    """A run's problem. As a plugin it reaches each worker once, also one that joins later.

    Scattered data would not do: it dies with its worker, and Dask drops idle copies.
    """

    def __init__(self, design: Design, anchor: Floats, draws: float) -> None:
        self._problem, self._version = packed((design, anchor, draws, design.pilot)), __version__

    def setup(self, worker: object) -> None:
        self.clock, self._lock = Clock(), threading.Lock()
        self._engine: Engine | None = None

    def teardown(self, worker: object) -> None:
        # Dask cannot stop a task that has begun, but ours watch this clock.
        self.clock.cancelled = True

    def engine(self) -> Engine:
        """Return the engine. The first task builds it, since ``setup`` must not block."""
        with self._lock:
            if self._engine is None:
                pauses: list[str] = []
                self._engine = Engine(*self._unpacked(), pauses.append, self.clock)
                if pauses:
                    # Compiling leaves thread-locals in cycles, and Python 3.11 deadlocks if
                    # it comes to collect one under Dask's profiler.
                    gc.collect()
            return self._engine

    def _unpacked(self) -> tuple[Design, Floats, float]:
        if self._version != __version__:
            raise SMCError(
                f"A worker has pyomo-smc {__version__}, not {self._version}. {SAME_SOFTWARE}"
            )
        try:
            design, anchor, draws, pilot = pickle.loads(self._problem)
        except Exception as error:
            raise SMCError(f"A worker cannot load the model: {error}. {SAME_SOFTWARE}") from error
        if not np.allclose(design.redrawn_pilot(), pilot, rtol=1e-6, atol=1e-9):
            raise SMCError(
                "The model's laws give other draws on a worker than they do here. A Simulator "
                f"must not depend on anything that the workers lack. {SAME_SOFTWARE}"
            )
        return design, anchor, draws


def perform(task: bytes, resident: str) -> tuple[object, float]:
    """Return a task's result and its seconds.

    Our own exceptions are returned as results, or Dask would log them as crashes.
    """
    host = get_worker().plugins.get(resident)
    if host is None:
        return SMCError("A worker has lost the model, as it does if its plugins are removed."), 0.0
    try:
        with single_threaded_blas():
            engine, began = host.engine(), time.monotonic()
            return pickle.loads(task)(engine, host.clock), time.monotonic() - began
    except (SMCError, Stop) as error:
        return error, 0.0
