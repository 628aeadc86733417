"""The master problem of a cutting-plane method, on HiGHS (Kelley 1960; Van Slyke and Wets 1969).

Its columns are the decision x, then the thetas, then any others. Each theta stands for a function
of x, and the *optimality cuts* ``theta >= slope . x + constant`` hold it up. *Feasibility cuts*
have no theta. Cuts follow the program's own rows, in the order in which they were added.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from pyomo_smc.arrays import Bools, Floats, Ints
from pyomo_smc.lp.builder import with_columns
from pyomo_smc.lp.highs.checked import Highs
from pyomo_smc.lp.linear_program import LinearProgram
from pyomo_smc.lp.rows import Rows
from pyomo_smc.runtime.clock import Clock

# A cut that has had no dual in more solves than this is unlikely to bind again.
_IDLE_SOLVES = 12
# Deleting rows makes HiGHS factorise its basis again, which pays only for more cuts than this.
_FEW_CUTS = 50


class HalfSpace(Protocol):
    """The feasibility cut ``slope . x <= limit``."""

    @property
    def slope(self) -> Floats: ...

    @property
    def limit(self) -> float: ...


def with_thetas(stage: LinearProgram, count: int = 1) -> LinearProgram:
    """Append free columns that cost 1."""
    return with_columns(stage, count, cost=1.0, lower=-np.inf)


class CutModel(Highs):
    """A program that takes cuts, and is solved again from its last basis.

    Parameters
    ----------
    lp
        The first stage, followed by the thetas and by any other columns and rows.
    first_theta
        The column of theta 0.
    known
        How many of the cuts that ``take_feasibility_cuts`` will be shown are rows of ``lp``.
    options
        For HiGHS.
    """

    def __init__(
        self, lp: LinearProgram, first_theta: int, clock: Clock, known: int = 0, **options: Any
    ) -> None:
        super().__init__(lp, clock, **options)
        self._first_theta, self._known = first_theta, known
        # For each row, the solves since it last had a dual; minus infinity if it must stay.
        self._ages = np.full(lp.rows, -np.inf)

    def add_cuts(
        self, owners: Ints, slopes: Rows, constants: Floats, weights: Floats | float = 1.0
    ) -> Ints:
        """Add ``weights * theta[owners] >= slopes @ x + constants``, and return the new rows.

        A weight of zero makes a feasibility cut.
        """
        rows = slopes.scaled(-1.0).with_entries(self._first_theta + owners, weights)
        return self._append(rows, constants, np.full(len(owners), np.inf), 0.0)

    def add_aggregate_cuts(self, count: int, slopes: Floats, constants: Floats) -> None:
        """Add ``sum(theta[:count]) >= slopes @ x + constants``."""
        rows = Rows.of(np.hstack([-slopes, np.ones((len(slopes), count))]))
        self._append(rows, constants, np.full(len(slopes), np.inf), 0.0)

    def take_feasibility_cuts(self, cuts: Sequence[HalfSpace]) -> None:
        """Add for good those cuts of a growing list that the model does not have yet."""
        if new := cuts[self._known :]:
            slopes = Rows.of(np.array([cut.slope for cut in new]))
            limits = np.array([cut.limit for cut in new])
            self._append(slopes, np.full(len(new), -np.inf), limits, -np.inf)
            self._known = len(cuts)

    def confine(self, lower: Floats, upper: Floats) -> None:
        """Replace the bounds of the first so many columns."""
        self.set_bounds(np.arange(len(lower)), lower, upper)

    def age(self, duals: Floats) -> None:
        """Count a solve with these duals against each cut that did not bind in it."""
        self._ages = np.where((duals == 0) | (self._ages < 0), self._ages + 1, 0)

    def prune(self) -> None:
        """Drop the cuts that have long been idle. The rows after them move up."""
        stale = self._ages > _IDLE_SOLVES
        if stale.sum() > _FEW_CUTS:
            self.delete_rows(np.flatnonzero(stale))
            self._ages = self._ages[~stale]

    def with_integers(self, integer: Bools, **options: Any) -> "CutModel":
        """Return a copy without a basis, in which just these of the first columns are integer."""
        lp = self.lp
        lp = replace(lp, integer=np.pad(integer, (0, lp.columns - len(integer))))
        twin = CutModel(lp, self._first_theta, self._clock, self._known, **options)
        twin._ages = self._ages
        return twin

    def _append(self, rows: Rows, lower: Floats, upper: Floats, idle: float) -> Ints:
        self.add_rows(rows, lower, upper)
        before = len(self._ages)
        self._ages = np.concatenate([self._ages, np.full(len(lower), idle)])
        return np.arange(before, len(self._ages))
