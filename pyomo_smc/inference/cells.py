"""A family's outcomes split into boxes, and the finite laws that bound its cost from each side.

A cost that is convex in the entries is no lower on average than at the boxes' means (Jensen),
and no higher than at their corners (Edmundson and Madansky). A concave one is the reverse.
"""

import math
from collections.abc import Callable
from itertools import product

import numpy as np

from pyomo_smc.arrays import Floats, Ints
from pyomo_smc.laws.univariate.strata import Stratum, whole_range
from pyomo_smc.listing import listing
from pyomo_smc.lp.parametric import Kind
from pyomo_smc.sampling.design import Design

Box = tuple[Stratum, ...]
Points = tuple[Floats, Floats]
"""``(entries, n)`` values of a family's entries, and their probabilities."""

_MOST_ENTRIES, _MOST_CORNERS = 10, 1 << 14


class Cells:
    """The boxes of one family of blocks; if it has at most ``most`` scenarios, those instead.

    Attributes
    ----------
    obstacles
        Why there is no bound on the cost from below, and from above; empty where there is one.
    """

    def __init__(self, design: Design, family: int, most: int) -> None:
        self._design, self._family, self._most = design, family, most
        self.slots, laws = design.family_slots[family], design.distribution
        self._entries: Ints = np.unique(
            design.program.slots.formulas.dependence[self.slots].indices
        )
        self._concave = bool(np.all(design.program.slots.kind[self.slots] == Kind.COST))
        self._listed = design.family_scenarios[family] <= most
        self._boxes: list[Box] = []
        self.obstacles = ("", "")
        if self._listed:
            return
        if why := self._irregularity():
            if math.isfinite(count := design.family_scenarios[family]):
                why += f" (cells={count:.0f} would list every scenario instead)"
            self.obstacles = (why, why)
            return
        self._boxes = [tuple(whole_range(laws, entry) for entry in self._entries.tolist())]
        # Entries that share a law cannot be conditioned one at a time.
        factors = laws.factor_of[self._entries]
        self._tied = np.bincount(factors)[factors] > 1
        why = self._why_no_corners()
        self.obstacles = (why, "") if self._concave else ("", why)
        if not why:
            self._most = min(most, _MOST_CORNERS >> len(self._entries))

    def points(self, upper: bool) -> Points:
        """Return the finite law that bounds the cost from one side."""
        if self._listed:
            count = int(self._design.family_scenarios[self._family])
            factors = self._design.families[self._family]
            draws, chances = self._design.distribution.scenarios(factors, 0, count)
            return np.array([draws[e] for e in self._entries.tolist()]).reshape(-1, count), chances
        parts = [(_corners if upper != self._concave else _centre)(box) for box in self._boxes]
        values, which = np.unique(np.hstack([v for v, _ in parts]), axis=1, return_inverse=True)
        sums = np.bincount(which.ravel(), np.concatenate([p for _, p in parts]))
        return values, sums.astype(float)

    def slot_values(self, values: Floats) -> Floats:
        """Turn values of the family's entries into those of its slots."""
        draws = dict(zip(self._entries.tolist(), values, strict=True))
        found = self._design.program.slots.formulas.some(self.slots, draws, values.shape[1])
        self._design.require_finite(self.slots, found)
        return found

    def refine(self, cost: Callable[[Floats], Floats]) -> bool:
        """Split the boxes in which a cost of the slots bends most; False if none can be split."""
        boxes = self._boxes
        if not boxes or len(boxes) >= self._most:
            return False
        trials = [self._trials(box) for box in boxes]
        laws = [law for own in trials for law in own]
        costs = cost(self.slot_values(np.hstack([values for values, _ in laws])))
        owner = np.repeat(np.arange(len(laws)), [len(shares) for _, shares in laws])
        means = np.bincount(owner, costs * np.concatenate([shares for _, shares in laws]))
        choices = list(map(self._choice, boxes, means.astype(float).reshape(len(boxes), -1)))
        room = min(self._most - len(boxes), math.ceil(len(boxes) / 3))
        ranked = sorted(range(len(boxes)), key=lambda k: choices[k][0], reverse=True)
        chosen = [k for k in ranked if choices[k][1] is not None][:room]
        for k in chosen:
            box, axis = boxes[k], choices[k][1]
            assert axis is not None
            boxes[k], other = ((*box[:axis], half, *box[axis + 1 :]) for half in box[axis].halves)
            boxes.append(other)
        return bool(chosen)

    def _trials(self, box: Box) -> list[Points]:
        """Return laws within a box: its centre, each axis spread out, and its corners."""
        centre = _centre(box)[0]
        cornered = not any(self.obstacles)
        parts: list[Points] = [(centre, np.ones(1))]
        for axis, stratum in enumerate(box):
            halves = [(half.mean, half.mass / stratum.mass) for half in stratum.halves]
            ends = _ends(stratum) if cornered else halves or [(stratum.mean, 1.0)]
            values = np.repeat(centre, len(ends), axis=1)
            values[axis] = [value for value, _ in ends]
            parts.append((values, np.array([share for _, share in ends])))
        if cornered:
            values, chances = _corners(box)
            parts.append((values, chances / chances.sum()))
        return parts

    def _choice(self, box: Box, means: Floats) -> tuple[tuple[float, float], int | None]:
        """How much a box needs splitting and along which axis, given its trials' mean costs."""
        with np.errstate(invalid="ignore"):
            bends = np.nan_to_num(np.abs(means[1:] - means[0]), nan=1e300, posinf=1e300)
        bends[bends <= 1e-10 * (1 + abs(np.nan_to_num(means[0], posinf=0.0)))] = 0.0
        free = [axis for axis, stratum in enumerate(box) if not self._tied[axis] and stratum.halves]
        axis = max(free, key=lambda k: (bends[k] * box[k].mass, box[k].mass), default=None)
        mass = math.prod(stratum.mass for stratum in box)
        return (mass * float(bends.max()), mass), axis

    def _irregularity(self) -> str:
        """Why the cost is not known to be convex or concave in entries with known means."""
        design, program, laws = self._design, self._design.program, self._design.distribution
        slots, formulas = self.slots, program.slots.formulas
        kind = program.slots.kind[slots]
        mine = design.family_of[design.blocks.columns.owner] == self._family
        if len(whole := np.flatnonzero(mine & program.second.integer)):
            names = listing([program.second.column_names[j] for j in whole])
            return f"the second stage needs whole values of {names}"
        curved = abs(formulas.matrix[slots][:, formulas.entry_count :]).sum(axis=1) > 0
        for faulty, fault in (
            (kind == Kind.W, "multiplies a second-stage Var"),
            (curved, "is not linear in its Params"),
            ((kind == Kind.COST) & (not self._concave), "is a cost, and limits are random too"),
        ):
            if faulty.any():
                slot = int(slots[faulty][0])
                names = listing(design.params([slot]))
                return f"the random number in {design.place(slot)}, made from {names}, {fault}"
        if hidden := [e for e in self._entries if laws.factors[laws.factor_of[e]].opaque]:
            names = listing([laws.names[entry] for entry in hidden])
            return f"a Simulator gives no exact mean for {names}"
        sources = {entry: laws.factors[laws.factor_of[entry]].source for entry in self._entries}
        if rough := [laws.names[e] for e, source in sources.items() if not source.exact_mean]:
            return f"clipping leaves no exact mean for {listing(rough)}"
        return ""

    def _why_no_corners(self) -> str:
        names = np.array(self._design.distribution.names)[self._entries]
        endless = np.array(
            [math.isinf(s.high - s.low) and math.isfinite(s.mean) for s in self._boxes[0]]
        )
        if self._tied.any():
            return f"{listing(names[self._tied].tolist())} are drawn jointly, not independently"
        if endless.any():
            return (
                f"the law of {listing(names[endless].tolist())} is unbounded (if there are true "
                "limits, give them with clip=)"
            )
        if len(names) > _MOST_ENTRIES:
            return (
                f"one part of the second stage has {len(names):,} random entries, and the corners "
                f"of at most {_MOST_ENTRIES} can be listed"
            )
        return ""


def _centre(box: Box) -> Points:
    mass = math.prod(stratum.mass for stratum in box)
    return np.array([[stratum.mean] for stratum in box]), np.array([mass])


def _ends(stratum: Stratum) -> list[tuple[float, float]]:
    """A range's ends, with the shares that keep its mean."""
    if stratum.low == stratum.high:
        return [(stratum.mean, 1.0)]
    if math.isinf(stratum.mean):
        # The cost only falls on the way to where a limit vanishes.
        return [(stratum.low if stratum.mean > 0 else stratum.high, 1.0)]
    share = (stratum.mean - stratum.low) / (stratum.high - stratum.low)
    return [end for end in ((stratum.low, 1 - share), (stratum.high, share)) if end[1] > 0]


def _corners(box: Box) -> Points:
    corners = np.array(list(product(*map(_ends, box))))
    return corners[:, :, 0].T, corners[:, :, 1].prod(axis=1) * _centre(box)[1]
