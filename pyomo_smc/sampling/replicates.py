"""Intervals from independent replicates, and the error rate that repeated looks may spend."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from pyomo_smc.arrays import Floats


@dataclass(frozen=True)
class Summary:
    """The mean of independent replicates, with its standard error and their skewness."""

    mean: float
    error: float
    skewness: float
    count: int

    @staticmethod
    def of(values: Floats | list[float], sizes: Floats | list[int] | None = None) -> "Summary":
        """Summarise replicates, which count in proportion to their sizes."""
        count = len(values)
        share = np.full(count, 1 / count) if sizes is None else np.divide(sizes, np.sum(sizes))
        mean = float(share @ values)
        if count < 2 or not np.isfinite(mean):
            return Summary(mean, np.inf, 0.0, count)
        residuals = count * share * (np.asarray(values) - mean)
        spread = float(np.sqrt(np.mean(residuals**2)))
        skewness = float(np.mean((residuals / spread) ** 3)) if spread else 0.0
        return Summary(mean, spread / np.sqrt(count - 1), skewness, count)

    def margin(self, risk: float) -> float:
        """Return a distance that the truth exceeds, on one given side, with chance ``risk``.

        Student's quantile is widened by the Cornish-Fisher term for skewness, on both sides,
        because a few replicates tell its size better than its sign.
        """
        if np.isinf(self.error):
            return np.inf
        t = float(special.stdtrit(self.count - 1, 1 - risk))
        z = float(special.ndtri(1 - risk))
        return self.error * (t + abs(self.skewness) * (2 * z * z + 1) / (6 * np.sqrt(self.count)))


class Looks:
    """Shares an error rate among any number of looks: a half, a sixth, a twelfth and so on.

    The shares add up to 1, so the claim holds at whichever look the run happens to end.
    """

    def __init__(self, confidence: float) -> None:
        self._risk, self._taken = 1.0 - confidence, 0

    @property
    def coming(self) -> float:
        """The chance of error that the next look may have."""
        return self._risk / ((self._taken + 1) * (self._taken + 2))

    def take(self) -> float:
        """Use up the next look."""
        risk = self.coming
        self._taken += 1
        return risk
