"""The cost as a sum of marginal costs, one for each random entry (Krishna 1993, eq. 2.15)."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pyomo_smc.arrays import Floats, Ints
from pyomo_smc.recourse.oracle import Oracle
from pyomo_smc.recourse.variance_reduction.pilot import solve_pilot
from pyomo_smc.sampling.design import Design
from pyomo_smc.sampling.sample import Chunk, Sample
from pyomo_smc.sampling.samplers import generator

_MOST_KNOTS = 32
_TAIL = np.array([1e-6, 1e-4, 0.003, 0.02, 0.1, 0.2, 0.3, 0.4])
_LEVELS = np.concatenate([[0.5], _TAIL, 1 - _TAIL])


@dataclass(frozen=True)
class _Margin:
    """What a family of blocks costs as one entry alone leaves the base case."""

    family: int
    entry: int
    knots: Floats
    costs: Floats


@dataclass(frozen=True)
class _Variations(Sample):
    """Draw ``i`` is the base case with entry ``moved[i]`` at ``knots[i]``."""

    base: Floats
    moved: Ints
    knots: Floats
    size: int

    def chunk(self, design: Design, start: int) -> Chunk:
        here = slice(start, start + design.chunk_size)
        count = len(self.moved[here])
        draws = np.repeat(self.base[:, None], count, axis=1)
        draws[self.moved[here], np.arange(count)] = self.knots[here]
        rows = np.zeros_like(design.family_of)
        return Chunk(start, design.values(draws), np.ones((1, count)), rows)


@dataclass(frozen=True)
class Additive:
    """Marginal costs around the medians, interpolated between atoms or quantiles."""

    margins: tuple[_Margin, ...]

    @staticmethod
    def fitted(oracle: Oracle, decision: Floats) -> "Additive":
        """Vary one entry at a time. Each factor that is in use must have just one."""
        design, laws = oracle.design, oracle.design.distribution
        quantiles = laws.draw(np.tile(_LEVELS, (laws.dimension, 1)), generator((0,)))
        used = np.unique(design.uses.indices)
        if not len(used):
            return Additive(())
        entries = [int(laws.factors[k].entries[0]) for k in used]
        knots = [_knots(design, k, quantiles[e]) for k, e in zip(used, entries, strict=True)]
        counts = [len(some) for some in knots]
        moved = np.repeat(entries, counts)
        variations = _Variations(quantiles[:, 0], moved, np.concatenate(knots), len(moved))
        pilot = solve_pilot(oracle, decision, variations, duals=False)
        # A draw without a solution counts as the dearest, so that its like are drawn often.
        costs = np.where(pilot.solved, pilot.costs, pilot.costs.max(axis=1, keepdims=True))
        tables = np.split(costs, np.cumsum(counts)[:-1], axis=1)
        users, margins = sparse.csc_array(design.uses), []
        for k, entry, points, table in zip(used, entries, knots, tables, strict=True):
            blocks = users.indices[users.indptr[k] : users.indptr[k + 1]]
            families = design.family_of[blocks]
            margins += [
                _Margin(family, entry, points, table[blocks[families == family]].sum(axis=0))
                for family in np.unique(families).tolist()
            ]
        return Additive(tuple(margins))

    def heights(self, design: Design, entries: Floats, values: Floats) -> Floats:
        """Return each family's approximate cost for each draw, but for a constant."""
        heights = np.zeros((len(design.families), entries.shape[1]))
        for margin in self.margins:
            heights[margin.family] += np.interp(entries[margin.entry], margin.knots, margin.costs)
        return heights


def _knots(design: Design, factor: int, quantiles: Floats) -> Floats:
    atoms = design.distribution.factors[factor].atoms
    if atoms is None or len(atoms.probabilities) > _MOST_KNOTS:
        return np.unique(quantiles)
    return np.unique(atoms.values)
