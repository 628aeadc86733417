"""Cuts that no feasible plan breaks, where a probability is log-concave.

Let a draw count fully if its margin G is at most t, not at all beyond t + h, and in proportion
between. The mean count is log-concave in the plan and t together, and at t = 0 it is no less than
the probability. So the tangent of its logarithm must reach log p at every feasible plan. The
window lies wholly on the side of the failing draws: one that is centred would cut off the optimum.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.chance.oracle import ChanceOracle
from pyomo_smc.chance.run import ChanceRun
from pyomo_smc.powers_of_two import power_of_two
from pyomo_smc.runtime.clock import Clock
from pyomo_smc.sampling.sample import Chunk, Kept, Listed

_APART = 1e-9
# A rehearsal keeps this many draws for each that may fail, within limits on the numbers.
_HARD, _KEPT, _DRAWN = 4, 1 << 21, 1 << 27


@dataclass(frozen=True)
class Window:
    """The margins from ``start`` to ``start + width`` of one requirement, at a point."""

    requirement: int
    point: Floats
    start: float
    width: float

    def sums(self, chunk: Chunk, oracle: ChanceOracle, clock: Clock, replicates: int) -> Floats:
        """Return a row for each replicate: the window's slopes, its draws, and the count missed."""
        margins = oracle.margins(self.point, chunk.values, clock)[self.requirement]
        over = np.flatnonzero(margins > self.start)
        depth = np.minimum((margins[over] - self.start) / self.width, 1.0)
        owner, inside = (chunk.start + over) % replicates, depth < 1
        sums = np.zeros((replicates, len(self.point) + 2))
        if inside.any():
            values = chunk.values[:, over[inside]]
            slopes = oracle.slopes(self.point, values, self.requirement, clock)
            rows = owner[inside].repeat(np.diff(slopes.indptr))
            np.add.at(sums, (rows, slopes.indices), slopes.data)
        sums[:, -2] = np.bincount(owner, inside, replicates)
        sums[:, -1] = np.bincount(owner, depth, replicates)
        return sums

    def cuts(self, means: Floats, probability: float) -> Floats:
        """Turn rows of means into rows v with ``v @ (plan, 1) <= 0``, in units of probability."""
        slopes, count = means[:, :-2] / self.width, np.maximum(1 - means[:, -1], 1e-12)
        constants = means[:, -2] * self.start / self.width - slopes @ self.point
        return np.column_stack([slopes, constants - count * np.log(count / probability)])


def estimated_cuts(
    run: ChanceRun, windows: Sequence[Window], size: int, count: int
) -> list[Floats]:
    """Return each window's cut in ``count`` fresh replicates, which share ``size`` draws."""
    if not windows:
        return []
    sums = np.zeros((len(windows), count, run.first.columns + 2))
    for part in run.chunks(partial(_sums, windows, count), run.draw(size, replicates=count)):
        sums += part
    return [
        window.cuts(own * count / size, run.problem.probabilities[window.requirement])
        for window, own in zip(windows, sums, strict=True)
    ]


def _sums(
    windows: Sequence[Window], replicates: int, chunk: Chunk, oracle: ChanceOracle, clock: Clock
) -> Floats:
    return np.array([window.sums(chunk, oracle, clock, replicates) for window in windows])


class Rehearsal:
    """Places windows for one requirement, and guesses their cuts. No claim rests on its draws.

    Of a large sample it keeps only the draws that are hardest on the plan.
    """

    def __init__(self, run: ChanceRun, requirement: int, plan: Floats, share: float) -> None:
        self._run, self._requirement = run, requirement
        self._probability = probability = float(run.problem.probabilities[requirement])
        rows = len(run.problem.requirements[requirement].rows)
        wanted = np.clip(32 * min(rows, run.first.columns), 128, 512)
        slots = len(run.design.central)
        hard = min(_HARD * (1 - probability), 1.0)
        self._size = power_of_two(int(min(wanted / share, _KEPT / (hard * slots), _DRAWN / slots)))
        self._share = min(max(share, wanted / 2 / self._size), 1 - probability, probability)
        self._sample = Kept(self._chosen(plan, int(np.ceil(hard * self._size))))

    def _chosen(self, plan: Floats, count: int) -> Listed:
        run, sample = self._run, self._run.draw(self._size)
        held: list[Floats] = []
        least = -np.inf
        for part in run.chunks(partial(_with_margins, plan, self._requirement), sample):
            held.append(part[:, part[0] >= least])
            if sum(each.shape[1] for each in held) > 2 * count:
                held = [_hardest(held, count)]
                least = held[0][0].min()
        return Listed(_hardest(held, count)[1:], count)

    def window(self, point: Floats) -> tuple[Window, Floats] | None:
        """Return a window with a mean count of about the probability, and its cut."""
        run, sample = self._run, self._sample
        margins = np.hstack(list(run.margins(point, sample)))[self._requirement]
        failing = int((1 - self._probability + self._share / 2) * self._size)
        first = max(len(margins) - failing - 1, 0)
        start = float(np.partition(margins, first)[first]) + _APART
        over = np.flatnonzero(margins > start)
        if not len(over) or not np.isfinite(margins).all():
            return None
        last = min(int(self._share * self._size), len(over) - 1)
        width = float(np.partition(margins[over], last)[last]) - start + _APART
        depth = np.minimum((margins[over] - start) / width, 1.0)
        inside = over[depth < 1]
        slope = run.mean_slopes(point, sample, {self._requirement: inside})[0]
        means = np.append(slope * len(inside), [len(inside), depth.sum()]) / self._size
        window = Window(self._requirement, point, start, width)
        return window, window.cuts(means[None], self._probability)[0]


def _with_margins(x: Floats, k: int, chunk: Chunk, oracle: ChanceOracle, clock: Clock) -> Floats:
    return np.vstack([oracle.margins(x, chunk.values, clock)[k], chunk.values])


def _hardest(parts: list[Floats], count: int) -> Floats:
    whole = np.hstack(parts)
    return whole.take(np.argpartition(whole[0], -count)[-count:], axis=1)
