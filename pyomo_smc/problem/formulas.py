"""The map from draws of the random Params to the numbers that they change."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from pyomo_smc.arrays import Floats, Ints
from pyomo_smc.problem.terms import Call, Plan

# What a limit that has vanished comes out as, in any units. Unlike inf, zero times it is zero.
_UNLIMITED = 1e30


@dataclass(frozen=True)
class Formulas:
    """``offset + matrix @ [draws; terms(draws)]``, with one row for each formula.

    Whatever is affine in the draws sits in the matrix, so that most models need one
    sparse product. Each nonlinear term has a column of its own after the entries'.
    ``terms`` gives their numbers, which count the entries and then the ``calls``.
    ``outwards`` is 1 or -1 for a limit that vanishes at that infinity, and otherwise 0.
    """

    offset: Floats
    matrix: sparse.csr_array
    terms: tuple[int, ...] = ()
    calls: tuple[Call, ...] = ()
    outwards: Floats | None = None

    @property
    def entry_count(self) -> int:
        """How many random entries a draw has."""
        return int(self.matrix.shape[1]) - len(self.terms)

    def __call__(self, draws: Floats) -> Floats:
        """Map an ``(entries, n)`` array of draws to a ``(formulas, n)`` array."""
        if self.terms:
            draws = np.vstack([draws, *self.whole_plan.values(draws)])
        values: Floats = self.matrix @ draws
        values += self.offset[:, None]
        return values if self.outwards is None else _unlimited(values, self.outwards)

    def some(self, rows: Ints, draws: Mapping[int, Floats], count: int) -> Floats:
        """Evaluate a few formulas from ``count`` draws of only the entries that they use."""
        matrix, first_term = self.matrix[rows], self.entry_count
        columns, places = np.unique(matrix.indices, return_inverse=True)
        sources = [draws[j] for j in columns[columns < first_term].tolist()]
        if positions := (columns[columns >= first_term] - first_term).tolist():
            sources += self.plan(positions).values(draws)
        used = sparse.csr_array((matrix.data, places, matrix.indptr), (len(rows), len(columns)))
        values: Floats = used @ np.reshape(sources, (len(columns), count))
        values += self.offset[rows, None]
        return values if self.outwards is None else _unlimited(values, self.outwards[rows])

    def plan(self, positions: Iterable[int]) -> Plan:
        """Return the calls behind the terms at these positions."""
        return Plan(self.calls, self.entry_count, (self.terms[at] for at in positions))

    @cached_property
    def whole_plan(self) -> Plan:
        """The calls behind all the nonlinear terms."""
        return self.plan(range(len(self.terms)))

    @cached_property
    def term_entries(self) -> list[set[int]]:
        """The random entries that each nonlinear term depends on."""
        return self.whole_plan.entries()

    @cached_property
    def dependence(self) -> sparse.csr_array:
        """A ``(formulas, entries)`` matrix that is non-zero where one uses the other."""
        count, used = self.entry_count, self.term_entries
        rows = [*range(count), *(count + k for k, entries in enumerate(used) for _ in entries)]
        columns = [*range(count), *(entry for entries in used for entry in entries)]
        uses = sparse.csr_array(
            (np.ones(len(rows)), (rows, columns)), shape=(self.matrix.shape[1], count)
        )
        return sparse.csr_array(abs(self.matrix).sign() @ uses)

    def ranges(self, low: Floats, high: Floats) -> Floats:
        """Return a row of lower and one of upper bounds on the formulas, given the entries'."""
        unknown = np.full(len(self.terms), np.inf)
        low, high = np.append(low, -unknown), np.append(high, unknown)
        rising, falling = (self.matrix.multiply(sign * self.matrix > 0) for sign in (1, -1))
        with np.errstate(invalid="ignore"):
            ends = np.add(
                [rising @ low + falling @ high, rising @ high + falling @ low], self.offset
            )
        return np.where(np.isnan(ends), [[-np.inf], [np.inf]], ends)

    def times(self, factors: Floats) -> "Formulas":
        """Return the formulas, each multiplied by its factor."""
        matrix = self.matrix.copy()
        matrix.data = matrix.data * np.repeat(factors, np.diff(matrix.indptr))
        return replace(self, offset=self.offset * factors, matrix=matrix)


def _unlimited(values: Floats, outwards: Floats) -> Floats:
    gone = np.isinf(values) & (np.sign(values) == outwards[:, None])
    return np.where(gone, _UNLIMITED * outwards[:, None], values)
