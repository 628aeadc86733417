"""The map from draws of the random Params to the numbers that they change."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from pyomo_smc.arrays import Floats, Ints


@dataclass(frozen=True)
class Entry:
    """The value of one random entry in a draw."""

    index: int


@dataclass(frozen=True)
class Call:
    """An elementwise function of other terms. The function must pickle."""

    function: Callable[..., Floats]
    arguments: tuple["Call | Entry | float", ...]

    @cached_property
    def entries(self) -> frozenset[int]:
        """The random entries that the result depends on."""
        found: set[int] = set()
        for argument in self.arguments:
            if isinstance(argument, Call):
                found |= argument.entries
            elif isinstance(argument, Entry):
                found.add(argument.index)
        return frozenset(found)

    def __call__(self, draws: Floats | Mapping[int, Floats]) -> Floats:
        """Evaluate the term, where ``draws[i]`` holds the values of entry ``i``."""
        return self.function(
            *(
                a(draws) if isinstance(a, Call) else draws[a.index] if isinstance(a, Entry) else a
                for a in self.arguments
            )
        )


@dataclass(frozen=True)
class Formulas:
    """``offset + matrix @ [draws; terms(draws)]``, with one row for each formula.

    Whatever is affine in the draws sits in the matrix, so that most models need one
    sparse product. Each nonlinear term has a column of its own after the entries'.
    """

    offset: Floats
    matrix: sparse.csr_array
    terms: tuple[Call, ...] = ()

    @property
    def entry_count(self) -> int:
        """How many random entries a draw has."""
        return int(self.matrix.shape[1]) - len(self.terms)

    def __call__(self, draws: Floats) -> Floats:
        """Map an ``(entries, n)`` array of draws to a ``(formulas, n)`` array."""
        if self.terms:
            with np.errstate(all="ignore"):
                draws = np.vstack([draws, *(term(draws) for term in self.terms)])
        values: Floats = self.matrix @ draws
        values += self.offset[:, None]
        return values

    def some(self, rows: Ints, draws: Mapping[int, Floats], count: int) -> Floats:
        """Evaluate a few formulas from ``count`` draws of only the entries that they use."""
        matrix, first_term = self.matrix, self.entry_count
        values = np.repeat(self.offset[rows, None], count, axis=1)
        with np.errstate(all="ignore"):
            for value, row in zip(values, rows, strict=True):
                for at in range(matrix.indptr[row], matrix.indptr[row + 1]):
                    j = int(matrix.indices[at])
                    source = draws[j] if j < first_term else self.terms[j - first_term](draws)
                    value += matrix.data[at] * source
        return values

    @cached_property
    def dependence(self) -> sparse.csr_array:
        """A ``(formulas, entries)`` matrix that is non-zero where one uses the other."""
        count = self.entry_count
        rows = [*range(count), *(count + k for k, t in enumerate(self.terms) for _ in t.entries)]
        columns = [*range(count), *(entry for term in self.terms for entry in term.entries)]
        uses = sparse.csr_array(
            (np.ones(len(rows)), (rows, columns)), shape=(self.matrix.shape[1], count)
        )
        return sparse.csr_array(abs(self.matrix).sign() @ uses)

    def times(self, factors: Floats) -> "Formulas":
        """Return the formulas, each multiplied by its factor."""
        matrix = self.matrix.copy()
        matrix.data = matrix.data * np.repeat(factors, np.diff(matrix.indptr))
        return replace(self, offset=self.offset * factors, matrix=matrix)
