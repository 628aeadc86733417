"""Checking a law's stated ends and moments against the quantile function, which makes the draws."""

from time import thread_time

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.laws.univariate.clipping import clipped_mean, inside
from pyomo_smc.laws.univariate.families import FAILURES, Family
from pyomo_smc.laws.univariate.inversion import TooSlowError
from pyomo_smc.laws.univariate.quadrature import integrals

_TAILS = np.array([0.25, 1e-10, 1e-13])
_DEPTHS = 2.0 ** np.array([[-22, -29, -36, -43], [-10, -14, -18, -22]])
_SLOWEST_DRAW = 2e-3


def require_speed(family: Family, parameters: Floats) -> None:
    """Raise `TooSlowError` if one chunk of draws would outlast any time limit."""

    def seconds(count: int) -> float:
        start = thread_time()
        family.evaluate("ppf", (np.arange(count)[None, :] + 0.5) / count, parameters[None, :])
        return thread_time() - start

    seconds(1)  # The first call may build a table.
    # A search among many draws at once takes long even for one, which does no harm.
    overhead, each = seconds(1), _SLOWEST_DRAW * getattr(family, "size", 1)
    for count in 1, 16, 256:
        spent = seconds(count) - overhead if count > 1 else overhead
        if spent < count * each / 2:
            return
        if count > 1 and spent > 256 * each + 2 * overhead:
            raise TooSlowError


def tail_growth(family: Family, parameters: Floats, upper: bool) -> Floats:
    """Return the power of 1 / probability with which each member's far quantiles grow.

    From 1/2 on there is no variance, and from 1 on no mean. The lesser of two estimates is
    taken, so that one jump, as to a rare part of a mixture, does not pass for a tail.
    """
    growth = np.full(len(parameters), np.nan)
    for depths in _DEPTHS:
        unknown = np.isnan(growth)
        if not unknown.any():
            break
        shares = np.tile(1 - depths if upper else depths, (unknown.sum(), 1))
        try:
            steps = np.abs(np.diff(family.evaluate("ppf", shares, parameters[unknown])))
        except FAILURES:
            continue
        ratios = (steps[:, 1:] / steps[:, :-1]).min(axis=1)
        growth[unknown] = np.log(ratios) / np.log(depths[0] / depths[1])
    return growth


def true_end(family: Family, parameters: Floats, end: float, upper: bool) -> float:
    """Move an end inwards past a stretch with no probability, such as an empty bin.

    A thin tail is no such stretch: its quantiles keep moving.
    """

    def at(function: str, points: Floats) -> Floats:
        return np.asarray(family.evaluate(function, points[None, :], parameters[None, :])[0])

    try:
        quartile, near, far = at("ppf", 1 - _TAILS if upper else _TAILS)
    except FAILURES:  # SciPy's root finder may give up this far out.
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
            return np.asarray(np.clip(family.quantiles(inside(shares)[None], own)[0], *clip))

        low, high = quantile(np.array([0.01, 0.99]))
        size = max(abs(low), abs(high), abs(rough[at]))
        # The fixed rule is only rough where the quantiles jump, as between a mixture's parts.
        found, error = integrals(quantile, np.arange(8) / 8, 1 / 8, 1e-12 * size).sum(), 1e-9 * size
        if not np.isfinite(found):
            found, error = rough[at], 1e-3 * (high - low)
        if not abs(found - stated[at]) <= error:
            means[at] = found
    return means
