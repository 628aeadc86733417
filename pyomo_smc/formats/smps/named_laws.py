"""The continuous laws of an INDEP section, each given by two numbers."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from scipy import stats


@dataclass(frozen=True)
class NamedLaw:
    """What the two numbers mean, which pairs are valid, and SciPy's arguments for a pair."""

    meaning: str
    is_valid: Callable[[float, float], bool]
    family: Any
    arguments: Callable[[float, float], tuple[float, ...]]


NAMED_LAWS = {
    "NORMAL": NamedLaw(
        "a mean and a variance of 0 or more",
        lambda _, variance: variance >= 0,
        stats.norm,
        lambda mean, variance: (mean, math.sqrt(variance)),
    ),
    "UNIFORM": NamedLaw(
        "a lower end and then an upper end",
        lambda low, high: low <= high,
        stats.uniform,
        lambda low, high: (low, high - low),
    ),
    "LOGNORM": NamedLaw(
        "the mean and the variance of the logarithm, small enough for finite moments",
        lambda mean, variance: variance >= 0 and abs(mean) + variance < 150,
        stats.lognorm,
        lambda mean, variance: (math.sqrt(variance), 0.0, math.exp(mean)),
    ),
    "GAMMA": NamedLaw(
        "a positive scale and a positive shape",
        lambda scale, shape: min(scale, shape) > 0,
        stats.gamma,
        lambda scale, shape: (shape, 0.0, scale),
    ),
    "BETA": NamedLaw(
        "two positive shapes", lambda a, b: min(a, b) > 0, stats.beta, lambda a, b: (a, b)
    ),
}
