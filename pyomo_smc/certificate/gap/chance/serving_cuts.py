"""Cuts on the cost that count what it takes to serve, and hold within a box of plans.

A draw costs S(x) with the service rows if its margin G(x) is at most 0, and R(x) <= S(x) without
them otherwise. A feasible plan leaves at most 1 - p of the draws unserved, so for any price L >= 0
its expected second-stage cost is at least ``E h(x) - L (1 - p)``, where h is S in a served draw
and R + L in any other. This is the Lagrangian relaxation of the service level.

S, R and G are convex, so their tangents s, r and g lie below them. Within the box, h is at least

- s, if the draw is served at the corners and so, by convexity, throughout;
- r + L, if g is positive throughout, so that the draw is served nowhere;
- r + min(d, L) otherwise, with d = max(s - r, 0). That is concave in d, and so lies above its
  chord over the range which d has in the box. The chord rises, so s - r may stand in for d.

It is also at least r. Each bound is affine in x, and so is their mean. Only the third loses
anything at the tangents' point, and its draws become few as the box shrinks. Blocks without
service rows add their own tangents, so the box need limit only the columns that the others see.
"""

from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import TypeVar

import numpy as np
from scipy import sparse

from pyomo_smc.arrays import Bools, Floats
from pyomo_smc.constraints.chance.engine import ChanceEngine
from pyomo_smc.lp.parametric import Kind
from pyomo_smc.problem.program import Program
from pyomo_smc.run.state import Run
from pyomo_smc.runtime.clock import Clock
from pyomo_smc.sampling.sample import Drawn

Result = TypeVar("Result")

# Enough for Student's quantile to stay moderate at the small risk that each cut has.
_REPLICATES = 32
# Enough draws to show the upper quantiles of the cost of serving.
_PILOT = 1024
# The best price is about what the draws on the verge of failing cost to serve. They are dear ones.
_QUANTILES = 0.5, 0.75, 0.9, 0.97, 1.0
# A price this far above every cost of serving rules out the boxes that serve too few draws.
_PROHIBITIVE = 4.0
# A draw that a point cannot serve takes its s from the first of these shares of the way to the
# easiest corner that can. A tangent from further off would miss most of the cost of serving it.
_LADDER = 1 / 32, 1 / 16, 1 / 8, 1 / 4, 1 / 2, 1.0
# Each corner takes a solve of every draw, and each column that is not monotone doubles them.
_MOST_UNORDERED = 4


@dataclass(frozen=True)
class Box:
    """Limits on the plan. Only those of the columns that the service level sees are used."""

    lower: Floats
    upper: Floats

    def range_of(self, rows: Floats) -> tuple[Floats, Floats]:
        """Return the least and the greatest ``row @ (plan, 1)`` of each row."""
        middle = rows @ np.append((self.lower + self.upper) / 2, 1.0)
        reach = np.abs(rows[:, :-1]) @ ((self.upper - self.lower) / 2)
        return middle - reach, middle + reach


@dataclass(frozen=True)
class Estimate:
    """The cuts of one box, with the cost and the probability of the point where they touch.

    ``cuts`` has a row for each price and replicate. All costs are less the plan's own.
    """

    cuts: Floats
    cost: float
    served: float


class ServingCuts:
    """Estimates cuts on the cost, less that of a ``plan``.

    Attributes
    ----------
    influence
        How strongly each column enters the blocks of the service rows; zero if it does not.
    verge
        About what it costs to serve a draw that can only just be served.
    """

    def __init__(self, run: Run, plan: Floats) -> None:
        self._run, self._plan, problem = run, plan, run.chances.problem
        assert problem.shortfall is not None
        self.influence, self._direction = _structure(problem.shortfall.design.program)
        self.verge = float(np.median(self._rehearse(plan)[0]))

    def estimate(self, box: Box, point: Floats, draws: int) -> Estimate | None:
        """Return a box's cuts from fresh draws, or None if one of these has no cost at the plan."""
        run, plan, seen = self._run, self._plan, self.influence > 0
        box = Box(np.where(seen, box.lower, point), np.where(seen, box.upper, point))
        usual, helps = self._rehearse(point)
        prices = np.unique([0.0, *usual, _PROHIBITIVE * usual[-1]])
        points = [plan, point, np.where(helps, box.upper, box.lower)]
        corners = self._hardest_corners(box)
        work = partial(_sums, box, points, corners, prices)
        parts = list(self._chunks(work, run.chances.draw(draws, replicates=_REPLICATES)))
        run.spend((len(points) + len(corners)) * draws)
        cuts, cost, served = (sum(each) / draws for each in zip(*parts, strict=True))
        if not np.isfinite(cuts).all():
            return None
        assert run.chances.problem.service is not None
        cuts = _REPLICATES * cuts + np.append(run.first.cost, -run.first.cost @ plan)
        cuts[..., -1] -= prices[:, None] * (1 - run.chances.problem.service.probability)
        return Estimate(cuts, float(cost + run.first.cost @ (point - plan)), float(served))

    def _rehearse(self, point: Floats) -> tuple[Floats, Bools]:
        """Quantiles of the cost of serving at a point, and the columns of which more helps."""
        run = self._run
        parts = list(self._chunks(partial(_pilot, point), run.chances.draw(_PILOT)))
        extra = np.concatenate([each for each, _ in parts])
        dear = extra[extra > run.noise(point, 0.0)]
        helps = np.sum([slope for _, slope in parts], axis=0) <= 0
        quantiles = np.quantile(dear, _QUANTILES) if len(dear) else np.zeros(1)
        return quantiles, np.where(self._direction == 0, helps, self._direction > 0)

    def _hardest_corners(self, box: Box) -> list[Floats]:
        """Corners such that a draw served at them all is served in all the box, if they are few."""
        unordered = np.flatnonzero((self._direction == 0) & (box.lower < box.upper))
        if len(unordered) > _MOST_UNORDERED:
            return []
        corners = []
        for ends in product((False, True), repeat=len(unordered)):
            high = self._direction < 0
            high[unordered] = ends
            corners.append(np.where(high, box.upper, box.lower))
        return corners

    def _chunks(
        self, work: Callable[[Drawn, int, ChanceEngine, Clock], Result], sample: Drawn
    ) -> Iterator[Result]:
        run = self._run
        tasks = (partial(work, sample, start) for start in sample.starts(run.chances.design))
        with closing(run.workers.run(tasks)) as results:
            yield from results
        run.spend(sample.size)


def _structure(program: Program) -> tuple[Floats, Floats]:
    """Each column's weight in T, and 1 or -1 if raising or lowering it can only loosen rows."""
    second, slots, T = program.second, program.slots, sparse.coo_array(program.T)
    floored, capped = np.isfinite(second.row_lower), np.isfinite(second.row_upper)
    floored[slots.row[slots.kind == Kind.ROW_LOWER]] = True
    capped[slots.row[slots.kind == Kind.ROW_UPPER]] = True
    columns = program.first.columns
    random = np.bincount(slots.column[slots.kind == Kind.T], minlength=columns)

    def tightens(change: Floats) -> Bools:
        harms = ((change > 0) & capped[T.row]) | ((change < 0) & floored[T.row])
        return np.asarray(np.bincount(T.col, harms, columns) + random > 0)

    direction = np.select([~tightens(T.data), ~tightens(-T.data)], [1.0, -1.0], 0.0)
    return np.bincount(T.col, np.abs(T.data), columns).astype(float) + random, direction


def _pilot(
    point: Floats, sample: Drawn, start: int, engine: ChanceEngine, clock: Clock
) -> tuple[Floats, Floats]:
    """What serving adds to each draw's cost, or NaN, and the sum of the margins' slopes."""
    entries = sample.entries(engine.problem.design, start)
    served, relaxed, _ = engine.cost_tangents(point, engine.design.values(entries), clock)
    margins = engine.margin_tangents(point, engine.problem.design.values(entries), clock)
    return (served - relaxed) @ np.append(point, 1.0), np.nansum(margins[:, :-1], axis=0)


def _sums(
    box: Box,
    points: list[Floats],
    corners: list[Floats],
    prices: Floats,
    sample: Drawn,
    start: int,
    engine: ChanceEngine,
    clock: Clock,
) -> tuple[Floats, float, float]:
    """Sum a chunk's bounds on h by price and replicate, and the point's costs and served draws.

    The ``points`` are the plan, the point where the cuts touch, and the box's easiest corner.
    """
    entries = sample.entries(engine.problem.design, start)
    values, whole = engine.design.values(entries), engine.problem.design.values(entries)
    tangents = [engine.cost_tangents(x, values, clock) for x in points[:2]]
    served, relaxed, others = np.stack(tangents, axis=1)
    met = np.isfinite(served[..., -1])
    own, there = (
        (np.where(met[k, :, None], served[k], relaxed[k]) + others[k]) @ np.append(points[k], 1.0)
        for k in (0, 1)
    )
    at = np.append(points[1], 1.0)
    floor, serving, never = _highest(relaxed, at), _highest(served, at), np.zeros(len(own), bool)
    if len(left := np.flatnonzero(~met[1])):
        margins = engine.margin_tangents(points[2], whole.take(left, axis=1), clock)
        never[left] = box.range_of(margins)[0] > 0
        left = left[~never[left]]
    for share in _LADDER:
        if len(left):
            easier = points[1] + share * (points[2] - points[1])
            found = engine.cost_tangents(easier, values.take(left, axis=1), clock)[0]
            serving[left] = _highest(np.array([serving[left], found]), at)
            left = left[np.isnan(found[:, -1])]
    base, extra = floor + _highest(others, at), np.nan_to_num(serving - floor)
    always = np.full(len(own), bool(corners))
    for corner in corners:
        always &= engine.can_serve(corner, values, clock)
    least, most = np.maximum(box.range_of(extra), 0.0)
    owner = (start + np.arange(len(own))) % _REPLICATES
    by_replicate = sparse.csr_array(
        (np.ones(len(own)), (owner, np.arange(len(own)))), shape=(_REPLICATES, len(own))
    )
    base[:, -1] -= own
    sums = []
    for price in prices:
        low, high = np.minimum(least, price), np.minimum(most, price)
        rise = np.divide(high - low, most - least, out=np.zeros(len(own)), where=most > least)
        bounds = rise[:, None] * extra
        bounds[:, -1] += low - rise * least
        bounds[always] = extra[always]
        bounds[never | (bounds @ at < 0)] = 0.0
        bounds[never, -1] = price
        sums.append(by_replicate @ (base + bounds))
    return np.array(sums), float(np.sum(there - own)), float(met[1].sum())


def _highest(tangents: Floats, at: Floats) -> Floats:
    """Of each draw's tangents, the highest at a point. It is NaN if they all are."""
    best = np.nan_to_num(tangents @ at, nan=-np.inf).argmax(axis=0)
    return np.asarray(tangents[best, np.arange(len(best))])
