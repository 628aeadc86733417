"""The cost as the highest of a pool of dual vertices (Krishna 1993, eq. 2.32)."""

from dataclasses import dataclass

import numpy as np

from pyomo_smc.arrays import Floats, Ints
from pyomo_smc.lp.parametric import INFINITE
from pyomo_smc.recourse.oracle import Oracle
from pyomo_smc.recourse.variance_reduction.pilot import solve_pilot
from pyomo_smc.sampling.design import Design
from pyomo_smc.sampling.sample import Chunk, Sample

# Draws that are priced at once, so that their heights stay in the processor's cache.
_SLICE = 2048
# Where a limit that has vanished is taken to be, in scaled units. Any place leaves no bias.
_FAR = 64.0


@dataclass(frozen=True)
class Pool:
    """One block's vertices, each an affine function of the block's slots.

    ``duals`` has a row for each vertex, and a column for each of the block's rows.
    """

    block: int
    constants: Floats
    slopes: Floats
    duals: Floats

    def highest(self, values: Floats) -> tuple[Ints, Floats]:
        """Return the best vertex and its height, for ``(the block's slots, n)`` values."""
        count = values.shape[1]
        if (gone := np.abs(values) >= INFINITE).any():
            values = np.where(gone, np.copysign(_FAR, values), values)
        best, heights = np.empty(count, dtype=np.int64), np.empty(count)
        for start in range(0, count, _SLICE):
            here = slice(start, start + _SLICE)
            each = values[:, here].T @ self.slopes.T
            each += self.constants
            best[here] = each.argmax(axis=1)
            heights[here] = each[np.arange(len(each)), best[here]]
        return best, heights


@dataclass(frozen=True)
class Piecewise:
    """A pool for each random block, at one decision. W and q must be fixed.

    With squares in the cost, a pool holds tangents instead of vertices.
    """

    decision: Floats
    pools: tuple[Pool, ...]

    @staticmethod
    def fitted(oracle: Oracle, decision: Floats, sample: Sample) -> "Piecewise":
        """Collect the distinct vertices that are optimal for a sample's draws."""
        design = oracle.design
        pilot = solve_pilot(oracle, decision, sample, duals=True)
        values = np.hstack([sample.chunk(design, start).values for start in sample.starts(design)])
        duals = pilot.duals[: design.program.second.rows]
        slopes, pools = design.program.recourse.rates(decision, values, duals, pilot.primals), []
        usable = pilot.solved.any(axis=1) & (design.blocks.slots.sizes > 0)
        for block in np.flatnonzero(usable).tolist():
            slots, draws = design.blocks.slots[block], np.flatnonzero(pilot.solved[block])
            own = slopes[slots][:, draws]
            constants = pilot.costs[block, draws] - np.sum(own * values[slots][:, draws], axis=0)
            distinct = np.unique(own.round(9) + 0.0, axis=1, return_index=True)[1]
            prices = duals[design.blocks.rows[block]][:, draws[distinct]]
            pools.append(Pool(block, constants[distinct], own.T[distinct], prices.T))
        return Piecewise(decision, tuple(pools))

    def heights(self, design: Design, entries: Floats, values: Floats) -> Floats:
        """Return each family's approximate cost for each draw, but for a constant."""
        heights = np.zeros((len(design.families), values.shape[1]))
        for pool in self.pools:
            own = values[design.blocks.slots[pool.block]]
            heights[design.family_of[pool.block]] += pool.highest(own)[1]
        return heights

    def sums(self, design: Design, chunk: Chunk, replicates: int) -> tuple[Floats, Floats]:
        """Return each replicate's weighted sums of costs and of duals, laid out as in a tally."""
        program, blocks = design.program, design.blocks
        costs = np.zeros((replicates, len(blocks)))
        duals = np.zeros((replicates, len(design.block_of_dual)))
        replicate = np.arange(chunk.size) % replicates
        for pool in self.pools:
            slots, rows = blocks.slots[pool.block], blocks.rows[pool.block]
            weights, count = chunk.weights[chunk.weight_row[pool.block]], len(pool.constants)
            best, heights = pool.highest(chunk.values[slots])
            costs[:, pool.block] = np.bincount(replicate, weights * heights)
            uses = np.bincount(replicate * count + best, weights, replicates * count)
            duals[:, rows] = uses.reshape(replicates, count) @ pool.duals
            for slot in slots[program.recourse.dual_of_slot[slots] >= 0]:
                prices = pool.duals[best, np.searchsorted(rows, program.slots.row[slot])]
                terms = weights * chunk.values[slot] * prices
                duals[:, program.recourse.dual_of_slot[slot]] = np.bincount(replicate, terms)
        return costs, duals
