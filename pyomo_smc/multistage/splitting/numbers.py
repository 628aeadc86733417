"""Some of a horizon's random numbers, which cost no more to evaluate than they use."""

from collections.abc import Mapping
from copy import copy

import numpy as np
from scipy import sparse

from pyomo_smc.arrays import Bools, Floats
from pyomo_smc.problem.formulas import Formulas

_UNLIMITED = 1e30
# The rates only point the way to rare events, so a few digits will do.
_STEP = 1e-6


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

    @property
    def entries(self) -> list[int]:
        """The entries that the numbers read. With any nonlinear term, all that such terms read."""
        used, direct = np.unique(self._weights.indices[self._weights.data != 0]), self._entries
        found = {direct[k] for k in used.tolist() if k < len(direct)}
        if np.any(used >= len(direct)):
            inputs = {term for call in self._plan.calls.values() for term in call.inputs}
            found |= inputs - set(self._plan.calls)
        return sorted(found)

    def carried_back(
        self, draws: Floats | Mapping[int, Floats], rates: Floats
    ) -> dict[int, Floats]:
        """Turn rates by number into rates by entry, by forward differences."""
        given = {entry: draws[entry] for entry in {*self._entries, *self.entries}}
        values, found = self(given, rates.shape[1]), {}
        for entry in self.entries:
            step = _STEP * np.maximum(np.abs(given[entry]), 1.0)
            with np.errstate(invalid="ignore"):
                slopes = (
                    self(given | {entry: given[entry] + step}, rates.shape[1]) - values
                ) / step
            found[entry] = np.nan_to_num(np.sum(rates * slopes, axis=0))
        return found
