"""How clipping moves the means of running sums of independent terms, by convolution on a grid."""

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.laws.distribution import Atoms

_POINTS = 1 << 14
_DEVIATIONS = 8.0
_NEGLIGIBLE = 1e-4


def clipping_shifts(
    centres: Floats, weights: Floats, noise: Atoms, clip: tuple[float, float]
) -> Floats:
    """Return what a clip adds to the mean of each sum.

    Sum t has the mean ``centres[t]``, and a term ``weight * noise`` for each of the first
    ``t + 1`` weights.
    """
    chances = noise.probabilities / noise.probabilities.sum()
    values = noise.values[0] - noise.values[0] @ chances
    shifts = np.clip(centres, *clip) - centres
    if not values.any():
        return shifts
    sizes, deviation = np.abs(weights), np.sqrt(values**2 @ chances)
    radii = 2 * np.abs(values).max() * np.maximum.accumulate(sizes)
    radii += _DEVIATIONS * deviation * np.sqrt(np.cumsum(sizes**2))
    terms, first = int(np.sum(sizes > _NEGLIGIBLE)), 0
    # Sums whose ranges are within a factor of two share a grid.
    while first < terms:
        last = min(int(np.searchsorted(radii, 2 * radii[first])), terms)
        grid = np.linspace(-radii[last - 1], radii[last - 1], _POINTS, endpoint=False)
        step, spectrum = grid[1] - grid[0], np.ones(_POINTS // 2 + 1, dtype=complex)
        for t in range(last):
            spectrum *= np.fft.rfft(_binned(weights[t] * values / step, chances))
            if t >= first:
                masses = np.fft.fftshift(np.fft.irfft(spectrum))
                some = slice(t, t + 1 if t + 1 < terms else None)
                shifts[some] += sum(
                    sign * _overshoot(grid, masses, end - centres[some])
                    for sign, end in zip((1, -1), clip, strict=True)
                    if np.isfinite(end)
                )
        first = last
    return shifts


def _binned(places: Floats, chances: Floats) -> Floats:
    """Split each chance between the two nearest points of a circle, which keeps the mean."""
    left = np.floor(places).astype(np.int64)
    right = chances * (places - left)
    masses = np.bincount(left % _POINTS, chances - right, _POINTS)
    return np.asarray(masses + np.bincount((left + 1) % _POINTS, right, _POINTS), dtype=np.float64)


def _overshoot(grid: Floats, masses: Floats, limits: Floats) -> Floats:
    """Return the mean excess of a centred law over each limit, on the side away from zero."""
    below = np.cumsum(masses) * grid - np.cumsum(masses * grid)
    return np.interp(limits, grid, below - np.maximum(grid, 0.0), left=0.0, right=0.0)
