"""The probabilities that a plan attains, from draws that played no part in choosing it."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import special

from pyomo_smc.arrays import Floats
from pyomo_smc.constraints.chance.engine import ChanceEngine
from pyomo_smc.constraints.chance.oracle import ChanceOracle
from pyomo_smc.runtime.clock import Clock
from pyomo_smc.sampling.replicates import Summary
from pyomo_smc.sampling.sample import Chunk, Sample

# With fewer failures or successes in a replicate, its share is far from normal.
ENOUGH = 10
# With this many, the spread of the replicates is known to about an eighth.
REPLICATES = 32
# Beyond this many draws, it pays to measure how much stratifying them saves.
MANY = 1 << 19


@dataclass(frozen=True)
class Tally:
    """The share of the draws in which each requirement (row) held, by replicate (column)."""

    shares: Floats
    draws: int

    @staticmethod
    def of(oracle: ChanceOracle, plan: Floats, sample: Sample) -> "Tally":
        """Count a chunk at a time."""
        sums = sum(oracle.chunks(partial(_held, plan, sample.replicates), sample), np.zeros(1))
        return Tally(sums[0] / sums[1], sample.size)

    @property
    def means(self) -> Floats:
        """The estimated probabilities."""
        return np.asarray(self.shares.mean(axis=1))

    @property
    def variances(self) -> Floats:
        """The variance of each mean, times the draws."""
        return np.array([Summary.of(row).error ** 2 * self.draws for row in self.shares])

    def half_widths(self, risk: float) -> Floats:
        """Return intervals that each miss with a chance of ``risk``."""
        return np.array([self._half_width(row, risk / 2) for row in self.shares])

    def _half_width(self, shares: Floats, risk: float) -> float:
        summary, draws = Summary.of(shares), self.draws
        # Stratified replicates can all agree, and yet miss what is rarer than one in all the draws.
        margin = summary.margin(risk) - np.log(risk) / draws
        rarer = min(summary.mean, 1 - summary.mean) * draws
        if rarer >= ENOUGH * REPLICATES and len(shares) >= REPLICATES:
            return float(margin)
        binomial = special.betaincinv(rarer + 1, draws - rarer, 1 - risk) - rarer / draws
        return float(max(binomial, summary.margin(risk) if len(shares) > 1 else 0.0))


def _held(x: Floats, replicates: int, chunk: Chunk, engine: ChanceEngine, clock: Clock) -> Floats:
    """Each replicate's weight of the draws that meet each requirement, and of all its draws."""
    owner, problem = (chunk.start + np.arange(chunk.size)) % replicates, engine.problem
    blocks = problem.design.blocks.rows.owner[[each.rows[0] for each in problem.requirements]]
    weights = chunk.weights[chunk.weight_row[blocks]]
    held = weights * (engine.margins(x, chunk.values, clock) <= 0)
    return np.array(
        [[np.bincount(owner, row, replicates) for row in rows] for rows in (held, weights)]
    )
