"""The smoothed quantile of each requirement's margin: its mean over a window of ranks."""

from collections.abc import Mapping

import numpy as np

from pyomo_smc.arrays import Floats, Ints
from pyomo_smc.methods.quantile.allotment import Allotment
from pyomo_smc.methods.quantile.gauge import Bend, Reading
from pyomo_smc.methods.quantile.normal_row import NormalRow
from pyomo_smc.run.state import Run
from pyomo_smc.sampling.sample import Sample

# A window is read again at most this many times further up or down the tail.
_REACH = 4.0
# Where a margin cannot fall below zero, a window around the edge has a mean of about this.
_FLAT_LIMIT = 0.01
_NEIGHBOUR = 0.25
_BEND_DRAWS, _BEND_NUMBERS, _MOST_AXES = 1024, 1 << 18, 64


class Quantiles:
    """Windows around the share ``tails`` of the draws, counted from the largest margin.

    ``widths`` are as a share of the tails; None averages the whole tail, which is its CVaR.
    A requirement that has an allotment, or is a normal row, is measured without any draws.
    """

    def __init__(
        self,
        run: Run,
        sample: Sample,
        tails: Floats,
        widths: Floats | None,
        allotments: Mapping[int, Allotment],
        normal: Mapping[int, NormalRow],
    ) -> None:
        self._run, self._sample, self.size = run, sample, sample.size
        self.tails, self._widths, self.allotments = tails, widths, allotments
        self.normal = normal
        self._ranked = [k for k in range(len(tails)) if k not in allotments and k not in normal]
        self._latest: tuple[bytes, Floats, Ints] | None = None

    @property
    def limits(self) -> Floats:
        """The levels at which the requirements would just hold, before any tuning."""
        limits = np.array(
            [_FLAT_LIMIT * each.service for each in self._run.chances.problem.requirements]
        )
        limits[list(self.allotments)] = 1.0
        return limits

    def read(self, x: Floats) -> Reading:
        """Measure one plan."""
        levels, windows = np.zeros(len(self.tails)), {}
        for k, allotment in self.allotments.items():
            levels[k] = allotment.risk(x)
        for k in self._ranked:
            window = self._window(k, self.tails[k])
            margins, draws = self._largest(x, k)
            levels[k], windows[k] = margins[window].mean(), np.sort(draws[window])
        slopes = [self._run.chances.mean_slopes(x, self._sample, windows)]
        for k, row in self.normal.items():
            levels[k] = row.level(x, self.tails[k])
            slopes.append(row.slope(x, self.tails[k]))
        owners = np.array([*self._ranked, *self.normal], dtype=np.int64)
        return Reading(levels, owners, levels[owners], np.vstack(slopes))

    def bends(self, x: Floats) -> list[Bend]:
        """Under an exponential tail, the Hessian is the slopes' covariance over its scale."""
        found, most = [], int(np.clip(_BEND_NUMBERS / len(x), _MOST_AXES, _BEND_DRAWS))
        for k in (*self._ranked, *self.normal):
            sides, scale = self._run.chances.problem.sides[k], self.tails[k] * self.rate(x, k)
            if scale <= 1e-9 or (sides is not None and len(sides) == 1 and not len(sides.slot)):
                continue
            if k in self.normal:
                scatter = self.normal[k].scatter(x)
            else:
                draws = np.sort(self._largest(x, k)[1][self._window(k, self.tails[k])])[:most]
                slopes = self._run.chances.slopes(x, self._sample, k, draws)
                scatter = (slopes - slopes.mean(axis=0)) / np.sqrt(len(draws))
            _, sizes, axes = np.linalg.svd(scatter, full_matrices=False)
            kept = np.flatnonzero(sizes > 1e-7 * scale)[:_MOST_AXES]
            axes = np.where(np.abs(axes[kept]) > 1e-9, axes[kept], 0.0)
            found.append(Bend(k, scale, sizes[kept, None] * axes / scale))
        return found

    def limit(self, x: Floats, k: int, factor: float) -> float:
        """The level of a plan that fails ``factor`` times as often as this one."""
        if k in self.allotments:
            return max(self.allotments[k].risk(x), 0.01) * float(np.clip(factor, 1 / 16, 16))
        near = float(np.clip(factor, 1 / _REACH, _REACH))
        level = self._mean(x, k, self.tails[k] / near)
        if near == factor:
            return level
        return max(level, self.limits[k]) if factor > 1 else min(level, self.limits[k])

    def rate(self, x: Floats, k: int) -> float:
        """How fast the level rises with the probability that is asked for."""
        tail = self.tails[k]
        if k in self.allotments:
            return float(self.allotments[k].risk(x) / tail)
        if self._run.chances.problem.sides[k] is None:
            margins = self._largest(x, k)[0]
            window, broken = margins[self._window(k, tail)], margins[margins > 0]
            if window[-1] <= 0 < window[0] and abs(window[-1]) < _FLAT_LIMIT * window[0]:
                # Only the part of the window beyond a flat edge moves.
                scale = broken[len(broken) * 2 // 3] / np.log(1.5)
                return float(np.mean(window > 0) * scale / tail)
        step = _NEIGHBOUR * min(tail, 1 - tail) / (1 + 9 * (k in self.normal))
        return float((self._mean(x, k, tail - step) - self._mean(x, k, tail + step)) / (2 * step))

    def _mean(self, x: Floats, k: int, tail: float) -> float:
        if k in self.normal:
            return self.normal[k].level(x, tail)
        return float(self._largest(x, k)[0][self._window(k, tail)].mean())

    def _window(self, k: int, tail: float) -> slice:
        tail = min(tail, 1.0)
        half = 0.0 if self._widths is None else self._widths[k] * min(tail, 1 - tail)
        begin = 0 if self._widths is None else min(int(self.size * (tail - half)), self.size - 1)
        return slice(begin, max(round(self.size * (tail + half)), begin + 1))

    def _largest(self, x: Floats, k: int) -> tuple[Floats, Ints]:
        """The largest margins in falling order, with their draws."""
        if self._latest is None or self._latest[0] != x.tobytes():
            self._latest = x.tobytes(), *self._ranking(x)
        return self._latest[1][k], self._latest[2][k]

    def _ranking(self, x: Floats) -> tuple[Floats, Ints]:
        most = max(self._window(k, _REACH * self.tails[k]).stop for k in self._ranked)
        margins, draws = np.zeros((len(self.tails), 0)), np.zeros((len(self.tails), 0), np.int64)
        start = 0
        for chunk in self._run.chances.margins(x, self._sample):
            numbers = np.broadcast_to(
                np.arange(start, start := start + chunk.shape[1]), chunk.shape
            )
            margins, draws = np.hstack([margins, chunk]), np.hstack([draws, numbers])
            if margins.shape[1] > (most if start == self.size else 2 * most):
                margins, draws = _taken(np.argpartition(-margins, most)[:, :most], margins, draws)
        # A draw that breaks a hard row has no margin. The region's cuts see to that.
        margins = np.minimum(margins, margins.max(where=np.isfinite(margins), initial=1.0))
        return _taken(np.argsort(-margins), margins, draws)


def _taken(places: Ints, margins: Floats, draws: Ints) -> tuple[Floats, Ints]:
    return np.take_along_axis(margins, places, 1), np.take_along_axis(draws, places, 1)
