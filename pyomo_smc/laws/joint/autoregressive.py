"""A mean for each entry, plus a deviation that remembers the one before."""

from copy import copy

import numpy as np
from scipy import sparse, special

from pyomo_smc.arrays import Bools, Floats
from pyomo_smc.laws.distribution import Atoms, Source
from pyomo_smc.laws.joint.clipped_sums import clipping_shifts
from pyomo_smc.laws.joint.process import MOST_NUMBERS, Gains, Process
from pyomo_smc.laws.univariate.clipping import clipped_normal_mean, inside
from pyomo_smc.laws.univariate.families import Classic
from pyomo_smc.laws.univariate.reading import Marginal, normal
from pyomo_smc.laws.univariate.sources import merge

_EDGES = inside(np.array([0.0, 1.0]))
_FAR = special.ndtr(np.array([-6.0, 0.0, 6.0]))
_CELLS = np.linspace(-6.5, 6.5, 8193)


class AutoregressiveSource(Process):
    """Entry t is ``trend[t] + e[t]``, clipped, where ``e[t] = rho * e[t-1] + noise``.

    With a negative ``rho`` every other uniform runs backwards, so that equal uniforms push the
    same way and the two corners of the cube hold every entry's ends.
    """

    def __init__(
        self,
        trend: Floats,
        rho: float,
        noise: Marginal,
        start: float,
        clip: tuple[float, float],
        name: str,
    ) -> None:
        self.trend, self.rho, self.noise, self.start, self.clip = trend, rho, noise, start, clip
        self.width = self.dimension = len(trend)
        self._noise, self._to_ends = merge([noise], [name])[0][0], False
        self._backwards = (np.arange(self.width) % 2 == 1) & (rho < 0)
        self._powers: Floats = np.power(rho, np.arange(self.width), dtype=np.float64)
        self._calm = trend + start * rho * self._powers
        ends = self._summed(noise.low, noise.high), self._summed(noise.high, noise.low)
        low, high = (self._calm + end for end in ends)
        self.low, self.high = np.clip([low, high], *clip)
        self.heavy = np.tile(noise.heavy, (self.width, 1))
        if rho < 0:
            self.heavy[1:] = any(noise.heavy)
        self.heavy &= np.isinf([self.low, self.high]).T
        self._centre: Floats = self._calm + noise.mean * np.cumsum(self._powers)
        cut = np.any(low < clip[0]) or np.any(high > clip[1])
        self.mean = np.clip(self._clipped_mean() if cut else self._centre, self.low, self.high)

    def draw(self, uniforms: Floats, rng: np.random.Generator) -> Floats:
        """Draw the noise, and let it echo."""
        return self._entries(self._shocks(uniforms))

    def loosened(self) -> tuple[Source, Floats | sparse.sparray]:
        """Drop the memory if the noise can undo it. Otherwise let the noise reach its very ends."""
        twin = copy(self)
        if self._forgettable:
            twin.rho, twin._calm = 0.0, self._centre - self.noise.mean
            twin._backwards = np.zeros(self.width, dtype=bool)
            return twin, sparse.eye_array(self.width)
        twin._to_ends = True
        return twin, sparse.coo_array((self.width, self.width))

    def tail_growth(self) -> Floats:
        """Each entry has the noise's tails, and a negative ``rho`` echoes each on both sides."""
        growth = np.tile(self._noise.tail_growth(), (self.width, 1))
        if self.rho < 0:
            growth[1:] = growth.max()
        return growth

    def curvature(self) -> Bools:
        """Sums of the noises bend as the noises do, unless their signs differ or they are cut."""
        noise = self._noise.curvature()[:, 0]
        unclipped = np.array([self.high < self.clip[1], self.low > self.clip[0]])
        unclipped |= np.isinf(self.clip)[::-1, None]
        return np.asarray(unclipped & (noise & (self.rho >= 0 or noise.all()))[:, None])

    def marginal(self, member: int) -> Marginal | None:
        """Sums of normal noises are normal."""
        if not self._is_normal:
            return None
        deviation = self.noise.parameters[1] * float(np.linalg.norm(self._powers[: member + 1]))
        return normal(self._centre[member], deviation, self.clip)

    def paths(self) -> Atoms | None:
        """List every sequence of a finite noise."""
        table = self.noise.table
        if table is None or not self.noise.finite:
            return None
        outcomes = len(table.probabilities)
        if (count := outcomes**self.width) * self.width > MOST_NUMBERS:
            return None
        picks = np.arange(count) // outcomes ** np.arange(self.width)[::-1, None] % outcomes
        return Atoms(self._entries(table.values[0, picks]), table.probabilities[picks].prod(axis=0))

    def effects(self, rates: Floats, levels: Floats) -> Floats:
        """Weigh each noise by the rates of all the entries that it echoes in."""
        forwards, backwards = self._quantiles(np.array([levels, 1 - levels]))
        return self._pull(rates)[:, None] * np.where(self._backwards[:, None], backwards, forwards)

    def harshest(self, usual: Floats, gains: Gains) -> Floats:
        """Send each noise to the end at which it adds to the score."""
        low, high = self.reach()
        pull = np.divide(
            gains(high) - gains(low), high - low, out=np.zeros(self.width), where=low < high
        )
        if not self._forgettable:
            pull = np.where(self._backwards, -1, 1) * self._pull(pull)
        return np.where(pull == 0, 0.5, _EDGES[(pull > 0).astype(int)])

    def reach(self) -> tuple[Floats, Floats]:
        """Add up the noise's far ends as deviations add up."""
        low, middle, high = self._quantiles(_FAR)
        radius = max(high - middle, middle - low) * np.sqrt(np.cumsum(self._powers**2))
        return (
            np.clip(self.mean - radius, self.low, self.high),
            np.clip(self.mean + radius, self.low, self.high),
        )

    def beyond(self, point: Floats, strides: Floats) -> Floats | None:
        """Stretch the noises that stand in an endless tail."""
        shocks, edge = self._shocks(point), (point <= _EDGES[0]) | (point >= _EDGES[1])
        away = shocks - self.noise.mean
        endless = edge & np.isinf(np.where(away < 0, self.noise.low, self.noise.high))
        if self._forgettable or not endless.any():
            return None
        return self._entries(shocks + endless * away * (strides - 1))

    @property
    def _forgettable(self) -> bool:
        """Whether any value can follow any other."""
        return bool(np.isinf([self.noise.low, self.noise.high]).all())

    @property
    def _is_normal(self) -> bool:
        family = self.noise.family
        return isinstance(family, Classic) and family.custom is None and family.name == "norm"

    def _quantiles(self, levels: Floats) -> Floats:
        row = self._noise.draw(levels.reshape(1, -1), np.random.default_rng(0))
        return row.reshape(levels.shape)

    def _shocks(self, uniforms: Floats) -> Floats:
        if self.rho < 0:
            uniforms = inside(np.where(self._backwards[:, None], 1 - uniforms, uniforms))
        shocks = self._quantiles(uniforms)
        if self._to_ends:
            if np.isfinite(self.noise.low):
                shocks[uniforms <= _EDGES[0]] = self.noise.low
            if np.isfinite(self.noise.high):
                shocks[uniforms >= _EDGES[1]] = self.noise.high
        return shocks

    def _entries(self, shocks: Floats) -> Floats:
        draws = _echoed(shocks, self.rho)
        draws += self._calm[:, None]
        return np.clip(draws, self.low[:, None], self.high[:, None], out=draws)

    def _pull(self, rates: Floats) -> Floats:
        return _echoed(rates[::-1], self.rho)[::-1]

    def _summed(self, along: float, against: float) -> Floats:
        """Each deviation with the noises at one end, or at the other where their sign flips."""
        ends = np.where(self._backwards, against, along)
        if self.rho == 0:
            return ends
        # An endless noise stays so, even where the power has rounded to zero.
        weights = np.where(np.isinf(ends), np.where(self._backwards, -1.0, 1.0), self._powers)
        return np.cumsum(weights * ends)

    def _clipped_mean(self) -> Floats:
        table = self.noise.table
        if self._is_normal:
            deviation = self.noise.parameters[1] * np.sqrt(np.cumsum(self._powers**2))
            return clipped_normal_mean(self._centre, deviation, self.clip)
        self.exact_mean = False
        if table is None:
            middles = special.ndtr((_CELLS[1:] + _CELLS[:-1]) / 2)
            table = Atoms(self._quantiles(middles[None, :]), np.diff(special.ndtr(_CELLS)))
        return self._centre + clipping_shifts(self._centre, self._powers, table, self.clip)


def _echoed(shocks: Floats, rho: float) -> Floats:
    """Return ``e[t] = rho * e[t-1] + shocks[t]`` along the first axis."""
    # Imported here, since it would slow down every import of the package.
    from scipy.signal import lfilter

    return np.ascontiguousarray(lfilter([1.0], [1.0, -rho], shocks, axis=0))
