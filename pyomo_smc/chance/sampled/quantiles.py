"""The smoothed quantile of each requirement's margin: its mean over a window of ranks."""

from collections.abc import Mapping

import numpy as np

from pyomo_smc.arrays import Floats, Ints
from pyomo_smc.chance.run import ChanceRun
from pyomo_smc.chance.sampled.allotment import Allotment
from pyomo_smc.chance.sampled.gauge import Reading
from pyomo_smc.sampling.sample import Sample

# A window is read again at most this many times further up or down the tail.
_REACH = 4.0
# Where a margin cannot fall below zero, a window around the edge has a mean of about this.
_FLAT_LIMIT = 0.01
_NEIGHBOUR = 0.25


class Quantiles:
    """Windows around the share ``tails`` of the draws, counted from the largest margin.

    ``widths`` are as a share of the tails; None averages the whole tail, which is its CVaR.
    A requirement that has an allotment is measured by that, without any draws.
    """

    def __init__(
        self,
        run: ChanceRun,
        sample: Sample,
        tails: Floats,
        widths: Floats | None,
        allotments: Mapping[int, Allotment],
    ) -> None:
        self._run, self._sample, self.size = run, sample, sample.size
        self.tails, self._widths, self.allotments = tails, widths, allotments
        self._ranked = [k for k in range(len(tails)) if k not in allotments]
        self._latest: tuple[bytes, Floats, Ints] | None = None

    @property
    def limits(self) -> Floats:
        """The levels at which the requirements would just hold, before any tuning."""
        limits = np.array([_FLAT_LIMIT * each.service for each in self._run.problem.requirements])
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
        slopes = self._run.mean_slopes(x, self._sample, windows)
        return Reading(levels, np.array(self._ranked, dtype=np.int64), levels[self._ranked], slopes)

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
        step = _NEIGHBOUR * min(tail, 1 - tail)
        return float((self._mean(x, k, tail - step) - self._mean(x, k, tail + step)) / (2 * step))

    def _mean(self, x: Floats, k: int, tail: float) -> float:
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
        for chunk in self._run.margins(x, self._sample):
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
