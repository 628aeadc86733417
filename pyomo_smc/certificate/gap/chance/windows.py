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
from scipy import sparse

from pyomo_smc.arrays import Floats, Ints
from pyomo_smc.constraints.chance.engine import ChanceEngine
from pyomo_smc.run.state import Run
from pyomo_smc.runtime.clock import Clock
from pyomo_smc.sampling.sample import Chunk

_AT_ONCE = 32


@dataclass(frozen=True)
class Window:
    """The margins from ``start`` to ``start + width`` of one requirement, at a point.

    Its figures for a draw are the slope and a one if the draw is inside, and the count missed.
    """

    requirement: int
    point: Floats
    start: float
    width: float

    def cuts(self, means: Floats, probability: float) -> Floats:
        """Turn rows of means into rows v with ``v @ (plan, 1) <= 0``, in units of probability."""
        slopes, count = means[:, :-2] / self.width, np.maximum(1 - means[:, -1], 1e-12)
        constants = means[:, -2] * self.start / self.width - slopes @ self.point
        return np.column_stack([slopes, constants - count * np.log(count / probability)])


def estimated_cuts(run: Run, windows: Sequence[Window], size: int, count: int) -> Floats:
    """Return each window's cut in ``count`` fresh replicates, which share ``size`` draws.

    The windows are of one requirement.
    """
    k = windows[0].requirement
    sums, sample = np.zeros(1), run.chances.draw(size, replicates=count)
    if (sides := run.chances.problem.sides[k]) is None:
        for part in run.chances.chunks(partial(_by_solving, windows, count), sample):
            sums = sums + part
            run.spend((len(windows) - 1) * min(run.chances.design.chunk_size, size))
    else:
        levels = np.array([sides.level(each.point) - each.start for each in windows])
        widths = np.array([each.width for each in windows])
        sums = sum(run.chances.chunks(partial(_by_sides, k, levels, widths, count), sample), sums)
        slopes = sums[..., :-2].reshape(-1, len(sides)) @ sides.fixed
        sums = np.dstack([slopes.reshape(len(windows), count, -1), sums[..., -2:]])
    probability = run.chances.problem.requirements[k].probability
    pairs = zip(windows, sums * count / size, strict=True)
    return np.array([window.cuts(means, probability) for window, means in pairs])


def _by_solving(
    windows: Sequence[Window], count: int, chunk: Chunk, engine: ChanceEngine, clock: Clock
) -> Floats:
    """Sum the figures of a service level by window and replicate."""
    sums = np.zeros((len(windows), count, len(windows[0].point) + 2))
    for window, own in zip(windows, sums, strict=True):
        margins = engine.margins(window.point, chunk.values, clock)[window.requirement]
        over = np.flatnonzero(margins > window.start)
        depth = np.minimum((margins[over] - window.start) / window.width, 1.0)
        owner, inside = (chunk.start + over) % count, depth < 1
        if inside.any():
            values = chunk.values[:, over[inside]]
            slopes = sparse.coo_array(
                engine.slopes(window.point, values, window.requirement, clock)
            )
            np.add.at(own, (owner[inside][slopes.row], slopes.col), slopes.data)
        own[:, -2], own[:, -1] = np.bincount(owner, inside, count), np.bincount(owner, depth, count)
    return sums


def _by_sides(
    k: int,
    levels: Floats,
    widths: Floats,
    count: int,
    chunk: Chunk,
    engine: ChanceEngine,
    clock: Clock,
) -> Floats:
    """The same for fixed coefficients, with a count for each side in the place of the slope.

    Few of a chunk's limits reach any window, and only those are looked at.
    """
    sides = engine.problem.sides[k]
    assert sides is not None
    limits, sums = sides.limits @ chunk.values, np.zeros((len(widths), count, len(sides) + 2))
    draws, rows = np.nonzero((limits > -levels.max(axis=0)[:, None]).T)
    reached = limits[rows, draws]
    for first in range(0, len(widths), _AT_ONCE):
        clock.check()
        excess = levels[first : first + _AT_ONCE].take(rows, axis=1)
        excess += reached
        over = np.flatnonzero(excess > 0)
        window, entry = np.divmod(over, len(rows) or 1)
        excess = excess.ravel()[over]
        worst = _largest_of_each(window * chunk.size + draws[entry], excess)
        window, entry = first + window[worst], entry[worst]
        depth = np.minimum(excess[worst] / widths[window], 1.0)
        owner, inside = (chunk.start + draws[entry]) % count, depth < 1
        np.add.at(sums, (window[inside], owner[inside], rows[entry[inside]]), 1.0)
        missed = np.bincount(window * count + owner, depth, len(widths) * count)
        sums[..., -1] += missed.reshape(-1, count)
    sums[..., -2] = sums[..., :-2].sum(axis=2)
    return sums


def _largest_of_each(keys: Ints, values: Floats) -> Ints:
    """The position of one largest value in each run of equal keys."""
    starts = np.flatnonzero(np.diff(keys, prepend=-1))
    largest = np.maximum.reduceat(values, starts).repeat(np.diff(starts, append=len(keys)))
    best = np.flatnonzero(values == largest)
    return np.asarray(best[np.diff(keys[best], prepend=-1) > 0])
