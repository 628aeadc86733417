"""The piecewise-linear approximation as a control variate."""

from dataclasses import dataclass, replace

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.recourse.variance_reduction.piecewise import Piecewise
from pyomo_smc.sampling.control_variate import ControlVariate
from pyomo_smc.sampling.design import Design
from pyomo_smc.sampling.sample import Chunk, Drawn, Sample, central


@dataclass(frozen=True)
class Controlled(Sample):
    """The draws of ``solved``, corrected by ``ratio`` times as many of ``cheap``.

    The correction is the approximation's mean over the cheap draws less that over the solved
    ones. A sample of several replicates must fit in one chunk.
    """

    solved: Drawn
    cheap: Drawn
    ratio: int
    approximation: Piecewise
    size: int
    replicates: int

    def chunk(self, design: Design, start: int) -> Chunk:
        """Make the chunk that begins at ``start``."""
        chunk = self.solved.chunk(design, start)
        entries, weights, rows = self.cheap.draws(
            design, self.ratio * start, self.ratio * chunk.size
        )
        cheap = Chunk(start, design.values(entries), weights / self.ratio, rows)
        many, few = (self.approximation.sums(design, c, self.replicates) for c in (cheap, chunk))
        costs, duals = many[0] - few[0], many[1] - few[1]
        if len(weights) > 1:
            # Tilted weights have a random total, whose noise would be scaled by the whole cost.
            surplus = (self._totals(cheap) - self._totals(chunk))[:, rows]
            level, prices = self.approximation.sums(design, central(design).chunk(design, 0), 1)
            costs -= surplus * level
            duals -= surplus[:, design.block_of_dual] * prices
        return replace(chunk, correction=ControlVariate(self.approximation.decision, costs, duals))

    def entries(self, design: Design, start: int) -> Floats:
        return self.solved.entries(design, start)

    def _totals(self, chunk: Chunk) -> Floats:
        """Each replicate's sum of each row of weights."""
        return np.sum(chunk.weights.reshape(len(chunk.weights), -1, self.replicates), axis=1).T
