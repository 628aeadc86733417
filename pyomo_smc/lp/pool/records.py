"""A pool of cuts, and the solutions of an LP with such a pool."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyomo_smc.arrays import Floats, Ints


@dataclass(frozen=True)
class Pool:
    """Cuts ``heights * future >= slopes @ y[state] + intercepts``, a row of slopes for each.

    The LP minimises its own cost plus ``future``, which is 0 while no cut has the height 1.
    A cut of height 0 is a plain constraint.
    """

    slopes: Floats
    intercepts: Floats
    heights: Floats

    def __len__(self) -> int:
        return len(self.heights)

    def with_cut(self, slope: Floats, intercept: float, height: float) -> "Pool":
        """Return the pool with one more cut."""
        return Pool(
            np.concatenate([self.slopes, slope[None, :]]),
            np.concatenate([self.intercepts, [intercept]]),
            np.concatenate([self.heights, [height]]),
        )

    @staticmethod
    def empty(states: int) -> "Pool":
        """Return a pool without cuts."""
        return Pool(np.zeros((0, states)), np.zeros(0), np.zeros(0))


@dataclass(frozen=True)
class Solved:
    """Solutions, with a row for each draw.

    Attributes
    ----------
    status
        ``OPTIMAL``, ``INFEASIBLE`` or ``UNBOUNDED``. An unbounded draw is solved again with its
        states in a wide box, and has that solution's ``costs``, ``states`` and ``primals``, so
        that a policy with too few cuts still decides. They are NaN if it is unbounded even so.
    values, slopes
        The optimum, and its subgradient in x. For an infeasible draw, a positive number and a
        vector such that every feasible z has ``values + slopes @ (z - x) <= 0``.
    costs
        The optimum without ``future``.
    states
        ``y[state]``.
    blamed
        For an infeasible draw, the row that weighs most in the proof; ``rows + i`` if that is cut
        ``i``, which is named whenever one takes part; -1 if a column's bounds cross.
    primals, duals
        Each column's value and each of the LP's own rows' dual, if they are asked for.
    basis
        Where a later solve may start. It pickles.
    """

    status: NDArray[np.int8]
    values: Floats
    slopes: Floats
    costs: Floats
    states: Floats
    blamed: Ints
    primals: Floats
    duals: Floats
    basis: Any = None

    @staticmethod
    def blank(
        n: int, incoming: int, outgoing: int, columns: int, rows: int, basis: Any
    ) -> "Solved":
        """Return room for n draws, with nothing in it yet."""
        return Solved(
            np.empty(n, np.int8),
            np.empty(n),
            np.empty((n, incoming)),
            np.empty(n),
            np.empty((n, outgoing)),
            np.empty(n, np.int64),
            np.empty((n, columns)),
            np.empty((n, rows)),
            basis,
        )
