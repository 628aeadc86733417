"""How the kernel's functions are compiled."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

# Numba turns a mix of signed and unsigned 64-bit integers into a float, so the kernel casts.
signed = cast(Callable[[Any], int], np.int64)
index = cast(Callable[[Any], int], np.uint32)
counter = cast(Callable[[Any], int], np.uint64)

# The kernel allocates nothing, so reference counting (_nrt) would be pure overhead.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False}


def step(function: Function) -> Function:
    """Compile a function that only other compiled functions call."""
    wrappers: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(**_OPTIONS, **wrappers)(function))


def inner(function: Function) -> Function:
    """Compile a function for the innermost loops, where a call would cost too much."""
    options: dict[str, Any] = {"forceinline": True, "no_cpython_wrapper": True}
    return cast(Function, numba.njit(**_OPTIONS, **options)(function))


def entry_point(function: Function) -> Function:
    """Compile a function that Python calls, and keep the result on disk if that is possible."""
    compiled = numba.njit(**_OPTIONS)(function)
    with suppress(RuntimeError):  # No writable folder: compile again in each process.
        compiled.enable_caching()
    return cast(Function, compiled)
