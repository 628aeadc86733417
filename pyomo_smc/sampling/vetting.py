"""Checking a law's stated ends and mean against the quantile function, which makes the draws."""

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.sampling.clipping import clipped_mean, inside
from pyomo_smc.sampling.families import Family
from pyomo_smc.sampling.quadrature import integrals

_TAILS = np.array([0.25, 1e-10, 1e-13])


def true_end(family: Family, parameters: Floats, end: float, upper: bool) -> float:
    """Move an end inwards past a stretch with no probability, such as an empty bin.

    A thin tail is no such stretch: its quantiles keep moving.
    """

    def at(function: str, points: Floats) -> Floats:
        return np.asarray(family.evaluate(function, points[None, :], parameters[None, :])[0])

    try:
        quartile, near, far = at("ppf", 1 - _TAILS if upper else _TAILS)
    except (ValueError, RuntimeError):  # SciPy's root finder may give up this far out.
        return end
    step = far - near
    if not abs(step) <= 0.01 * min(abs(far - quartile), abs(end - far)):
        return end
    points = far + step * np.append(0.0, np.geomspace(1e-4, 1.0, 64))
    beyond = at("sf" if upper else "cdf", points)
    return float(points[np.argmax(beyond <= beyond[-1])]) if beyond[-1] < 2e-15 else end


def true_mean(
    family: Family, parameters: Floats, stated: Floats, clip: tuple[float, float]
) -> Floats:
    """Return the means after clipping; ``stated`` is NaN where there is none to check."""
    rough = clipped_mean(family, parameters, clip)
    means = stated.copy()
    for at in np.flatnonzero(~(np.abs(rough - stated) <= 1e-10 * np.abs(rough))):

        def quantile(shares: Floats, own: Floats = parameters[at : at + 1]) -> Floats:
            return np.asarray(np.clip(family.evaluate("ppf", inside(shares)[None], own)[0], *clip))

        low, high = quantile(np.array([0.01, 0.99]))
        size = max(abs(low), abs(high), abs(rough[at]))
        # The fixed rule is only rough where the quantiles jump, as between a mixture's parts.
        found, error = integrals(quantile, np.arange(8) / 8, 1 / 8, 1e-12 * size).sum(), 1e-9 * size
        if not np.isfinite(found):
            found, error = rough[at], 1e-3 * (high - low)
        if not abs(found - stated[at]) <= error:
            means[at] = found
    return means
