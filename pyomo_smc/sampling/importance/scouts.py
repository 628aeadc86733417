"""Exaggerated draws, which show what lies beyond the ordinary ones. No claim rests on them."""

import numpy as np

from pyomo_smc.arrays import Bools, Floats
from pyomo_smc.laws.distribution import Distribution
from pyomo_smc.sampling.importance.aiming import Aiming
from pyomo_smc.sampling.samplers import Sobol

ORDINARY = 64
_SINGLES, _MAGNIFIED = 48, 96
SCOUTS = ORDINARY + 2 * _SINGLES + _MAGNIFIED
_PINNED = 3


class Scouts:
    """Makes scouts for the ``used`` entries. The ``structural`` ones stand in costs or in W.

    Attributes
    ----------
    spread
        About each entry's deviation, but never zero if it can vary at all, unless by a Simulator.
    """

    def __init__(self, laws: Distribution, used: Bools, structural: Bools, aiming: Aiming) -> None:
        self._laws, self._aiming = laws, aiming
        self._free = np.flatnonzero((aiming.low < aiming.high) & used)
        # Stretching a cost or a coefficient of W could make the second stage unbounded.
        self._structural = structural
        self._finite = np.isfinite(laws.outcomes)[laws.factor_of]
        reach, usual = aiming.high - aiming.low, self.ordinary(np.random.default_rng(0)).std(axis=1)
        self.spread = np.zeros(len(reach))
        self.spread[self._free] = np.where(usual > 1e-9 * reach, usual, reach / 30)[self._free]

    def ordinary(self, rng: np.random.Generator) -> Floats:
        """Return plain draws of the entries."""
        sobol = Sobol((int(rng.integers(1 << 62)),), self._laws.dimension, ORDINARY)
        return self._laws.tamed(self._laws.draw(sobol.points(0, ORDINARY), rng))

    def exaggerated(self, plain: Floats, rng: np.random.Generator) -> tuple[Floats, Bools]:
        """Return scouts, the mildest first, and which of them stay within each entry's range."""
        singles, magnified = self._singles(plain, rng), self._magnified(plain, rng)
        true = np.arange(singles.shape[1] + _MAGNIFIED) < singles.shape[1]
        return np.hstack([singles, magnified]), true

    def pinned(self, scout: Floats, rates: Floats) -> Floats:
        """Add to a direction the few switches that the scout has thrown, such as a price spike.

        They change the costs or W, so the rates at the scout hold only while they stay thrown.
        """
        aiming = self._aiming
        away = np.nan_to_num(scout - aiming.median)
        at_end = (scout <= aiming.low) | (scout >= aiming.high)
        thrown = self._structural & self._finite & at_end & (np.abs(away) > 3 * self.spread)
        if not 0 < thrown.sum() <= _PINNED:
            return rates
        pull = 30 * np.linalg.norm((rates * self.spread)[~thrown]) or 1.0
        return np.where(thrown, pull / np.where(thrown, away, 1.0), rates)

    def _singles(self, plain: Floats, rng: np.random.Generator) -> Floats:
        """Each entry at each of its ends. If they are many, several share a scout."""
        free, count = rng.permutation(self._free), min(len(self._free), _SINGLES)
        draws = plain[:, rng.integers(ORDINARY, size=2 * count)]
        column, flip = np.arange(len(free)) % max(count, 1), rng.integers(2, size=len(free))
        draws[free, 2 * column + flip] = self._aiming.low[free]
        draws[free, 2 * column + 1 - flip] = self._aiming.high[free]
        return draws

    def _magnified(self, plain: Floats, rng: np.random.Generator) -> Floats:
        """Plain draws with some entries at their ends, and then stretched about the median."""
        free, aiming, turn = self._free, self._aiming, np.arange(_MAGNIFIED)
        draws = plain[:, turn % ORDINARY]
        middle, low, high = (v[free, None] for v in (aiming.median, aiming.low, aiming.high))
        share = np.array([0.0, min(1.5 / max(len(free), 1), 0.5), 0.0, 0.2, 0.0, 0.6])[turn % 6]
        upward = rng.random((len(free), _MAGNIFIED)) < np.array([0.5, 0, 1, 0.5, 0.5])[turn % 5]
        at_end = rng.random(upward.shape) < share
        # An endless tail is left to the stretching, which reaches it less abruptly.
        at_end &= self._finite[free, None] | (share < 0.2)
        values = np.where(at_end, np.where(upward, high, low), draws[free])
        stretched = middle + (values - middle) * np.geomspace(1.5, 32, _MAGNIFIED)
        # A quantity that changes its sign tends to leave no solution at all.
        floor = np.where(middle >= 0, np.minimum(low, 0.0), -np.inf)
        ceiling = np.where(middle < 0, np.maximum(high, 0.0), np.inf)
        draws[free] = np.where(self._structural[free, None], values, stretched.clip(floor, ceiling))
        return draws
