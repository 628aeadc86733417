"""The mean of a law whose draws are moved into a range."""

import numpy as np
from scipy import special

from pyomo_smc.arrays import Floats
from pyomo_smc.laws.univariate.families import Classic, Family

_EDGE = 2.0**-53
_ENTRIES_AT_ONCE = 1024

# The tanh-sinh rule on (0, 1), which is not disturbed by a quantile function's infinite ends.
_STEPS = np.linspace(-3.1, 3.1, 801)
_NODES = special.expit(np.pi * np.sinh(_STEPS))
_WEIGHTS = np.cosh(_STEPS) / np.cosh(np.pi / 2 * np.sinh(_STEPS)) ** 2
_WEIGHTS /= _WEIGHTS.sum()


def inside(uniforms: Floats) -> Floats:
    """Keep probabilities strictly between 0 and 1."""
    return np.clip(uniforms, _EDGE, 1 - _EDGE)


def clipped_normal_mean(mean: Floats, deviation: Floats, clip: tuple[float, float]) -> Floats:
    """Return the means of clipped normals, whose deviations may be zero."""

    def beyond(distance: Floats) -> Floats:
        with np.errstate(all="ignore"):
            z = np.abs(distance) / deviation
            loss = deviation * (np.exp(-z * z / 2) / np.sqrt(2 * np.pi) - z * special.ndtr(-z))
        return np.where(np.isfinite(z), loss, 0.0)

    return np.asarray(np.clip(mean, *clip) + beyond(mean - clip[0]) - beyond(mean - clip[1]))


def clipped_mean(family: Family, parameters: Floats, clip: tuple[float, float]) -> Floats:
    """Return each entry's mean after clipping, by integrating its quantile function."""
    if isinstance(family, Classic) and family.custom is None and family.name == "norm":
        return clipped_normal_mean(parameters[:, 0], parameters[:, 1], clip)
    if len(parameters) > _ENTRIES_AT_ONCE:
        parts = np.array_split(parameters, len(parameters) // _ENTRIES_AT_ONCE + 1)
        return np.concatenate([clipped_mean(family, part, clip) for part in parts])
    mean, shares = np.zeros(len(parameters)), []
    for end, function in zip(clip, ("cdf", "sf"), strict=True):
        share = np.zeros((len(parameters), 1))
        if np.isfinite(end):
            share = family.evaluate(function, share + end, parameters)
            mean += end * share[:, 0]
        shares.append(share)
    between = np.maximum(1 - shares[0] - shares[1], 0.0)
    values = np.clip(family.quantiles(inside(shares[0] + between * _NODES), parameters), *clip)
    # Some of SciPy's quantile functions overflow at the outermost nodes, which weigh nothing.
    values[~np.isfinite(values) & (_WEIGHTS < 1e-12)] = 0.0
    return np.asarray(mean + between[:, 0] * (values @ _WEIGHTS))
