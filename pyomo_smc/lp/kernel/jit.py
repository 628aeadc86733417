"""How the kernel's functions are compiled."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba import extending, types

from pyomo_smc.lp.caching import Cache

Function = TypeVar("Function", bound=Callable[..., Any])

WORD = 64

# Numba turns a mix of signed and unsigned 64-bit integers into a float, so the kernel casts.
signed = cast(Callable[[Any], int], np.int64)

# The kernel allocates nothing, so reference counting (_nrt) would be pure overhead.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "_nrt": False,
    "no_cfunc_wrapper": True,
}


def _compiler(**options: Any) -> Callable[[Function], Function]:
    return numba.njit(**_OPTIONS, no_cpython_wrapper=True, **options)


# For functions that only other compiled functions call: in general, in the innermost loops
# (where a call would cost too much), for sums that may be taken in any order, and for those
# that mostly call large ones (whose code would be compiled once more for each caller).
step = _compiler()
inner = _compiler(forceinline=True)
reordered = _compiler(fastmath={"reassoc", "nsz"})
merged = _compiler(inline="always")


def entry_point(function: Function) -> Function:
    """Compile a function that Python calls, and keep the result on disk if that is possible."""
    # The cache knows a function by its name alone, so that must cover all of its sources.
    files = [Path(__file__), *sorted(Path(function.__code__.co_filename).parent.glob("*.py"))]
    sources = b"".join(path.read_bytes() for path in files)
    function.__qualname__ += "_" + hashlib.sha256(sources).hexdigest()[:8]
    compiled = numba.njit(**_OPTIONS)(function)
    compiled._cache = Cache(compiled)
    return cast(Function, compiled)


def is_ready(compiled: Any) -> bool:
    """Whether an entry point has been compiled, in this process or an earlier one."""
    return bool(compiled.signatures or compiled._cache.holder())


def _primitive(definition: Callable[..., Any]) -> Callable[..., Any]:
    return extending.intrinsic(definition)


@_primitive
def thin(_: Any, given: Any) -> Any:
    """Replace each vector in nested tuples by a bare pointer, which can only be indexed.

    A Numba array is seven words, and with a hundred of them in every call compiling is slow.
    """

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


@_primitive
def shifted(_: Any, pointer: Any, offset: Any) -> Any:
    """Return ``pointer[offset:]``."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return builder.gep(arguments[0], [arguments[1]])

    return pointer(pointer, types.int64), generate


@_primitive
def bits(_: Any, value: Any) -> Any:
    """Return the bits of a double as an integer."""
    return types.int64(types.float64), _reinterpret


@_primitive
def short_bits(_: Any, value: Any) -> Any:
    """Return the bits of a single as an integer."""
    return types.int32(types.float32), _reinterpret


@_primitive
def number(_: Any, value: Any) -> Any:
    """Return the double with these bits."""
    return types.float64(types.int64), _reinterpret


@_primitive
def exceeding(_: Any, pointer: Any, limit: Any) -> Any:
    """Return a word with a bit for each of the next 64 doubles whose size exceeds a limit."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        word, wide = ir.IntType(64), ir.VectorType(ir.IntType(64), WORD)
        given = builder.load(builder.bitcast(arguments[0], wide.as_pointer()), align=8)
        sizes = builder.and_(given, ir.Constant(wide, [(1 << 63) - 1] * WORD))
        first = builder.insert_element(wide(None), builder.bitcast(arguments[1], word), word(0))
        limits = builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WORD)(None))
        return builder.bitcast(builder.icmp_signed(">", sizes, limits), word)

    return types.int64(pointer, types.float64), generate


@_primitive
def lowest_bit(_: Any, word: Any) -> Any:
    """Return the place of a word's lowest bit that is set."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], context.get_constant(types.boolean, False))

    return types.int64(types.int64), generate


def _reinterpret(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.bitcast(arguments[0], context.get_value_type(signature.return_type))
