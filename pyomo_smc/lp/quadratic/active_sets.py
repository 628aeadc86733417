"""Solving many draws at once, from the limits that bind in one of them.

While the same limits bind, the optimum is an affine function of the costs and the limits. Each
point that this gives is checked against the optimality conditions, so a bad guess only costs time.
"""

from functools import lru_cache

import numpy as np

from pyomo_smc.arrays import Bools, Floats, Ints
from pyomo_smc.lp.linear_program import LinearProgram
from pyomo_smc.lp.quadratic.draws import Draws

_TOLERANCE = 1e-9
# Numbers in the inverses that are remembered.
_MEMORY = 1 << 20


class ActiveSets:
    """For a block whose matrix is fixed."""

    def __init__(self, lp: LinearProgram) -> None:
        self._matrix, self._curvature = lp.matrix.toarray(), lp.curvature[:, None]
        self._inverse = lru_cache(_MEMORY // (lp.rows + lp.columns) ** 2)(self._invert)

    def spread(self, draws: Draws, solved: int, others: Ints) -> Bools:
        """Fill in those of the others in which the same limits bind, and tell which they are."""
        n, one = len(self._curvature), [solved]
        primal, dual = draws.primals[:, one], draws.duals[:, one]
        level, price = (a[:, 0] for a in self._levels_and_prices(draws.cost[:, one], primal, dual))
        low, high = draws.lower[:, solved], draws.upper[:, solved]
        at_upper = -price > high - level
        binding = at_upper | (price > level - low) | (low == high)
        free, rows = np.flatnonzero(~binding[:n]), np.flatnonzero(binding[n:])
        cost, lower, upper = (a.take(others, 1) for a in (draws.cost, draws.lower, draws.upper))
        with np.errstate(invalid="ignore"):
            limits = np.where(at_upper[:, None], upper, lower)
            primals = np.where(binding[:n, None], limits[:n], primal)
            duals = np.repeat(dual * binding[n:, None], len(others), axis=1)
            # One Newton step, which is the shortest if the optimum or its duals are not unique.
            levels, prices = self._levels_and_prices(cost, primals, duals)
            misses = np.vstack([-prices[free], limits[n + rows] - levels[n + rows]])
            step = self._inverse(binding.tobytes()) @ misses
            primals[free] += step[: len(free)]
            duals[rows] -= step[len(free) :]
            levels, prices = self._levels_and_prices(cost, primals, duals)
            near = _TOLERANCE + 1e-13 * np.abs(levels)
            above, below = levels - lower, upper - levels
            fine = (above >= -near) & (below >= -near)
            fine &= (prices <= _TOLERANCE) | (above <= near)
            fine &= (prices >= -_TOLERANCE) | (below <= near)
        hit: Bools = np.logical_and.reduce(fine)
        draws.primals[:, others[hit]], draws.duals[:, others[hit]] = primals[:, hit], duals[:, hit]
        return hit

    def _levels_and_prices(
        self, cost: Floats, primals: Floats, duals: Floats
    ) -> tuple[Floats, Floats]:
        """Return each variable's value, and how fast the cost rises with it."""
        reduced = cost + self._curvature * primals - self._matrix.T @ duals
        return np.vstack([primals, self._matrix @ primals]), np.vstack([reduced, duals])

    def _invert(self, key: bytes) -> Floats:
        binding, n = np.frombuffer(key, dtype=bool), len(self._curvature)
        free, count = ~binding[:n], int(np.sum(~binding[:n]))
        active = self._matrix[binding[n:]][:, free]
        system = np.diag(np.append(self._curvature[free], np.zeros(len(active))))
        system[count:, :count] = active
        values, vectors = np.linalg.eigh(system, "L")
        kept = np.abs(values) > 1e-14 * np.abs(values).max(initial=0.0)
        return (vectors[:, kept] / values[kept]) @ vectors[:, kept].T
