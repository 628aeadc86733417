"""A mean with its confidence interval."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Estimate:
    """An expected value, known to within ``half_width`` at the stated confidence.

    Attributes
    ----------
    mean
        The best single figure.
    half_width
        Zero for an exact value, and infinite where nothing can be claimed.
    confidence
        How often intervals like this one hold the true value.
    """

    mean: float
    half_width: float
    confidence: float = 0.95

    @property
    def low(self) -> float:
        """The lower end of the interval."""
        return -math.inf if math.isinf(self.half_width) else self.mean - self.half_width

    @property
    def high(self) -> float:
        """The upper end of the interval."""
        return math.inf if math.isinf(self.half_width) else self.mean + self.half_width
