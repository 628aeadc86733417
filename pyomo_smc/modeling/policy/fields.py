"""Taking the fields of a policy file, each with a check of its type, its shape and its range."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyomo_smc.arrays import Bools, Floats, Ints

_KINDS = {"f": "floats of 64 bits", "i": "integers", "b": "booleans"}

Shape = tuple[int | None, ...]
"""None stands for any length."""


class ContentError(Exception):
    """Says in a clause what is wrong within a policy file."""


class Fields:
    """One JSON object of the file, with its arrays in place. ``path`` names it in messages."""

    def __init__(self, items: object, path: str = "") -> None:
        if not isinstance(items, dict):
            raise ContentError(f"'{path}' is not a JSON object")
        self._items, self._prefix = items, path and f"{path}."

    def require(self, holds: object, key: str, problem: str) -> None:
        """Refuse a field with this problem, unless ``holds`` is true throughout."""
        if not np.all(np.asarray(holds)):
            raise ContentError(f"'{self._prefix}{key}' {problem}")

    def value(self, key: str, *kinds: type) -> Any:
        """Return a field whose type is just one of these, so that True is no integer."""
        self.require(key in self._items, key, "is missing")
        self.require(type(self._items[key]) in kinds, key, "has the wrong type")
        return self._items[key]

    def part(self, key: str) -> "Fields":
        """Return an object within this one."""
        return Fields(self.value(key, dict), self._prefix + key)

    def names(self, key: str, distinct: bool = True) -> int:
        """Count a list of names."""
        names = self.value(key, list)
        self.require(all(isinstance(name, str) for name in names), key, "holds more than names")
        self.require(not distinct or len(set(names)) == len(names), key, "repeats a name")
        return len(names)

    def floats(self, key: str, shape: Shape) -> Floats:
        """Return an array of any floats."""
        return self._array(key, "f", shape)

    def numbers(self, key: str, shape: Shape) -> Floats:
        """Return an array of floats that may be infinite."""
        array = self.floats(key, shape)
        self.require(~np.isnan(array), key, "holds NaN")
        return array

    def finite(self, key: str, shape: Shape) -> Floats:
        """Return an array of finite floats."""
        array = self.numbers(key, shape)
        self.require(np.isfinite(array), key, "holds an infinite number")
        return array

    def integers(self, key: str, shape: Shape, low: int, end: float = np.inf) -> Ints:
        """Return an array of integers from ``low`` to below ``end``."""
        array = self._array(key, "i", shape)
        self.require((low <= array) & (array < end), key, "holds a number that is out of range")
        return array

    def booleans(self, key: str, shape: Shape) -> Bools:
        """Return an array of booleans."""
        return self._array(key, "b", shape)

    def _array(self, key: str, kind: str, shape: Shape) -> NDArray[Any]:
        array: NDArray[Any] = self.value(key, np.ndarray)
        typed = array.dtype == np.float64 if kind == "f" else array.dtype.kind == kind
        self.require(typed, key, f"holds {array.dtype} in place of {_KINDS[kind]}")
        agrees = array.ndim == len(shape) and all(
            wanted in (None, length) for wanted, length in zip(shape, array.shape, strict=True)
        )
        self.require(agrees, key, f"has the shape {array.shape}, which does not fit the rest")
        return array
