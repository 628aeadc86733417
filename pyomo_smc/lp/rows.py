"""Sparse rows that are cheap to make.

A small solve handles thousands of tiny matrices, and SciPy's checks would be most of its time.
"""

from dataclasses import dataclass

import numpy as np

from pyomo_smc.arrays import Floats, Ints


@dataclass(frozen=True)
class Rows:
    """A matrix in compressed sparse row form."""

    data: Floats
    indices: Ints
    indptr: Ints
    width: int

    @staticmethod
    def of(dense: Floats) -> "Rows":
        """Compress a dense matrix."""
        starts = np.concatenate([[0], np.cumsum(np.count_nonzero(dense, axis=1))])
        return Rows(dense[dense != 0], np.nonzero(dense)[1], starts, dense.shape[1])

    @property
    def nnz(self) -> int:
        """The number of stored entries."""
        return len(self.data)

    def toarray(self) -> Floats:
        """Return the dense matrix."""
        dense = np.zeros((len(self.indptr) - 1, self.width))
        dense[self._owners(), self.indices] = self.data
        return dense

    def times(self, vector: Floats) -> Floats:
        """Multiply by a vector."""
        terms = self.data * vector[self.indices]
        return np.bincount(self._owners(), terms, len(self.indptr) - 1).astype(float)

    def scaled(self, factor: float) -> "Rows":
        """Multiply by a number."""
        return Rows(factor * self.data, self.indices, self.indptr, self.width)

    def rows(self, chosen: Ints) -> "Rows":
        """Keep some rows, given in rising order."""
        lengths, wanted = self._lengths(), np.zeros(len(self.indptr) - 1, dtype=bool)
        wanted[chosen] = True
        kept, starts = wanted.repeat(lengths), np.concatenate([[0], lengths[chosen].cumsum()])
        return Rows(self.data[kept], self.indices[kept], starts, self.width)

    def with_entries(self, columns: Ints, values: Floats | float = 1.0) -> "Rows":
        """Append an entry to each row, in the given column."""
        starts = self.indptr + np.arange(len(self.indptr))
        data, indices = np.empty(starts[-1]), columns.repeat(self._lengths() + 1)
        places = np.arange(self.nnz) + self._owners()
        data[places], indices[places] = self.data, self.indices
        data[starts[1:] - 1] = values
        return Rows(data, indices, starts, max(self.width, int(columns.max(initial=0)) + 1))

    def _lengths(self) -> Ints:
        return self.indptr[1:] - self.indptr[:-1]

    def _owners(self) -> Ints:
        return np.arange(len(self.indptr) - 1).repeat(self._lengths())
