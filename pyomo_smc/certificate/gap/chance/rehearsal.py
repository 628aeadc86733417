"""Where to place the windows of a requirement. No claim rests on the draws that decide it."""

from functools import partial

import numpy as np

from pyomo_smc.arrays import Floats, Ints
from pyomo_smc.certificate.gap.chance.windows import Window
from pyomo_smc.constraints.chance.engine import ChanceEngine
from pyomo_smc.powers_of_two import power_of_two
from pyomo_smc.run.state import Run
from pyomo_smc.runtime.clock import Clock
from pyomo_smc.sampling.sample import Chunk, Kept, Listed, Sample

_APART = 1e-9
# This many draws are kept for each that may fail, within limits on the numbers.
_HARD, _KEPT, _DRAWN = 4, 1 << 21, 1 << 27


def in_window(run: Run, requirement: int) -> int:
    """Return how many draws a window should hold, for its slope to be of use."""
    directions = min(len(run.chances.problem.requirements[requirement].rows), run.first.columns)
    return int(np.clip(32 * directions, 128, 512))


class Rehearsal:
    """Places windows for one requirement, and guesses their cuts.

    Of a large sample it keeps only the draws that are hardest on the plan.
    """

    def __init__(self, run: Run, requirement: int, plan: Floats, share: float) -> None:
        self._run, self._requirement = run, requirement
        self._probability = probability = float(run.chances.problem.probabilities[requirement])
        wanted, slots = in_window(run, requirement), len(run.chances.design.central)
        # The draws that meet a service level often tie, so the margins do not tell the hard ones.
        service = run.chances.problem.requirements[requirement].service
        hard = 1.0 if service else min(_HARD * (1 - probability), 1.0)
        self._size = power_of_two(int(min(wanted / share, _KEPT / (hard * slots), _DRAWN / slots)))
        self._share = min(max(share, wanted / 2 / self._size), 1 - probability, probability)
        self._sides, self._limits = run.chances.problem.sides[requirement], np.zeros(0)
        if self._sides is None:
            # The workers solve these draws, and make them from the recipe.
            self._sample: Sample = Kept(run.chances.draw(self._size))
        else:
            self._sample = hardest = self._chosen(plan, int(np.ceil(hard * self._size)))
            self._limits = self._sides.limits @ hardest.values

    def _chosen(self, plan: Floats, count: int) -> Listed:
        run, sample = self._run, self._run.chances.draw(self._size)
        held: list[Floats] = []
        least = -np.inf
        for part in run.chances.chunks(partial(_with_margins, plan, self._requirement), sample):
            held.append(part[:, part[0] >= least])
            if sum(each.shape[1] for each in held) > 2 * count:
                held = [_hardest(held, count)]
                least = held[0][0].min()
        return Listed(_hardest(held, count)[1:], count)

    def window(self, point: Floats) -> tuple[Window, Floats] | None:
        """Return a window with a mean count of about the probability, and its cut."""
        margins = self._margins(point)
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
        slope = self._slope(point, inside)
        means = np.append(slope, [len(inside), depth.sum()]) / self._size
        window = Window(self._requirement, point, start, width)
        return window, window.cuts(means[None], self._probability)[0]

    def _margins(self, point: Floats) -> Floats:
        if self._sides:
            return np.asarray((self._limits + self._sides.level(point)[:, None]).max(axis=0))
        return np.hstack(list(self._run.chances.margins(point, self._sample)))[self._requirement]

    def _slope(self, point: Floats, draws: Ints) -> Floats:
        """The sum of these draws' slopes."""
        if sides := self._sides:
            worst = (self._limits[:, draws] + sides.level(point)[:, None]).argmax(axis=0)
            return np.asarray(np.bincount(worst, minlength=len(sides)) @ sides.fixed)
        return np.asarray(
            self._run.chances.slopes(point, self._sample, self._requirement, draws).sum(0)
        )


def _with_margins(x: Floats, k: int, chunk: Chunk, engine: ChanceEngine, clock: Clock) -> Floats:
    return np.vstack([engine.margins(x, chunk.values, clock)[k], chunk.values])


def _hardest(parts: list[Floats], count: int) -> Floats:
    whole = np.hstack(parts)
    return whole.take(np.argpartition(whole[0], -count)[-count:], axis=1)
