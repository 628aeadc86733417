"""How the kernel's functions are compiled."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba import extending, types

Arrays = TypeVar("Arrays")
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
    options: dict[str, Any] = {
        "forceinline": True,
        "no_cpython_wrapper": True,
        "no_cfunc_wrapper": True,
    }
    return cast(Function, numba.njit(**_OPTIONS, **options)(function))


def entry_point(function: Function) -> Function:
    """Compile a function that Python calls, and keep the result on disk if that is possible."""
    # Numba would notice a change to this function's file only, so the name covers the rest.
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    function.__qualname__ += "_" + hashlib.sha256(sources).hexdigest()[:8]
    compiled = numba.njit(**_OPTIONS, no_cfunc_wrapper=True)(function)
    with suppress(RuntimeError):  # No writable folder: compile again in each process.
        compiled.enable_caching()
    return cast(Function, compiled)


def thin(arrays: Arrays) -> Arrays:
    """In compiled code, replace each vector in nested tuples by a bare pointer.

    A Numba array is seven words. With a hundred of them in every call, compiling would take
    several times as long. A pointer can only be indexed: it has no length and no slices.
    """
    return arrays


@extending.overload(thin, jit_options={"_nrt": False})  # type: ignore[untyped-decorator]
def _thin(arrays):  # type: ignore[no-untyped-def]
    return lambda arrays: _pointers(arrays)


@extending.intrinsic  # type: ignore[untyped-decorator]
def _pointers(_: Any, given: Any) -> Any:
    def thinned(kind: Any) -> Any:
        if isinstance(kind, types.BaseTuple):
            named = getattr(kind, "instance_class", None)
            return types.BaseTuple.from_types([thinned(k) for k in kind], named)
        vector = isinstance(kind, types.Array) and kind.ndim == 1
        return types.CPointer(kind.dtype) if vector else kind

    def convert(context: Any, builder: Any, kind: Any, value: Any) -> Any:
        if isinstance(kind, types.BaseTuple):
            parts = [(k, builder.extract_value(value, i)) for i, k in enumerate(kind)]
            converted = [convert(context, builder, *part) for part in parts]
            return context.make_tuple(builder, thinned(kind), converted)
        if thinned(kind) == kind:
            return value
        return context.make_array(kind)(context, builder, value).data

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return convert(context, builder, given, arguments[0])

    return thinned(given)(given), generate
