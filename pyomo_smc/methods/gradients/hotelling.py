"""Hotelling's test that a mean gradient is zero (Zilinskas 2007, eq. 20)."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from pyomo_smc.arrays import Floats


@dataclass(frozen=True)
class Hotelling:
    """The statistic, which follows Fisher's law with ``rank`` and ``count - rank`` degrees."""

    statistic: float
    rank: int
    count: int

    def critical(self, level: float) -> float:
        """Return the value that the statistic stays below with this probability."""
        if not 0 < self.rank < self.count:
            return 0.0
        return float(special.fdtri(self.rank, self.count - self.rank, level))

    def accepts(self, level: float) -> bool:
        """Whether the gradient could be zero."""
        return self.statistic <= self.critical(level)


def hotelling(gradients: Floats, free: Floats) -> Hotelling:
    """Test independent gradients, one to a row, within the span of the columns of ``free``.

    Only directions in which they vary count towards the rank. A mean that is not zero in any
    other direction is certain, and gives an infinite statistic.
    """
    count, projected = len(gradients), gradients @ free
    if not projected.size:
        return Hotelling(0.0, 0, count)
    negligible = 1e-9 * float(np.abs(gradients).max())
    mean = projected.mean(axis=0)
    _, spread, axes = np.linalg.svd((projected - mean) / np.sqrt(count), full_matrices=False)
    varied = spread > negligible
    along, rank = axes[varied] @ mean, int(varied.sum())
    if np.linalg.norm(mean - along @ axes[varied]) > 100 * negligible:
        return Hotelling(np.inf, rank, count)
    distance = float(np.sum((along / spread[varied]) ** 2))
    return Hotelling((count - rank) * distance / max(rank, 1), rank, count)
