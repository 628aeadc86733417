"""The far ends of the laws, where a decision is most likely to be infeasible.

Nothing here depends on the user's seed, so neither does a verdict that rests on it.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from pyomo_smc.arrays import Bools, Floats, Ints
from pyomo_smc.laws.distribution import Factor
from pyomo_smc.laws.joint.process import Process
from pyomo_smc.sampling.design import Design
from pyomo_smc.sampling.importance.tilts import EDGE
from pyomo_smc.sampling.sample import Chunk, Listed, Sample
from pyomo_smc.sampling.samplers import Sobol, generator
from pyomo_smc.sampling.support import Approach, Support
from pyomo_smc.sampling.zero_coefficients import Zero

_CORNER_TAIL = 1e-3
_NUMBERS = 1 << 21
# A score this low comes from a limit that has vanished, and leaves the gains no digits.
_SWAMPED = -1e12

Score = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Worst:
    """The draw that scores highest.

    Attributes
    ----------
    values
        Its slots.
    limit
        The same, but with zero for a coefficient that only nears zero.
    point
        The uniforms behind it.
    milder
        If the score grows without limit along an endless tail: the slots part of the way there.
    entry, level, falling
        The random entry that matters most, its value, and whether its low values do the harm.
    clip_cures
        Whether the score would stay at or below zero if no entry could be negative.
    probability
        Measures that of a score above zero, which is zero if too small. It takes many draws.
    """

    values: Floats
    limit: Floats
    point: Floats
    milder: Floats | None
    entry: int
    level: float
    falling: bool
    clip_cures: bool
    probability: Callable[[], float]


@dataclass(frozen=True)
class Tail:
    """Slots that go from ``values`` along ``direction`` without limit, as an entry does."""

    values: Floats
    direction: Floats
    entry: int
    falling: bool


@dataclass
class Probes(Sample):
    """Draws from the far ends of the laws. They do not travel: a worker makes them anew."""

    size: int
    values: Floats | None = None
    loose: bool = False

    def __reduce__(self) -> tuple[type["Probes"], tuple[int, None, bool]]:
        return Probes, (self.size, None, self.loose)

    def chunk(self, design: Design, start: int) -> Chunk:
        """Make the chunk that begins at ``start``."""
        if self.values is None:
            self.values = Extremes(design).probes(self.loose).values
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
        no_low, no_high = np.isinf([laws.low, laws.high]) & ~laws.unlimited
        self._open_low[self._uniform] = no_low[self._entry]
        self._open_high[self._uniform] = no_high[self._entry]
        for factor in laws.factors:
            if factor.joint and np.any((no_low | no_high)[factor.entries]):
                self._open_low[factor.uniforms] = self._open_high[factor.uniforms] = True

    @cached_property
    def support(self) -> Support:
        """What the laws can produce."""
        return Support(self._design)

    def probes(self, loose: bool = False) -> Probes:
        """Each uniform at each end with its block's others in the middle; then some corners.

        ``loose`` probes are possible but may be wildly unlikely, so they say nothing of costs.
        """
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
        slots = np.arange(len(design.program.slots))
        points = np.hstack([ends, corners, self._tours(room)])
        values = self._values(self.support.confined(points) if loose else points, slots, loose)
        if loose and self.support.zeros:
            draws = self.support.draws(self.support.confined(corners))
            draws = np.hstack([self.support.draws(np.full((dimension, 1), 0.5)), draws])
            values = np.hstack([values, *(zero.slots(draws) for zero in self.support.zeros)])
        values = values[:, np.all(np.isfinite(values), axis=0)]
        values = np.hstack([design.pilot[:, :1], values])
        return Probes(values.shape[1], values, loose)

    def worst(self, block: int, score: Score, zero: Zero | None = None) -> Worst | None:
        """Maximise a score of a block's slots, one uniform at a time; None if that cannot be done.

        The result is exact where the score is a sum of monotone terms, as an affine one is.
        The entries that ``zero`` sets are held there.
        """
        design, slots = self._design, self._design.blocks.slots[block]
        factors = [self._laws.factors[k] for k in design.uses[[block]].indices]
        if not factors or any(factor.opaque for factor in factors):
            return None

        def scores(points: Floats) -> Floats:
            return np.nan_to_num(
                score(self._values(points, slots, True)), nan=-np.inf, posinf=-np.inf
            )

        trials = [
            (uniform, level)
            for factor in factors
            if not isinstance(factor.source, Process)
            for uniform in factor.uniforms
            for level in (
                _middles(factor.atoms.probabilities) if factor.atoms else (EDGE, 1.0 - EDGE)
            )
        ]
        middle = np.full((self._laws.dimension, 1), 0.5)
        uniform, level = np.array([u for u, _ in trials], int), np.array([v for _, v in trials])
        gain = self._gains(scores, middle, uniform, level)
        point = _improved(middle, uniform, level, gain)
        if scores(middle)[0] < _SWAMPED:
            point = _improved(point, uniform, level, self._gains(scores, point, uniform, level))
        for factor in factors:
            if isinstance(factor.source, Process):
                point[factor.uniforms, 0] = self._harshest(factor, score, slots, point)
        if not np.isfinite(scores(point)[0]):
            return None

        way = self.support.approach(point)
        if zero:
            way = Approach(zero.over(way.draws), zero.slots(way.draws), way.open & ~zero.entries)
        path = way.values[slots]
        along = score(path)
        endless = bool(along[1] > along[0] and _grows(along[None, :], 1e-7)[0])
        best = 1 if endless else 1 + int(np.nan_to_num(along[1:], nan=-np.inf).argmax())
        draws, mean = way.draws[:, best], self._laws.mean
        entries = np.unique(design.program.slots.formulas.dependence[slots].indices)
        if endless:
            entries = entries[way.open[entries]]
        entry = self._culprit(score, slots, entries, draws, way.draws[:, 0] if endless else mean)
        with np.errstate(all="ignore"):
            clipped = design.program.slots.formulas(np.maximum(draws, 0.0)[:, None])[slots]
            ends = np.where(way.open, draws, self.support.draws(point, limit=True)[:, 0])
            limit = design.program.slots.formulas(ends[:, None])[slots, 0]
        if zero:
            ends = zero.reached.over(ends[:, None])[:, 0]
            limit = zero.reached.slots(ends[:, None])[slots, 0]
        return Worst(
            path[:, best],
            np.where(np.isfinite(limit), limit, path[:, best]),
            point,
            path[:, 0] if endless else None,
            entry,
            float(ends[entry]),
            bool(draws[entry] < mean[entry]),
            bool(draws[entry] < 0 < mean[entry] and score(clipped)[0] <= 1e-7),
            cache(lambda: self._probability(score, slots, point)),
        )

    def tails(self, block: int, suspects: Ints, point: Floats) -> Iterator[Tail]:
        """From a point, follow each endless tail that moves some of a block's slots."""
        slots, mixing = self._design.blocks.slots[block], self.support.mixing
        entries = np.unique(self._design.program.slots.formulas.dependence[suspects].indices)
        opened = self.support.approach(point).open
        start = np.where(abs(mixing).T @ opened.astype(float) > 0, 0.5, point[:, 0])
        for uniform in np.unique(mixing[entries].indices):
            for level in (1.0 - EDGE, EDGE):
                moved = start.copy()
                moved[uniform] = level
                way = self.support.approach(moved[:, None])
                path, leading = way.values[slots], entries[way.open[entries]]
                grows = _grows(np.abs(path - path[:, :1]), 1e-7)
                if len(leading) and np.any(grows):
                    step, entry = np.where(grows, path[:, 3] - path[:, 2], 0.0), int(leading[0])
                    falling = bool(way.draws[entry, 3] < way.draws[entry, 0])
                    yield Tail(np.where(grows, path[:, 0], path[:, 3]), step, entry, falling)

    def record(self, block: int, score: Score) -> tuple[Floats, bool]:
        """Return the slots that score highest in many draws, and whether records keep falling.

        Towards a limit, the steps between ever rarer quantiles shrink fast, or the top is tied.
        """
        values = self._many[self._design.blocks.slots[block]]
        scores = score(values)
        ranked, ratio = np.sort(scores)[::-1], (len(scores) / 256) ** 0.5
        rare, middling, common = ranked[(16 * ratio ** np.arange(3)).astype(int)]
        rising = ranked[0] > ranked[7] and rare - middling > (middling - common) / ratio**0.25 > 0
        return values[:, scores.argmax()], bool(rising)

    @cached_property
    def _many(self) -> Floats:
        count, width = int(np.clip(4 * self._width(), 2**13, 2**16)), min(self._width(), 4096)
        rng, parts = generator((0, 1)), []
        for _ in range(-(-count // width)):
            points = np.clip(rng.random((self._laws.dimension, width)), EDGE, 1.0 - EDGE)
            parts.append(self._design.values(self._laws.draw(points, rng)))
        return np.hstack(parts)

    def _culprit(self, score: Score, slots: Ints, entries: Ints, at: Floats, usual: Floats) -> int:
        """Return the entry whose usual value would lower the score most."""
        left = []
        for some in np.array_split(entries, -(-len(entries) // self._width())):
            draws = np.repeat(at[:, None], len(some), axis=1)
            draws[some, np.arange(len(some))] = usual[some]
            with np.errstate(all="ignore"):
                left.append(score(self._design.program.slots.formulas(draws)[slots]))
        return int(entries[np.nan_to_num(np.concatenate(left), nan=np.inf).argmin()])

    def _harshest(self, factor: Factor, score: Score, slots: Ints, point: Floats) -> Floats:
        """Return the uniforms of a process's path that scores highest, with all else at a point."""
        formulas, usual = self._design.program.slots.formulas, self.support.draws(point)
        used = np.flatnonzero(np.isin(factor.entries, formulas.dependence[slots].indices))

        def gains(values: Floats) -> Floats:
            found = np.zeros(len(values))
            for some in np.array_split(used, -(-len(used) // self._width())):
                draws = np.repeat(usual, len(some) + 1, axis=1)
                draws[factor.entries[some], np.arange(len(some))] = values[some]
                with np.errstate(all="ignore"):
                    scores = score(formulas(draws)[slots])
                    found[some] = scores[:-1] - scores[-1]
            return np.where(np.isfinite(found) & (np.abs(found) > 1e-12), found, 0.0)

        assert isinstance(factor.source, Process)
        return factor.source.harshest(usual[factor.entries, 0], gains)

    def _tours(self, most: int) -> Floats:
        """Return points at which the processes visit their entries' ends."""
        tours = [
            (factor.uniforms, factor.source.tours(most))
            for factor in self._laws.factors
            if isinstance(factor.source, Process)
        ]
        count = max((own.shape[1] for _, own in tours), default=0)
        points = np.full((self._laws.dimension, count), 0.5)
        for uniforms, own in tours:
            points[uniforms, : own.shape[1]] = own
        return points

    def _gains(self, scores: Score, middle: Floats, uniform: Ints, level: Floats) -> Floats:
        gains, width = np.empty(len(level)), self._width()
        for start in range(0, len(level), width):
            some = slice(start, start + width)
            points = np.repeat(middle, len(level[some]), axis=1)
            points[uniform[some], np.arange(points.shape[1])] = level[some]
            gains[some] = scores(points)
        difference: Floats = gains - scores(middle)
        return difference

    def _probability(self, score: Score, slots: Ints, point: Floats) -> float:
        def scores(points: Floats) -> Floats:
            return score(self._values(points, slots, False))

        moved = np.flatnonzero(point[:, 0] != 0.5)
        count = min(4096, 1 << (self._width().bit_length() - 1))
        common = float(np.mean(scores(Sobol((0,), len(point), count).points(0, count)) > 1e-7))
        if len(moved) != 1 or moved[0] not in self._uniform or common > 0.01:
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

    def _draws(self, points: Floats) -> Floats:
        """Return draws of the laws as they are, with an independent entry at its very end."""
        laws, entry = self._laws, self._entry
        draws = laws.draw(points, generator((0,)))
        ends, centre = self.support.draws(points)[entry], laws.mean[entry, None]
        side = (points[self._uniform] > 0.5).astype(int)
        vanishing = np.take_along_axis(self.support.vanishing[entry], side, axis=1)
        milder = np.abs(draws[entry] - centre) < np.abs(ends - centre)
        draws[entry] = np.where(vanishing & milder, draws[entry], ends)
        return draws

    def _values(self, points: Floats, slots: Ints, loose: bool) -> Floats:
        formulas, support = self._design.program.slots.formulas, self.support
        with np.errstate(all="ignore"):
            values = formulas(support.draws(points) if loose else self._draws(points))[slots]
            undefined = ~np.all(np.isfinite(values), axis=0)
            if np.any(undefined):
                some = points[:, undefined]
                draws = support.plain(some) if loose else self._laws.draw(some, generator((0,)))
                values[:, undefined] = formulas(draws)[slots]
        return values


def _improved(start: Floats, uniform: Ints, level: Floats, gain: Floats) -> Floats:
    """Move each uniform to the level at which it gains most."""
    point = start.copy()
    for k in np.argsort(gain, kind="stable"):
        if gain[k] > 1e-12:
            point[uniform[k]] = level[k]
    return point


def _grows(paths: Floats, least: float) -> Bools:
    """Whether each row's last step shows no sign of dying away."""
    return np.asarray(
        (paths[:, 3] - paths[:, 2] > np.maximum(0.5 * (paths[:, 2] - paths[:, 1]), least))
        | (paths[:, 3] > 1e100)
    )


def _middles(probabilities: Floats) -> Floats:
    middles: Floats = np.clip(np.cumsum(probabilities) - probabilities / 2, EDGE, 1.0 - EDGE)
    return middles
