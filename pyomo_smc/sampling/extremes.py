"""The far ends of the laws, where a decision is most likely to be infeasible.

Nothing here depends on the user's seed, so neither does a verdict that rests on it.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pyomo_smc.arrays import Bools, Floats, Ints
from pyomo_smc.sampling.design import Design
from pyomo_smc.sampling.sample import Chunk, Listed, Sample
from pyomo_smc.sampling.tilts import EDGE
from pyomo_smc.sampling.uniforms import Sobol, generator

_CORNER_TAIL = 1e-3
_NUMBERS = 1 << 21

Score = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Worst:
    """The draw that scores highest.

    Attributes
    ----------
    values
        Its slots.
    milder
        If the score grows without limit along an endless tail: the slots part of the way there.
    entry, level, falling
        The random entry that matters most, its value, and whether its low values do the harm.
    clip_cures
        Whether the score would stay at or below zero if no entry could be negative.
    probability
        Of a score above zero; zero if too small to measure.
    """

    values: Floats
    milder: Floats | None
    entry: int
    level: float
    falling: bool
    clip_cures: bool
    probability: float


@dataclass
class Probes(Sample):
    """Draws from the far ends of the laws. They do not travel: a worker makes them anew."""

    size: int
    values: Floats | None = None

    def __reduce__(self) -> tuple[type["Probes"], tuple[int]]:
        return Probes, (self.size,)

    def chunk(self, design: Design, start: int) -> Chunk:
        """Make the chunk that begins at ``start``."""
        if self.values is None:
            self.values = Extremes(design).probes().values
        assert self.values is not None
        return Listed(self.values, self.size).chunk(design, start)


class Extremes:
    """Finds extreme draws by moving the uniforms behind them."""

    def __init__(self, design: Design) -> None:
        self._design, self._laws = design, design.distribution
        laws = self._laws
        alone = [factor for factor in laws.factors if not factor.joint]
        self._entry = np.array([factor.entries[0] for factor in alone], dtype=np.int64)
        self._uniform = np.array([factor.uniforms[0] for factor in alone], dtype=np.int64)
        self._open_low, self._open_high = np.zeros((2, laws.dimension), dtype=bool)
        no_low, no_high = np.isinf(laws.low), np.isinf(laws.high)
        self._open_low[self._uniform] = no_low[self._entry]
        self._open_high[self._uniform] = no_high[self._entry]
        for factor in laws.factors:
            if factor.joint and np.any((no_low | no_high)[factor.entries]):
                self._open_low[factor.uniforms] = self._open_high[factor.uniforms] = True

    def probes(self) -> Probes:
        """Each uniform at each end with its block's others in the middle; then some corners."""
        design, dimension = self._design, self._laws.dimension
        room = int(np.clip(2**19 // max(design.program.second.columns, 1), 2, 128))
        colour = self._colours() % room
        colours = int(colour.max(initial=0)) + 1
        ends = np.full((dimension, 2 * colours), 0.5)
        ends[np.arange(dimension), 2 * colour] = EDGE
        ends[np.arange(dimension), 2 * colour + 1] = 1.0 - EDGE
        if 2**colours <= room:
            high = (np.arange(2**colours) >> colour[:, None]) & 1 == 1
        else:
            high = generator((0,)).random((dimension, min(room, 32))) < 0.5
            high[:, 0], high[:, 1] = False, True
        corners = self._tamed(np.where(high, 1.0 - EDGE, EDGE), _CORNER_TAIL)
        for factor in self._laws.factors:
            if factor.joint and factor.atoms is not None:
                table = factor.atoms.values
                rows = np.unique([table.argmin(axis=1), table.argmax(axis=1)])
                levels = _middles(factor.atoms.probabilities)[rows]
                corners[factor.uniforms] = np.resize(levels, corners.shape[1])
        values = self._values(np.hstack([ends, corners]), np.arange(len(design.program.slots)))
        values = values[:, np.all(np.isfinite(values), axis=0)]
        values = np.hstack([design.pilot[:, :1], values])
        return Probes(values.shape[1], values)

    def worst(self, block: int, score: Score) -> Worst | None:
        """Maximise a score of a block's slots, one uniform at a time; None if that cannot be done.

        The result is exact where the score is a sum of monotone terms, as an affine one is.
        """
        design, slots = self._design, self._design.blocks.slots[block]
        factors = [self._laws.factors[k] for k in design.uses[[block]].indices]
        if not factors or any(factor.opaque for factor in factors):
            return None

        def scores(points: Floats) -> Floats:
            return np.nan_to_num(score(self._values(points, slots)), nan=-np.inf, posinf=-np.inf)

        trials = [
            (uniform, level)
            for factor in factors
            for uniform in factor.uniforms
            for level in (
                _middles(factor.atoms.probabilities) if factor.atoms else (EDGE, 1.0 - EDGE)
            )
        ]
        middle = np.full((self._laws.dimension, 1), 0.5)
        uniform, level = np.array([u for u, _ in trials], int), np.array([v for _, v in trials])
        gain = self._gains(scores, middle, uniform, level)
        point = middle.copy()
        for k in np.argsort(gain, kind="stable"):
            if gain[k] > 1e-12:
                point[uniform[k]] = level[k]
        if not len(gain) or not np.isfinite(scores(point)[0]):
            return None

        path = np.hstack([self._tamed(point, 1e-5), self._tamed(point, 1e-10), point])
        near, far, furthest = scores(path)
        endless = furthest - far > max(0.5 * (far - near), 1e-7)
        values = self._values(path, slots)
        draws, centre = self._draws(point)[:, 0], self._draws(middle)[:, 0]
        lead = next(f for f in factors if uniform[gain.argmax()] in f.uniforms)
        entry = int(lead.entries[np.abs(draws - centre)[lead.entries].argmax()])
        clipped = design.program.slots.formulas(np.maximum(draws, 0.0)[:, None])[slots]
        return Worst(
            values[:, 2],
            values[:, 1] if endless else None,
            entry,
            float(draws[entry]),
            bool(draws[entry] < centre[entry]),
            bool(draws[entry] < 0 < centre[entry] and score(clipped)[0] <= 1e-7),
            self._probability(scores, point),
        )

    def _gains(self, scores: Score, middle: Floats, uniform: Ints, level: Floats) -> Floats:
        gains, width = np.empty(len(level)), self._width()
        for start in range(0, len(level), width):
            some = slice(start, start + width)
            points = np.repeat(middle, len(level[some]), axis=1)
            points[uniform[some], np.arange(points.shape[1])] = level[some]
            gains[some] = scores(points)
        difference: Floats = gains - scores(middle)
        return difference

    def _probability(self, scores: Score, point: Floats) -> float:
        moved = np.flatnonzero(point[:, 0] != 0.5)
        count = min(4096, 1 << (self._width().bit_length() - 1))
        common = float(np.mean(scores(Sobol((0,), len(point), count).points(0, count)) > 1e-7))
        if len(moved) != 1 or common > 0.01:
            return common
        tails = np.geomspace(EDGE, 0.5, count)
        points = np.repeat(point, count, axis=1)
        points[moved] = tails if point[moved[0], 0] < 0.5 else 1.0 - tails
        return float(tails[scores(points) > 1e-7].max(initial=0.0))

    def _width(self) -> int:
        return max(16, _NUMBERS // (1 + len(self._laws.names) + len(self._design.program.slots)))

    def _colours(self) -> Ints:
        """Number the uniforms so that those of one block all differ."""
        uses, colour = self._design.uses.tocsc(), np.zeros(self._laws.dimension, dtype=np.int64)
        used = np.zeros(uses.shape[0], dtype=np.int64)
        for k, factor in enumerate(self._laws.factors):
            blocks = uses.indices[uses.indptr[k] : uses.indptr[k + 1]]
            first = used[blocks].max(initial=0)
            colour[factor.uniforms] = first + np.arange(len(factor.uniforms))
            used[blocks] = first + len(factor.uniforms)
        return colour

    def _tamed(self, points: Floats, tail: float) -> Floats:
        low = np.where(self._open_low, tail, 0.0)[:, None]
        high = np.where(self._open_high, 1.0 - tail, 1.0)[:, None]
        tamed: Floats = np.clip(points, low, high)
        return tamed

    def _draws(self, points: Floats, snap: bool = True) -> Floats:
        """Return draws, with a uniform at its edge standing for the very end of the support."""
        laws, entry = self._laws, self._entry
        draws = laws.draw(points, generator((0,)))
        levels = points[self._uniform]
        for end, reached in ((laws.low, levels <= EDGE), (laws.high, levels >= 1.0 - EDGE)):
            at_end: Bools = reached & np.isfinite(end[entry, None]) & snap
            draws[entry] = np.where(at_end, end[entry, None], draws[entry])
        return draws

    def _values(self, points: Floats, slots: Ints) -> Floats:
        formulas = self._design.program.slots.formulas
        with np.errstate(all="ignore"):
            values = formulas(self._draws(points))[slots]
            undefined = ~np.all(np.isfinite(values), axis=0)
            if np.any(undefined):
                values[:, undefined] = formulas(self._draws(points[:, undefined], False))[slots]
        return values


def _middles(probabilities: Floats) -> Floats:
    middles: Floats = np.clip(np.cumsum(probabilities) - probabilities / 2, EDGE, 1.0 - EDGE)
    return middles
