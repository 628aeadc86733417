"""Solving very small blocks in NumPy, from a list of all their dual vertices and rays.

This needs no compiled code, so a small model starts at once.
"""

import math
from functools import lru_cache
from itertools import combinations

import numpy as np

from pyomo_smc.arrays import Floats, Ints
from pyomo_smc.lp.batch import Batch, Solutions
from pyomo_smc.lp.parametric import INFINITE, Block, Kind
from pyomo_smc.lp.status import FEASIBILITY, INFEASIBLE, OPTIMAL, UNBOUNDED

_MAX_BASES, _MAX_VARIABLES = 1000, 64
_FEW_HEIGHTS, _RIVALS = 20_000, 32
_ZERO = 1e-11


class Vertices:
    """A block whose value is the highest of a few affine functions of its bounds."""

    def __init__(
        self, part: Block, prices: Floats, rays: Floats, lower: Floats, upper: Floats
    ) -> None:
        self._part, self._count, self._duals = part, len(prices), prices[:, len(part.columns) :]
        # A positive multiplier prices a variable's lower bound, and a negative one its upper.
        both, two_sided = np.vstack([prices, rays]), np.isfinite(lower) & np.isfinite(upper)
        crossing = np.eye(len(lower))[two_sided]
        on_lower = np.vstack([np.maximum(both, 0.0), crossing])
        on_upper = np.vstack([np.minimum(both, 0.0), -crossing])
        finite = [np.where(np.isfinite(bounds), bounds, 0.0) for bounds in (lower, upper)]
        self._constants = on_lower @ finite[0] + on_upper @ finite[1]
        rows = (on_lower + on_upper)[:, len(part.columns) :]
        self._on_x = -(rows @ part.T.toarray())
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
        x, values = np.zeros(part.T.shape[1]), np.zeros((len(part.slots), 1))
        lower, upper = (bounds[:, 0] for bounds in part.bounds(x, values))
        system = np.hstack([part.fixed.matrix.toarray(), -np.eye(m)])
        cost = np.append(part.fixed.cost, np.zeros(m))
        table = np.vstack([system, cost, np.isinf(lower), np.isinf(upper)])
        prices, rays = _multipliers(table.tobytes(), m + n)
        return Vertices(part, prices, rays, lower, upper) if len(prices) else None

    def __len__(self) -> int:
        return len(self._constants)

    def solve(self, x: Floats, batch: Batch, block: int, into: Solutions) -> None:
        """Fill in the block's results."""
        part, count, on_slots = self._part, self._count, self._on_slots
        if len(part.outputs):
            on_slots = on_slots.copy()
            on_slots[:, part.in_T] *= x[part.column[part.in_T]]
        values, weights = batch.values[part.slots], batch.weights[batch.weight_row[block]]
        constants = self._constants + self._on_x @ x
        low, high = values.min(axis=1, initial=np.inf), values.max(axis=1, initial=-np.inf)
        vast = np.abs((low, high)).max(initial=0.0) >= INFINITE
        kept = np.arange(len(self))
        if batch.size * len(self) > _FEW_HEIGHTS and not vast:
            kept, count = _contenders(constants, on_slots, count, low, high)
            constants, on_slots = constants[kept], on_slots[kept]
        # BLAS is slow at a product with an inner dimension of one.
        heights = on_slots * values if len(values) == 1 else on_slots @ values
        heights += constants[:, None]
        if vast:
            # No multiplier can price a bound that is not there.
            heights[(on_slots != 0) @ part.vanished(values)] = -np.inf
        costs, status = into.costs[block], into.status[block]
        heights[:count].max(axis=0, out=costs)
        status[:] = OPTIMAL
        if groups := len(into.duals):
            places = np.arange(count, dtype=np.uint16)[:, None]
            cell = batch.group * count + ((heights[:count] == costs) * places).max(axis=0)
            duals = self._duals[kept[:count]]

            def summed(terms: Floats) -> Floats:
                return np.bincount(cell, terms, groups * count).reshape(groups, count) @ duals

            into.duals[:, part.rows] += summed(weights)
            for output, slot in zip(part.outputs, np.flatnonzero(part.in_T), strict=True):
                into.duals[:, output] += summed(weights * values[slot])[:, part.row[slot]]
        if len(heights) > count:
            failed = (heights[count:].max(axis=0) > FEASIBILITY) & (weights > 0)
            status[failed], costs[failed] = INFEASIBLE, 0.0
        if vast:
            endless = np.isinf(costs)
            status[endless & (weights > 0)], costs[endless] = UNBOUNDED, 0.0


def _contenders(
    constants: Floats, slopes: Floats, count: int, low: Floats, high: Floats
) -> tuple[Ints, int]:
    """Return the vertices and then the rays that matter in a box, and the number of vertices.

    A vertex is out if one that is higher in the middle is nowhere below it.
    """
    middle, radius = constants + slopes @ (0.5 * (low + high)), 0.5 * (high - low)
    order = np.argsort(-middle[:count], kind="stable")
    rivals = order[:_RIVALS, None]
    lead = middle[rivals] - middle[order] - np.abs(slopes[rivals] - slopes[order]) @ radius
    # Each vertex ties with itself, so it stays if it is the first to be nowhere below it.
    beaten = lead >= 0.0
    vertices = order[(beaten.argmax(axis=0) >= np.arange(count)) | ~beaten.any(axis=0)]
    rays = count + np.flatnonzero(middle[count:] + np.abs(slopes[count:]) @ radius > 0.0)
    return np.concatenate([vertices, rays]), len(vertices)


@lru_cache(maxsize=64)
def _multipliers(key: bytes, variables: int) -> tuple[Floats, Floats]:
    """List dual vertices and rays. Blocks that differ only in their bounds share the work.

    ``key`` holds the rows of the system, the costs, and which lower and upper bounds are missing.
    """
    table = np.frombuffer(key).reshape(-1, variables)
    system, cost, (no_lower, no_upper), m = table[:-3], table[-3], table[-2:] != 0, len(table) - 3
    bases = np.array(list(combinations(range(variables), m)), dtype=np.int64)
    bases = bases[np.linalg.slogdet(system[:, bases].transpose(1, 0, 2))[0] != 0]
    squares = system[:, bases].transpose(1, 0, 2)
    tableaus = np.linalg.solve(squares, system[None])
    # The slacks' columns of a tableau are the inverse of its basis.
    norms = [np.linalg.norm(a, axis=(1, 2)) for a in (squares, tableaus[:, :, variables - m :])]
    regular = norms[0] * norms[1] < 1e10
    bases, tableaus = bases[regular], tableaus[regular]
    prices = cost - np.einsum("bi,bij->bj", cost[bases], tableaus)
    rays = tableaus.reshape(-1, variables)

    def usable(multipliers: Floats) -> Floats:
        clean = np.where(np.abs(multipliers) > _ZERO, multipliers, 0.0)
        clean = clean[~np.any((clean > 0) & no_lower | (clean < 0) & no_upper, axis=1)]
        distinct = {row.tobytes(): at for at, row in enumerate(clean.round(12) + 0.0)}
        return clean[list(distinct.values())]

    prices, rays = usable(prices), usable(np.vstack([rays, -rays]))
    return prices, rays / np.abs(rays).max(axis=1, keepdims=True, initial=0.0)
