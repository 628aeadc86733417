"""Under laws with atoms, the cheapest plan that still meets every draw that a given plan meets.

A plan between two atoms pays for room that no draw uses, and a smoothed quantile cannot see that.
"""

from functools import partial

import numpy as np
from scipy import sparse

from pyomo_smc.arrays import Floats
from pyomo_smc.constraints.chance.engine import ChanceEngine
from pyomo_smc.lp.status import FEASIBILITY
from pyomo_smc.methods.quantile.gauge import Bend, Reading
from pyomo_smc.run.state import Run
from pyomo_smc.runtime.clock import Clock
from pyomo_smc.sampling.sample import Chunk, Sample

_SERVICE_PLANES = 8


class WorstHeld:
    """The largest margin among the draws that ``reference`` meets, with a plane for each side."""

    def __init__(self, run: Run, sample: Sample, reference: Floats) -> None:
        self._run, self._sample, self._reference, self.size = run, sample, reference, sample.size

    def read(self, x: Floats) -> Reading:
        """Measure one plan."""
        parts = self._run.chances.chunks(partial(_worst_held, self._reference, x), self._sample)
        worst = next(parts)
        for part in parts:
            for k, (heights, slopes) in enumerate(part):
                later, count = heights > worst[k][0], len(heights)
                both = sparse.csr_array(sparse.vstack([worst[k][1], slopes]))
                worst[k] = np.maximum(heights, worst[k][0]), both[np.arange(count) + count * later]
        owners = np.repeat(np.arange(len(worst)), [len(heights) for heights, _ in worst])
        heights = np.concatenate([heights for heights, _ in worst])
        slopes = sparse.vstack([slopes for _, slopes in worst]).toarray()
        levels, seen = np.array([each.max() for each, _ in worst]), np.isfinite(heights)
        return Reading(levels, owners[seen], heights[seen], slopes[seen])

    def bends(self, x: Floats) -> list[Bend]:
        """The levels are polyhedral."""
        return []


def _worst_held(
    reference: Floats, x: Floats, chunk: Chunk, engine: ChanceEngine, clock: Clock
) -> list[tuple[Floats, sparse.csr_array]]:
    values, found = chunk.values, []
    held = engine.margins(reference, values, clock) <= 0
    for k, sides in enumerate(engine.problem.sides):
        if sides is None:
            margins = np.where(held[k], engine.margins(x, values, clock)[k], -np.inf)
            distinct = np.unique(margins, return_index=True)[1]
            draws = np.resize(distinct[::-1], _SERVICE_PLANES)
            heights = margins[draws] + FEASIBILITY
            found.append((heights, engine.slopes(x, values[:, draws], k, clock)))
        else:
            violations = np.where(held[k], sides.violations(x, values), -np.inf)
            each, draws = np.arange(len(sides)), violations.argmax(axis=1)
            heights = violations[each, draws] + sides.rounding
            found.append((heights, sides.coefficients(each, values[:, draws])))
    return found
