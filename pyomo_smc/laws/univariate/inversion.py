"""Tables that invert a law whose quantiles SciPy can only search for, one at a time.

That search takes milliseconds a draw, fails in the far tails, and for a discrete law may sum
billions of terms. A table needs only the density, and keeps both tails to full precision.
"""

from collections.abc import Callable
from dataclasses import dataclass
from time import thread_time

import numpy as np
from scipy import special

from pyomo_smc.arrays import Floats

Density = Callable[[Floats], Floats]

EXACT_REACH = 2**16
_NEGLIGIBLE = 1e-22
_PANEL_ERROR, _SHAPE_ERROR = 1e-11, 1e-3
_MOST_PANELS = 20_000
_PATIENCE = 5.0
_THIRDS = np.linspace(0.0, 1.0, 4)[:, None]
_NODES, _WEIGHTS = special.roots_sh_legendre(3)


class TooSlowError(RuntimeError):
    """SciPy takes so long over a law that no sample of it could be drawn."""


@dataclass(frozen=True)
class Inverse:
    """Panels between knots, in each of which the quantile is a cubic with these end slopes."""

    knots: Floats
    below: Floats
    above: Floats
    slopes: Floats

    @classmethod
    def of(cls, knots: Floats, masses: Floats, slopes: Floats, error: float) -> "Inverse | None":
        """Return the table, unless it misses more than ``error`` of the probability."""
        if not abs(masses.sum() - 1) <= error:
            return None
        masses = masses / masses.sum()
        below, above = np.cumsum(masses), np.cumsum(masses[::-1])[::-1]
        return cls(knots, np.append(0.0, below), np.append(above, 0.0), slopes)

    def ppf(self, shares: Floats) -> Floats:
        """Return quantiles, counting from the nearer end."""
        values = np.empty(shares.shape)
        lower = shares <= 0.5
        for side, levels, wanted in (
            (lower, self.below, shares[lower]),
            (~lower, -self.above, shares[~lower] - 1),
        ):
            at = np.clip(np.searchsorted(levels, wanted) - 1, 0, len(levels) - 2)
            part = (wanted - levels[at]) / (levels[at + 1] - levels[at])
            width = self.knots[at + 1] - self.knots[at]
            values[side] = self.knots[at] + width * _cubic(part, self.slopes[:, at])
        return values


def invert_density(density: Density, low: float, high: float, middle: Floats) -> Inverse | None:
    """Tabulate a continuous law, given two points in its bulk; None if that fails."""
    deadline = thread_time() + _PATIENCE

    def at(points: Floats) -> Floats:
        parts = []
        for some in np.array_split(points.ravel(), points.size // 128 + 1):
            if thread_time() > deadline:
                raise TooSlowError
            parts.append(density(some))
        return np.nan_to_num(np.concatenate(parts), posinf=0.0).reshape(points.shape)

    def mass(starts: Floats, ends: Floats) -> Floats:
        widths = ends - starts
        return np.asarray(widths * (at(starts[:, None] + widths[:, None] * _NODES) @ _WEIGHTS))

    sides = [_towards(end, middle, way, at) for end, way in ((low, -1), (high, 1))]
    knots = np.unique(np.concatenate([middle, *sides]))
    starts, ends, finished = knots[:-1], knots[1:], []
    while 0 < len(starts) <= _MOST_PANELS:
        centres = (starts + ends) / 2
        # The cubic is tried at two points, since in a symmetric panel it always fits the centre.
        cuts = starts + (ends - starts) * _THIRDS
        masses = np.cumsum([mass(cuts[k], cuts[k + 1]) for k in range(3)], axis=0)
        whole = masses[-1]
        heights = at(np.array([starts, ends])) * (ends - starts)
        # Slopes of at most 3 keep a cubic rising (Fritsch and Carlson, 1980).
        slopes = np.fmin(whole / heights, 3.0)
        miss = np.abs(_cubic(masses[:2] / whole, slopes) - _THIRDS[1:3]).max(axis=0)
        rough = (miss * whole > _PANEL_ERROR) | ((miss > _SHAPE_ERROR) & (whole > 1e-18))
        rough &= ends - starts > 1e-13 * np.maximum(np.abs(centres), np.ptp(middle) * 1e-30)
        finished.append(np.vstack([starts, whole, slopes])[:, ~rough])
        starts = np.append(starts[rough], centres[rough])
        ends = np.append(centres[rough], ends[rough])
    if len(starts):
        return None
    panels = np.hstack(finished)
    panels = panels[:, np.argsort(panels[0])]
    return Inverse.of(np.append(panels[0], knots[-1]), panels[1], panels[2:], 1e-8)


def invert_lattice(pmf: Density, low: float, high: float, centre: float) -> Inverse | None:
    """Tabulate a law on whole numbers, whose quantiles are the table's, rounded up.

    Outcomes within ``EXACT_REACH`` of the centre have a panel each. Those beyond share panels
    that widen by a thousandth, over which the probabilities are taken to be linear.
    """
    far = np.round(EXACT_REACH * 1.001 ** np.arange(25_000))
    steps: Floats = np.append(np.arange(EXACT_REACH), far)
    points = np.unique(np.clip(np.append(centre - steps, centre + steps), low, high))
    chances = np.nan_to_num(pmf(points))
    kept = np.flatnonzero(chances * (1 + np.abs(points - centre)) > _NEGLIGIBLE)
    if not kept.size:
        return None
    points, chances = points[kept[0] : kept[-1] + 1], chances[kept[0] : kept[-1] + 1]
    masses = chances[1:] + (np.diff(points) - 1) * (chances[:-1] + chances[1:]) / 2
    knots, masses = np.append(points[0] - 1, points), np.append(chances[0], masses)
    return Inverse.of(knots, masses, np.broadcast_to(1.0, (2, len(masses))), 1e-6)


def _towards(end: float, middle: Floats, way: int, density: Density) -> Floats:
    """Return knots from the bulk to an end, or to where nothing more lies beyond."""
    reach, start, knots = float(np.ptp(middle)), float(middle.mean()), []
    for _ in range(200):
        knots.append(start + way * reach)
        if way * (knots[-1] - end) >= 0:
            return np.array([*knots[:-1], end])
        if reach * density(np.array(knots[-1:]))[0] < _NEGLIGIBLE:
            break
        reach *= 2
    return np.array(knots)


def _cubic(part: Floats, slopes: Floats) -> Floats:
    """Rise from 0 to 1, with the given slopes at the two ends."""
    rest = 1 - part
    return np.asarray(part + part * rest * ((slopes[0] - 1) * rest - (slopes[1] - 1) * part))
