"""Holding a few small samples against many more draws, to see whether they missed something."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from pyomo_smc.arrays import Floats
from pyomo_smc.recourse.oracle import Outcome
from pyomo_smc.sampling.sample import Sample

_FALSE_ALARMS = 0.02
# A slope that is out by less than this share of its terms hardly moves the optimum.
_SLIGHT = 0.01


@dataclass(frozen=True)
class Evidence:
    """A row for each sample: its value, followed by its gradient if that was taken."""

    figures: Floats
    sizes: Floats

    @staticmethod
    def of(samples: Sequence[Sample], outcomes: Sequence[Outcome]) -> "Evidence":
        """Gather the figures of feasible outcomes."""
        sloped = all(outcome.sloped for outcome in outcomes)
        rows = [np.append(seen.value, seen.gradient if sloped else []) for seen in outcomes]
        return Evidence(np.array(rows), np.array([sample.size for sample in samples], dtype=float))

    def contradicts(self, batches: "Evidence", cost: Floats) -> bool:
        """Whether these means lie further from those of equal batches than their spread explains.

        ``cost`` is the first stage's, which every gradient includes.
        """
        count, width = len(batches.sizes), min(self.figures.shape[1], batches.figures.shape[1])
        theirs, own = batches.figures[:, :width], (self.sizes @ self.figures / self.sizes.sum())
        own, fewer = own[:width], batches.sizes.sum() / self.sizes.sum()
        error = theirs.std(axis=0, ddof=1) * np.sqrt((1 + fewer) / count)
        chance = special.stdtrit(count - 1, 1 - _FALSE_ALARMS / (2 * width)) * error
        terms = np.abs(cost) + np.abs(own[1:] - cost) if width > 1 else np.zeros(0)
        slight = np.append(
            1e-9 * (1 + abs(own[0])), _SLIGHT * np.maximum(terms, 0.1 * _mean(terms))
        )
        return bool(np.any(np.abs(own - theirs.mean(axis=0)) > np.maximum(chance, slight + 1e-9)))


def _mean(values: Floats) -> float:
    return float(values.sum() / max(len(values), 1))
