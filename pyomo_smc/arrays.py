"""The array types that every layer shares, and telling equal rows apart."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]


def distinct(rows: Floats) -> tuple[Ints, Ints]:
    """Return where each distinct row first stands, and which of those each row is."""
    packed = np.ascontiguousarray(np.column_stack([np.zeros(len(rows)), rows + 0.0]))
    keys = packed.view(f"V{packed.itemsize * packed.shape[1]}").ravel()
    return np.unique(keys, return_index=True, return_inverse=True)[1:]
