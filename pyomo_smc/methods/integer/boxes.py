"""Branch and bound on a few links, in which one pass over the sample bounds a whole box.

If each link only ever eases the second stage, no point of a box has a cheaper one than its easiest
corner (Ahmed, Tawarmalani and Sahinidis, 2004). A link that works both ways is held at its middle
instead, and its rows are widened by all that it could move them.
"""

import heapq
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from pyomo_smc.arrays import Bools, Floats
from pyomo_smc.lp.highs.checked import Highs
from pyomo_smc.lp.linear_program import LinearProgram
from pyomo_smc.lp.status import OPTIMAL
from pyomo_smc.methods.integer.bracket import Bracket
from pyomo_smc.methods.integer.level_set import LevelSet
from pyomo_smc.recourse.box_floor import box_floor
from pyomo_smc.recourse.extensive_form import form_size
from pyomo_smc.run.feasibility.region import projection, tidy

MOST_LINKS = 12
_BOXES_A_STEP = 16
# From this many boxes on, each doubling of their number must shrink the gap to this share.
_PATIENCE, _SHRINKAGE = 256, 0.75
# An extensive form that is small, or has few draws, is solved sooner than many boxes are.
_SIZE_A_BOX, _BOXES_A_DRAW = 6, 16
_CUTS_A_WALL, _FAR = 8, 1e3
_WHOLE, _TINY = 1e-6, 1e-9


@dataclass(frozen=True)
class _Box:
    """``floor`` is the second stage's cost with links at ``corner``, widened by ``radius``."""

    lower: Floats
    upper: Floats
    floor: float
    corner: Floats
    radius: Floats


class Boxes:
    """One search. The function ``easing`` explains the arguments."""

    def __init__(self, bracket: Bracket, linked: Bools, easing: Floats) -> None:
        self._bracket, self._run, self._easing = bracket, bracket.run, easing
        self._linked, self._links = linked, np.flatnonzero(linked)
        self._set, self._order = LevelSet(self._run), count()
        self._open: list[tuple[float, int, _Box]] = []
        # The least cost that a discarded point may have.
        self._discarded = np.inf

    def narrow(self, centre: Floats) -> Iterator[None]:
        """Yield now and then, until the bracket closes or more boxes would not pay."""
        bracket = self._bracket
        if (root := self._root(centre)) is None:
            return
        self._open.append((bracket.lower, next(self._order), root))
        earlier = np.inf
        size = int(form_size(self._run.design, bracket.sample))
        for done in range(1, min(size // _SIZE_A_BOX, _BOXES_A_DRAW * bracket.sample.size) + 1):
            self._visit(heapq.heappop(self._open)[2], done)
            bracket.bound(min(self._discarded, self._open[0][0] if self._open else np.inf))
            if bracket.closed or not self._open:
                return
            if done % _BOXES_A_STEP == 0:
                yield
            if done.bit_count() == 1:
                if done >= _PATIENCE and bracket.gap >= _SHRINKAGE * earlier:
                    return
                earlier = bracket.gap

    def _root(self, centre: Floats) -> _Box | None:
        """Return a box around all that the relaxation leaves open, if it finds a finite one."""
        first, far = self._run.first, _FAR * (1 + np.abs(centre).max())
        linked = self._linked
        walls = _Box(
            np.where(linked & np.isinf(first.lower), np.minimum(first.upper, 0) - far, first.lower),
            np.where(linked & np.isinf(first.upper), np.maximum(first.lower, 0) + far, first.upper),
            -np.inf,
            np.full(len(self._links), np.inf),
            np.zeros(len(self._links)),
        )
        lower, upper = walls.lower.copy(), walls.upper.copy()
        self._cut(centre)
        for j in self._links.tolist():
            for way, ends, given in (1.0, upper, first.upper), (-1.0, lower, first.lower):
                end = self._reach(walls, j, way)
                # The set is convex, so if it keeps clear of the walls it has no part beyond them.
                if np.isnan(end) or (np.isinf(given[j]) and abs(end - ends[j]) < 1e-6 * far):
                    return None
                ends[j] = end
        return replace(walls, lower=np.minimum(lower, upper), upper=upper)

    def _reach(self, walls: _Box, column: int, way: float) -> float:
        """Return how far a column can go one way within the walls; NaN if no point is left."""
        for _ in range(_CUTS_A_WALL):
            self._confine(walls)
            if (point := self._set.furthest(column, way)) is None:
                return np.nan
            end = float(point[column])
            if not self._cut(point):
                break
        return end

    def _cut(self, point: Floats) -> bool:
        """Add the relaxation's cut at a point, and say whether it rules the point out by much."""
        run, bracket = self._run, self._bracket
        outcome = run.oracle.relaxed().outcome(point, bracket.sample)
        if outcome.offenders:
            return run.region.learn(point, outcome.offenders)
        self._set.add_cut(point, float(outcome.shares.sum()), outcome.slopes.toarray()[0])
        return outcome.value > bracket.value + 0.1 * bracket.gap

    def _confine(self, box: _Box) -> None:
        level = self._bracket.value - 0.99 * self._bracket.enough
        self._discarded = min(self._discarded, level)
        self._set.confine(box.lower, box.upper, box.floor, level)

    def _visit(self, box: _Box, done: int) -> None:
        if (shrunk := self._shrunk(box)) is None or (box := self._floored(shrunk)).floor == np.inf:
            return
        self._set.confine(*self._with_links(box, box.corner), box.floor, np.inf)
        easiest = self._set.cheapest()
        if (easiest is None and done % 4 == 0) or (box.radius.any() and done % 2 == 0):
            self._try_inside(box)
        self._confine(box)
        if found := self._set.cheapest():
            self._split(box, *found, (easiest or found)[0])

    def _floored(self, box: _Box) -> _Box:
        """Take a pass for the box's floor, unless that of a larger box would only be repeated."""
        run, sample, links = self._run, self._bracket.sample, self._links
        lower, upper, ways = box.lower[links], box.upper[links], self._easing[links]
        corner = np.select([ways > 0, ways < 0], [upper, lower], (lower + upper) / 2)
        radius = np.where(ways == 0, (upper - lower) / 2, 0.0)
        if np.all(np.abs(corner - box.corner) + np.abs(radius - box.radius) <= _TINY):
            return box
        point, reach = self._bracket.decision.copy(), np.zeros(run.first.columns)
        point[links], reach[links] = corner, radius
        if radius.any():
            floor = box_floor(run.oracle, sample, point, reach)
        else:
            outcome = run.oracle.outcome(point, sample, 0)
            floor = np.inf if outcome.offenders else float(outcome.shares.sum())
        box = replace(box, floor=floor, corner=corner, radius=radius)
        if floor < np.inf and not radius.any():
            self._try_corner(box)
        return box

    def _with_links(self, within: _Box | LinearProgram, values: Floats) -> tuple[Floats, Floats]:
        lower, upper = within.lower.copy(), within.upper.copy()
        lower[self._links] = upper[self._links] = values
        return lower, upper

    def _shrunk(self, box: _Box) -> _Box | None:
        """Draw in the sides that make the floor, to where a point could still be better."""
        lower, upper, integer = box.lower.copy(), box.upper.copy(), self._run.first.integer
        self._confine(box)
        for j in self._links.tolist():
            for way in [self._easing[j]] if self._easing[j] else [1.0, -1.0]:
                if (point := self._set.furthest(j, way)) is None:
                    return None
                (upper if way > 0 else lower)[j] = np.clip(point[j], lower[j], upper[j])
        lower = np.where(integer, np.ceil(lower - _WHOLE), lower)
        upper = np.where(integer, np.floor(upper + _WHOLE), upper)
        return None if np.any(lower > upper) else replace(box, lower=lower, upper=upper)

    def _split(self, box: _Box, point: Floats, bound: float, easiest: Floats) -> None:
        """Cut a box in two, between its cheapest point and the cheapest with its corner's links."""
        first = self._run.first
        point = np.clip(point, box.lower, box.upper)
        fraction = np.abs(point - np.round(point)) * first.integer
        # A fixed charge that only the corner would pay is settled in one step.
        gates = first.integer & ~self._linked & (np.abs(easiest - point) > _WHOLE)
        distance = np.zeros(len(point))
        apart = np.abs(box.corner - point[self._links])
        distance[self._links] = np.where(self._easing[self._links], apart, 2 * box.radius)
        if fraction.max() > _WHOLE:
            middle = point[j := int(fraction.argmax())]
        elif gates.any():
            j = int(np.argmax(gates * (1e-9 + np.abs(first.cost * (easiest - point)))))
            middle = point[j] + np.sign(easiest[j] - point[j]) / 2
        elif distance.max() > _TINY:
            j = int(distance.argmax())
            start = point[j] if self._easing[j] else box.lower[j]
            middle = start + (self._easing[j] or 1.0) * distance[j] / 2
        else:
            self._bracket.price(tidy(first, point))
            self._discarded = min(self._discarded, bound)
            return
        below, above = box.upper.copy(), box.lower.copy()
        below[j] = min(np.floor(middle), box.upper[j] - 1) if first.integer[j] else middle
        above[j] = below[j] + first.integer[j]
        for part in replace(box, upper=below), replace(box, lower=above):
            self._confine(part)
            if found := self._set.cheapest():
                heapq.heappush(self._open, (found[1], next(self._order), part))

    def _try_corner(self, box: _Box) -> None:
        """Offer the cheapest decision that has the corner's links, whose cost is known."""
        first, bracket = self._run.first, self._bracket
        lower, upper = self._with_links(first, box.corner)
        self._set.confine(lower, upper, box.floor, bracket.value)
        if self._set.cheapest() and (plan := self._plan(lower, upper)) is not None:
            bracket.offer(plan, float(first.cost @ plan) + box.floor)

    def _try_inside(self, box: _Box) -> None:
        """Price the decision in a box whose links are nearest to the corner."""
        run, links = self._run, self._links
        stage = replace(run.region.stage, lower=box.lower, upper=box.upper)
        near = np.where(run.first.integer[links], np.round(box.corner), box.corner)
        if (plan := self._plan(*self._with_links(run.first, near))) is None:
            target = np.clip(self._bracket.decision, box.lower, box.upper)
            target[links] = box.corner
            if (point := projection(stage, target, run.clock)) is None:
                return
            plan = self._plan(*self._with_links(run.first, point[links]))
        if plan is not None and run.first.cost @ plan + box.floor < self._bracket.value:
            self._bracket.price(plan)

    def _plan(self, lower: Floats, upper: Floats) -> Floats | None:
        """Return the first stage's cheapest decision within some bounds, if it has one."""
        run = self._run
        highs = Highs(replace(run.region.stage, lower=lower, upper=upper), run.clock)
        return tidy(run.first, highs.primal) if highs.solve() == OPTIMAL else None
