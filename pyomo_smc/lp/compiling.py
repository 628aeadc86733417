"""Waiting for compiled code, with an eye on the clock."""

import gc
import importlib
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Generic, TypeVar

from pyomo_smc.runtime.clock import Clock, Stop, aside

Built = TypeVar("Built")

_ANNOUNCEMENT = "Compiling the fast simplex kernel. This happens once per installation."
_COMPILING = (
    " The time went on compiling the fast simplex kernel, which happens once per installation "
    "and is finished in the background before Python exits. Run again."
)


class Loader(Generic[Built]):
    """Builds a solver that needs Numba, only once however many threads ask for it.

    Parameters
    ----------
    module
        The module whose ``sweep`` is the solver's entry point.
    announce
        Told, in a sentence, when that has to be compiled.
    """

    def __init__(self, module: str, announce: Callable[[str], None] | None) -> None:
        self._module, self._announce = module, announce
        self._loading: Future[Built] | None = None
        self._lock = threading.Lock()

    def load(self, build: Callable[[], Built], clock: Clock) -> Built | None:
        """Wait for ``build``, which must leave nothing to be compiled later; None without Numba.

        If time runs out while it compiles, the ``Stop`` says so.
        """
        compiled = clock.wait_for(aside(lambda: is_compiled(self._module)))
        if compiled is None:
            return None
        with self._lock:
            if self._loading is None:
                if self._announce and not compiled:
                    self._announce(_ANNOUNCEMENT)
                self._loading = aside(lambda: _built(build, compiled))
        try:
            return clock.wait_for(self._loading)
        except Stop as stop:
            raise Stop(stop.termination, stop.message + ("" if compiled else _COMPILING)) from None


def is_compiled(module: str) -> bool | None:
    """Load a module, and ask about its ``sweep``; None if Numba will not import, or is off."""
    try:
        if importlib.import_module("numba").config.DISABLE_JIT:
            return None
    except (ImportError, OSError):
        return None
    from pyomo_smc.lp.kernel.jit import is_ready

    return is_ready(importlib.import_module(module).sweep)


def _built(build: Callable[[], Built], compiled: bool) -> Built:
    built = build()
    if not compiled:
        # Compiling leaves thread-locals in cycles, and Python 3.11 deadlocks if it comes to
        # collect one under Dask's profiler.
        gc.collect()
    return built
