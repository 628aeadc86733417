"""Waiting for compiled code, or doing without it meanwhile if time is short."""

import gc
import importlib
import threading
import warnings
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, Generic, TypeVar
from weakref import WeakSet

from pyomo_smc.errors import SMCWarning
from pyomo_smc.runtime.clock import Clock, Stop, aside

Built = TypeVar("Built")

# Compiling takes up to 30 s. A run with ten times that left waits, and so keeps its exact digits.
_AMPLE_SECONDS = 300.0

_ANNOUNCEMENT = "Compiling the fast simplex kernel. This happens once per installation."
_COMPILING = (
    " The time went on compiling the fast simplex kernel, which happens once per installation "
    "and is finished in the background before Python exits. Run again."
)
_MEANWHILE = (
    "The fast simplex kernel is still being compiled, which happens once per installation. To "
    "make use of its time limit, this run works with HiGHS meanwhile. That is slower, and the same "
    "seed may give other figures next time. The command 'pyomo-smc compile' compiles ahead of time."
)

# By module, the builds that are compiling or that wait for one that is. Numba has a single lock,
# which even code from the cache must wait for.
_slow_builds: dict[str, Future[None]] = {}
_warned: WeakSet[Clock] = WeakSet()
_lock = threading.Lock()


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
        self._hurried = self._without_numba = self._slow = False

    def load(self, build: Callable[[], Built], clock: Clock) -> Built | None:
        """Return what ``build`` gives, which must leave nothing to be compiled later.

        It is None without Numba. It is also None, with a warning, while the compiler is at work
        and the first caller was short of time; ask again later. Any other caller waits, and if
        time runs out while it compiles, the ``Stop`` says so.
        """
        if self._loading is None and not self._without_numba:
            self._begin(build, clock)
        if (loading := self._loading) is None:
            return None
        if self._hurried and self._slow and not loading.done():
            return None
        try:
            return loading.result() if loading.done() else clock.wait_for(loading)
        except Stop as stop:
            raise Stop(stop.termination, stop.message + _COMPILING * self._slow) from None

    def _begin(self, build: Callable[[], Built], clock: Clock) -> None:
        """Start the build, unless in a hurry and another of this module is still compiling."""
        if self._hurried and _is_building(self._module):
            return
        compiled = clock.wait_for(aside(lambda: is_compiled(self._module)))
        if compiled is None:
            self._without_numba = True
            return
        with _lock:
            if self._loading is not None:
                return
            again, follows = self._hurried, _is_building(self._module)
            self._hurried |= clock.remaining < _AMPLE_SECONDS
            self._slow = not compiled or any(map(_is_building, _slow_builds))
            if self._announce and not compiled and not (self._hurried and follows):
                self._announce(_ANNOUNCEMENT)
            # A model has a solver for each period, and they must not get a thread each.
            if not (self._hurried and follows):
                self._loading = aside(lambda: _built(build, compiled))
                if self._slow:
                    _slow_builds[self._module] = _end_of(self._loading)
            if not self._hurried or not self._slow or again or clock in _warned:
                return
            _warned.add(clock)
        warnings.warn(_MEANWHILE, SMCWarning, stacklevel=2)


def _is_building(module: str) -> bool:
    return module in _slow_builds and not _slow_builds[module].done()


def _end_of(loading: Future[Any]) -> Future[None]:
    """Return a future that ends with this one, and does not keep its solver alive."""
    end: Future[None] = Future()
    loading.add_done_callback(lambda _: end.set_result(None))
    return end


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
