"""Solving many draws at once, from the limits that bind in one of them.

Once it is known which limits bind, the optimum solves a linear system. Each point that this gives
is checked against the optimality conditions, so a bad guess only costs time.
"""

from functools import lru_cache

import numpy as np

from pyomo_smc.arrays import Bools, Floats, Ints
from pyomo_smc.lp.linear_program import LinearProgram
from pyomo_smc.lp.quadratic.draws import Draws

_TOLERANCE, _RIDGE = 1e-9, 1e-12
# How many numbers the systems that are held at one time may have.
_MEMORY = 1 << 21


class ActiveSets:
    """For one block, whose matrix has random entries at ``places``, a pair of rows and columns.

    Attributes
    ----------
    most
        How many draws can be tried at once.
    setup, trial
        About how many microseconds it takes to set up an active set, and to try it on a draw.
    """

    def __init__(self, lp: LinearProgram, places: tuple[Ints, Ints]) -> None:
        self._matrix, self._curvature = lp.matrix.toarray(), lp.curvature[:, None]
        self._places, self._random, size = places, bool(len(places[0])), lp.rows + lp.columns
        self._inverse = lru_cache(_MEMORY // size**2)(self._invert)
        self.most = _MEMORY // (size**2 if self._random else size)
        self.setup = 150 + 0.05 * size**2
        self.trial = 0.02 * size + (0.02 if self._random else 3e-4) * size**2

    def spread(self, draws: Draws, solved: int, others: Ints) -> Bools:
        """Fill in those of the others in which the same limits bind, and tell which they are."""
        n, one = len(self._curvature), [solved]
        primal, dual = draws.primals[:, one], draws.duals[:, one]
        numbers = draws.cost[:, one], draws.entries[:, one]
        level, price = (a[:, 0] for a in self._levels_and_prices(*numbers, primal, dual))
        low, high = draws.lower[:, solved], draws.upper[:, solved]
        at_upper = -price > high - level
        binding = at_upper | (price > level - low) | (low == high)
        free, rows = np.flatnonzero(~binding[:n]), np.flatnonzero(binding[n:])
        cost, lower, upper, entries = (
            a.take(others, axis=1) for a in (draws.cost, draws.lower, draws.upper, draws.entries)
        )
        # A binding limit that has vanished from a draw leaves numbers that are not finite.
        with np.errstate(invalid="ignore"):
            limits = np.where(at_upper[:, None], upper, lower)
            primals = np.where(binding[:n, None], limits[:n], primal)
            duals = np.repeat(dual * binding[n:, None], len(others), axis=1)
            levels, prices = self._levels_and_prices(cost, entries, primals, duals)
            misses = np.vstack([-prices[free], limits[n + rows] - levels[n + rows]])
            step = self._newton_step(binding, entries, misses)
            primals[free] += step[: len(free)]
            duals[rows] -= step[len(free) :]
            levels, prices = self._levels_and_prices(cost, entries, primals, duals)
            near = _TOLERANCE + 1e-13 * np.abs(levels)
            above, below = levels - lower, upper - levels
            fine = (above >= -near) & (below >= -near)
            fine &= (prices <= _TOLERANCE) | (above <= near)
            fine &= (prices >= -_TOLERANCE) | (below <= near)
        hit: Bools = np.logical_and.reduce(fine & np.isfinite(levels) & np.isfinite(prices))
        draws.primals[:, others[hit]], draws.duals[:, others[hit]] = primals[:, hit], duals[:, hit]
        return hit

    def _levels_and_prices(
        self, cost: Floats, entries: Floats, primals: Floats, duals: Floats
    ) -> tuple[Floats, Floats]:
        """Return each variable's value, and how fast the cost rises with it."""
        activities = self._matrix @ primals
        reduced = cost + self._curvature * primals - self._matrix.T @ duals
        for row, column, entry in zip(*self._places, entries, strict=True):
            activities[row] += entry * primals[column]
            reduced[column] -= entry * duals[row]
        return np.vstack([primals, activities]), np.vstack([reduced, duals])

    def _newton_step(self, binding: Bools, entries: Floats, misses: Floats) -> Floats:
        """Move the free columns and the duals, as little as will do if they are not unique."""
        if not self._random:
            return self._inverse(binding.tobytes()) @ misses
        n, (rows, columns) = len(self._curvature), self._places
        unknown = np.append(~binding[:n], binding[n:])
        ridge = np.diag(np.where(np.flatnonzero(unknown) < n, _RIDGE, -_RIDGE))
        systems = np.tile(self._system(binding) + ridge, (misses.shape[1], 1, 1))
        at, inside = np.cumsum(unknown) - 1, unknown[n + rows] & unknown[columns]
        i, j = at[n + rows[inside]], at[columns[inside]]
        systems[:, i, j] = systems[:, j, i] = entries[inside].T
        try:
            return np.linalg.solve(systems, misses.T[:, :, None])[:, :, 0].T.astype(float)
        except np.linalg.LinAlgError:
            return np.zeros_like(misses)

    def _system(self, binding: Bools) -> Floats:
        n = len(self._curvature)
        free, count = ~binding[:n], int(np.sum(~binding[:n]))
        active = self._matrix[binding[n:]][:, free]
        system = np.diag(np.append(self._curvature[free], np.zeros(len(active))))
        system[count:, :count], system[:count, count:] = active, active.T
        return system

    def _invert(self, key: bytes) -> Floats:
        values, vectors = np.linalg.eigh(self._system(np.frombuffer(key, dtype=bool)))
        kept = np.abs(values) > 1e-14 * np.abs(values).max(initial=0.0)
        return (vectors[:, kept] / values[kept]) @ vectors[:, kept].T
