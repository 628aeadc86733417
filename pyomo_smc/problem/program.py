"""The arrays of a two-stage program.

In the standard notation, used throughout the package, the program is::

    minimise    c.x + E min q.y
    subject to  row_lower <= A x       <= row_upper,   lower <= x <= upper
                row_lower <= T x + W y <= row_upper,   lower <= y <= upper

Only the second stage holds random numbers. The compiler moves the rest there: a random
row or bound on x alone becomes a second-stage row without any y, and a random cost of x
or a random objective constant becomes a helper column of y.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from pyomo_smc.arrays import Bools, Ints
from pyomo_smc.lp.linear_program import LinearProgram
from pyomo_smc.lp.parametric import Kind, ParametricLP
from pyomo_smc.problem.formulas import Formulas
from pyomo_smc.problem.risk import CVaR, measure_of
from pyomo_smc.risk_measures.base import Auxiliary, RiskMeasure


@dataclass(frozen=True)
class Slots:
    """The places that hold random numbers, each once, with a formula for each.

    ``row`` is a second-stage row and ``column`` a second-stage column (first-stage for
    ``Kind.T``); either is -1 where it does not apply. The fixed arrays hold zero there.
    """

    kind: Ints
    row: Ints
    column: Ints
    formulas: Formulas

    def __len__(self) -> int:
        return len(self.kind)


@dataclass(frozen=True)
class Program:
    """A two-stage program, without the laws of its random entries.

    The user's objective is ``sense * (minimised value + constant)``, with ``sense`` 1 for
    a minimisation and -1 for a maximisation. ``bound_rows`` names the constraint behind a
    second-stage bound that presolve has made, by end (0 is the lower) and column.
    """

    first: LinearProgram
    second: LinearProgram
    T: sparse.csr_array
    slots: Slots
    constant: float = 0.0
    sense: int = 1
    risk: CVaR | None = None
    bound_rows: dict[tuple[int, int], str] = field(default_factory=dict)

    def under(self, risk: CVaR) -> "Program":
        """Return the scaled program that minimises a risk measure in place of the mean."""
        first, second, T = measure_of(risk).with_auxiliary((self.first, self.second, self.T))
        return replace(self, first=first, second=second, T=T, risk=risk)

    @cached_property
    def measure(self) -> RiskMeasure:
        """The risk measure, which without ``risk`` is the expectation."""
        return measure_of(self.risk)

    @cached_property
    def auxiliary(self) -> Auxiliary:
        """The columns and rows that the risk measure has added."""
        return self.measure.auxiliary((self.first, self.second, self.T))

    @cached_property
    def links(self) -> Bools:
        """The first-stage columns that the second stage sees, unless they are fixed."""
        seen, slots = np.zeros(self.first.columns, dtype=bool), self.slots
        seen[self.T.indices[self.T.data != 0]] = seen[slots.column[slots.kind == Kind.T]] = True
        return seen & (self.first.lower < self.first.upper)

    @cached_property
    def binary_links(self) -> bool:
        """Whether every link has at most two values."""
        first = self.first
        binary = first.integer & (np.floor(first.upper) - np.ceil(first.lower) <= 1)
        return bool(np.all(binary[self.links]))

    @cached_property
    def twin_slots(self) -> Ints:
        """For each side of a random equality the slot of the other side; otherwise itself."""
        slots, twin = self.slots, np.arange(len(self.slots))
        formulas = slots.formulas
        for lower, upper, index in (
            (Kind.ROW_LOWER, Kind.ROW_UPPER, slots.row),
            (Kind.LOWER, Kind.UPPER, slots.column),
        ):
            a, b = np.flatnonzero(slots.kind == lower), np.flatnonzero(slots.kind == upper)
            _, in_a, in_b = np.intersect1d(index[a], index[b], return_indices=True)
            a, b = a[in_a], b[in_b]
            if len(a):
                distance = abs(formulas.matrix[a] - formulas.matrix[b]).sum(axis=1)
                same = (distance == 0) & (formulas.offset[a] == formulas.offset[b])
                twin[a[same]], twin[b[same]] = b[same], a[same]
        return twin

    @cached_property
    def recourse(self) -> ParametricLP:
        """The second stage, as the solvers of ``lp`` take it."""
        places = self.slots.kind, self.slots.row, self.slots.column
        return ParametricLP(self.second, self.T, *places, self.twin_slots)
