"""Waiting for compiled code, with an eye on the clock."""

import importlib
from concurrent.futures import Future
from typing import TypeVar

from pyomo_smc.runtime.clock import Clock, Stop

Built = TypeVar("Built")

ANNOUNCEMENT = "Compiling the fast simplex kernel. This happens once per installation."
_COMPILING = (
    " The time went on compiling the fast simplex kernel, which happens once per installation "
    "and is finished in the background before Python exits. Run again."
)


def is_compiled(module: str) -> bool | None:
    """Load a module, and ask about its ``sweep``; None if Numba will not import, or is off."""
    try:
        if importlib.import_module("numba").config.DISABLE_JIT:
            return None
    except (ImportError, OSError):
        return None
    from pyomo_smc.lp.kernel.jit import is_ready

    return is_ready(importlib.import_module(module).sweep)


def wait_for_kernel(loading: Future[Built], compiled: bool, clock: Clock) -> Built:
    """Return what is being loaded. If time runs out while it compiles, say so."""
    try:
        return clock.wait_for(loading)
    except Stop as stop:
        raise Stop(stop.termination, stop.message + ("" if compiled else _COMPILING)) from None
