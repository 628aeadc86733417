"""Solving very small blocks in NumPy, from a list of all their dual vertices and rays.

This needs no compiled code, so a small model starts at once.
"""

import math
from itertools import combinations

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.lp.batch import Batch, Solutions
from pyomo_smc.lp.parametric import INFINITE, Block, Kind
from pyomo_smc.lp.status import FEASIBILITY, INFEASIBLE, OPTIMAL, UNBOUNDED

_MAX_BASES, _MAX_VARIABLES = 1000, 64
_ZERO = 1e-11


class Vertices:
    """A block whose value is the highest of a few affine functions of its bounds."""

    def __init__(self, part: Block, prices: Floats, rays: Floats) -> None:
        self._part, self._count, self._duals = part, len(prices), prices[:, len(part.columns) :]
        lower, upper = (bounds[:, 0] for bounds in part.bounds(*_origin(part)))
        # A positive multiplier prices a variable's lower bound, and a negative one its upper.
        both, two_sided = np.vstack([prices, rays]), np.isfinite(lower) & np.isfinite(upper)
        crossing = np.eye(len(lower))[two_sided]
        on_lower = np.vstack([np.maximum(both, 0.0), crossing])
        on_upper = np.vstack([np.minimum(both, 0.0), -crossing])
        finite = [np.where(np.isfinite(bounds), bounds, 0.0) for bounds in (lower, upper)]
        self._constants = on_lower @ finite[0] + on_upper @ finite[1]
        rows = (on_lower + on_upper)[:, len(part.columns) :]
        self._on_x = -(part.T.T @ rows.T).T
        at_lower, at_upper = on_lower[:, part.variable], on_upper[:, part.variable]
        is_lower = np.isin(part.kind, [Kind.ROW_LOWER, Kind.LOWER])
        self._on_slots = np.select(
            [part.in_T, is_lower], [-at_lower - at_upper, at_lower], at_upper
        )

    @staticmethod
    def of(part: Block) -> "Vertices | None":
        """Try every basis; None if there are too many, W or q is random, or none is optimal."""
        m, n = len(part.rows), len(part.columns)
        if np.any(part.fixed.integer) or np.any(part.in_cost | part.in_W):
            return None
        if m + n > _MAX_VARIABLES or math.comb(m + n, m) > _MAX_BASES:
            return None
        x, values = _origin(part)
        lp = part.lp(x, values[:, 0])
        system, cost = np.hstack([lp.matrix.toarray(), -np.eye(m)]), np.append(lp.cost, np.zeros(m))
        bases = np.array(list(combinations(range(m + n), m)), dtype=np.int64)
        squares = system[:, bases].transpose(1, 0, 2)
        regular = np.linalg.cond(squares) < 1e10 if m else np.ones(1, dtype=bool)
        tableaus = np.linalg.solve(squares[regular], system[None])
        prices = cost - np.einsum("bi,bij->bj", cost[bases[regular]], tableaus)
        rays = tableaus.reshape(-1, m + n)
        no_lower, no_upper = (np.isinf(bounds[:, 0]) for bounds in part.bounds(x, values))

        def usable(multipliers: Floats) -> Floats:
            clean = np.where(np.abs(multipliers) > _ZERO, multipliers, 0.0)
            clean = clean[~np.any((clean > 0) & no_lower | (clean < 0) & no_upper, axis=1)]
            return clean[np.unique(clean.round(12), axis=0, return_index=True)[1]]

        prices, rays = usable(prices), usable(np.vstack([rays, -rays]))
        rays /= np.abs(rays).max(axis=1, keepdims=True, initial=0.0)
        return Vertices(part, prices, rays) if len(prices) else None

    def solve(self, x: Floats, batch: Batch, block: int, into: Solutions) -> None:
        """Fill in the block's results."""
        part, count, on_slots = self._part, self._count, self._on_slots.copy()
        on_slots[:, part.in_T] *= x[part.column[part.in_T]]
        values, weights = batch.values[part.slots], batch.weights[batch.weight_row[block]]
        heights = on_slots @ values
        heights += (self._constants + self._on_x @ x)[:, None]
        if vast := max(values.max(initial=0.0), -values.min(initial=0.0)) >= INFINITE:
            # No multiplier can price a bound that is not there.
            heights[(on_slots != 0) @ part.vanished(values)] = -np.inf
        failed = (heights[count:].max(axis=0, initial=0.0) > FEASIBILITY) & (weights > 0)
        into.status[block] = np.where(failed, INFEASIBLE, OPTIMAL)
        into.costs[block] = np.where(failed, 0.0, heights[:count].max(axis=0))
        if vast:
            endless = np.isinf(into.costs[block])
            into.status[block, endless & (weights > 0)], into.costs[block, endless] = UNBOUNDED, 0.0
        if groups := len(into.duals):
            cell = batch.group * count + heights[:count].argmax(axis=0)

            def summed(terms: Floats) -> Floats:
                return np.bincount(cell, terms, groups * count).reshape(groups, count) @ self._duals

            into.duals[:, part.rows] += summed(weights)
            in_T = zip(part.outputs, values[part.in_T], part.row[part.in_T], strict=True)
            for output, value, row in in_T:
                into.duals[:, output] += summed(weights * value)[:, row]


def _origin(part: Block) -> tuple[Floats, Floats]:
    return np.zeros(part.T.shape[1]), np.zeros((len(part.slots), 1))
