"""Some of a horizon's random numbers, which cost no more to evaluate than they use."""

from collections.abc import Mapping
from copy import copy

import numpy as np
from scipy import sparse

from pyomo_smc.arrays import Bools, Floats
from pyomo_smc.problem.formulas import Formulas

_UNLIMITED = 1e30


class Numbers:
    """``offset + weights @ terms``, over the entries and then the nonlinear terms of ``whole``."""

    def __init__(self, whole: Formulas, offset: Floats, weights: sparse.csr_array) -> None:
        used, places = np.unique(weights.indices, return_inverse=True)
        self._offset, self._entries = offset[:, None], used[used < whole.entry_count].tolist()
        self._plan = whole.plan((used[len(self._entries) :] - whole.entry_count).tolist())
        shape = len(offset), len(used)
        self._weights = sparse.csr_array((weights.data, places, weights.indptr), shape)

    def __call__(self, draws: Floats | Mapping[int, Floats], count: int) -> Floats:
        """Return ``(numbers, count)`` values, where ``draws[i]`` holds those of entry ``i``."""
        terms = [*(draws[entry] for entry in self._entries), *self._plan.values(draws)]
        values: Floats = self._weights @ np.reshape(terms, (len(terms), count)) + self._offset
        return np.clip(values, -_UNLIMITED, _UNLIMITED, out=values)

    def only(self, kept: Bools) -> "Numbers":
        """Return the same numbers, with zero in place of all but these."""
        some = copy(self)
        some._offset = self._offset * kept[:, None]
        some._weights = sparse.csr_array(sparse.diags_array(1.0 * kept) @ self._weights)
        return some
