"""Cutting one entry's law into ranges whose probabilities and means are known exactly."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.laws.distribution import Distribution
from pyomo_smc.laws.univariate.clipping import inside
from pyomo_smc.laws.univariate.quadrature import integrals

_PANEL_ERROR, _TOTAL_ERROR = 1e-13, 1e-10


@dataclass(frozen=True, eq=False)
class Stratum:
    """A range of an entry, with its probability and conditional mean. This kind cannot be cut."""

    mass: float
    mean: float
    low: float
    high: float

    @cached_property
    def halves(self) -> tuple["Stratum", ...]:
        """Its two parts; none if it is a point or their means cannot be had exactly."""
        return self._cut() if self.low < self.high else ()

    def _cut(self) -> tuple["Stratum", ...]:
        return ()


@dataclass(frozen=True, eq=False)
class _Finite(Stratum):
    values: Floats
    chances: Floats

    @staticmethod
    def of(values: Floats, chances: Floats) -> "_Finite":
        mass, low, high = float(chances.sum()), float(values.min()), float(values.max())
        mean = float(np.clip(values @ chances / mass, low, high))
        return _Finite(mass, mean, low, high, values, chances)

    def _cut(self) -> tuple[Stratum, ...]:
        left = (self.values <= self.mean) & (self.values < self.high)
        return tuple(_Finite.of(self.values[side], self.chances[side]) for side in (left, ~left))


@dataclass(frozen=True, eq=False)
class _Quantiles(Stratum):
    quantile: Callable[[Floats], Floats]
    start: float

    def _cut(self) -> tuple[Stratum, ...]:
        half, quantile = self.mass / 2, self.quantile
        inner = quantile(self.start + half * np.array([0.5, 1.0, 1.5]))
        size, middle = max(abs(self.mean), float(np.abs(inner).max())), float(inner[1])
        starts = self.start + np.array([0.0, half])
        left, right = integrals(quantile, starts, half, _PANEL_ERROR * size) / half
        # The whole law's mean was found another way, so this checks the quadrature.
        if not half * abs(left + right - 2 * self.mean) <= _TOTAL_ERROR * size:
            return ()
        return tuple(
            _Quantiles(half, float(np.clip(mean, low, high)), low, high, quantile, float(start))
            for mean, low, high, start in (
                (left, self.low, middle, starts[0]),
                (right, middle, self.high, starts[1]),
            )
        )


def whole_range(laws: Distribution, entry: int) -> Stratum:
    """Return the stratum that holds all of an entry's own law, which must not be opaque."""
    factor = laws.factors[laws.factor_of[entry]]
    if factor.atoms is not None:
        return _Finite.of(
            factor.atoms.values[factor.entries == entry][0], factor.atoms.probabilities
        )
    figures = 1.0, float(laws.mean[entry]), float(laws.low[entry]), float(laws.high[entry])
    if factor.joint:
        return Stratum(*figures)
    source, entries = next(pair for pair in laws.sources if entry in pair[1])
    rng = np.random.default_rng(0)

    def quantile(shares: Floats) -> Floats:
        draws = source.draw(np.tile(inside(shares), (source.dimension, 1)), rng)
        return np.asarray(draws[entries == entry][0])

    return _Quantiles(*figures, quantile, 0.0)
