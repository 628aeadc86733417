"""Reducing a solved chunk to the few sums that leave a worker."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.lp.basis import Bases
from pyomo_smc.lp.batch import Solutions
from pyomo_smc.lp.groups import extended, folded
from pyomo_smc.lp.status import INFEASIBLE, UNBOUNDED
from pyomo_smc.recourse.watchers import Seen
from pyomo_smc.sampling.design import Design
from pyomo_smc.sampling.sample import Chunk

_OFFENDERS = 3


@dataclass(frozen=True)
class Offender:
    """A draw for which a block has no solution, with the values of the block's slots."""

    block: int
    values: Floats


@dataclass
class Tally:
    """Weighted sums over some draws.

    ``costs`` and ``duals`` have a row for each group; ``totals``, ``weight`` and ``infeasible``
    one for each replicate. All but ``duals`` have a column for each block. Under a risk
    measure ``plain`` is what ``totals`` would be without it. ``seen`` is for a watcher, and
    ``bases`` are by the start of their chunk. ``further_solves`` are those beyond the draws.
    """

    draws: int
    groups: int
    costs: Floats
    duals: Floats
    totals: Floats
    weight: Floats
    infeasible: Floats
    offenders: list[Offender] = field(default_factory=list)
    unbounded: int | None = None
    plain: Floats | None = None
    seen: Seen | None = None
    bases: dict[int, Bases] = field(default_factory=dict)
    further_solves: int = 0

    def correct(self, costs: Floats, duals: Floats) -> None:
        """Add each replicate's terms. They are linear in the decision, so one group takes all."""
        self.totals += costs
        self.costs[0] += costs.sum(axis=0)
        self.duals[:1] += duals.sum(axis=0)

    def joined(self, later: Self) -> Self:
        """Add in the sums over the next draws."""
        self.costs = extended(self.costs, self.draws, later.costs, self.groups)
        self.duals = extended(self.duals, self.draws, later.duals, self.groups)
        self.draws += later.draws
        self.further_solves += later.further_solves
        self.bases |= later.bases
        self.totals += later.totals
        self.weight += later.weight
        self.infeasible += later.infeasible
        if len(self.offenders) < _OFFENDERS * self.costs.shape[1]:
            self.offenders += later.offenders
        self.unbounded = later.unbounded if self.unbounded is None else self.unbounded
        if self.plain is not None and later.plain is not None:
            self.plain += later.plain
        if self.seen and later.seen:
            self.seen = self.seen.joined(later.seen)
        return self


def tally(design: Design, chunk: Chunk, solved: Solutions, groups: int, replicates: int) -> Tally:
    """Reduce a solved chunk to its sums."""
    weights = chunk.weights[chunk.weight_row] if len(chunk.weights) > 1 else chunk.weights

    def by_replicate(terms: Floats) -> Floats:
        sums = folded(terms, replicates)
        if len(sums) == replicates:
            return sums
        return np.pad(
            sums,
            ((chunk.start % replicates, replicates - chunk.start % replicates - len(sums)), (0, 0)),
        )

    weighted, groups = solved.costs * weights, max(groups, 1)
    weight = by_replicate(chunk.weights)[:, chunk.weight_row]
    costs, totals = folded(weighted, groups), by_replicate(weighted)
    sums = Tally(chunk.size, groups, costs, solved.duals, totals, weight, np.zeros_like(weight))
    if solved.status.any():
        failed = solved.status == INFEASIBLE
        # A draw counts once in each family, for the first of its blocks that fails.
        seen = np.zeros((len(design.families), chunk.size), dtype=bool)
        for block in np.flatnonzero(failed.any(axis=1)).tolist():
            values = chunk.values[design.blocks.slots[block]]
            draws = np.flatnonzero(failed[block])[:_OFFENDERS]
            sums.offenders += [Offender(block, values[:, draw].copy()) for draw in draws]
            failed[block] &= ~seen[design.family_of[block]]
            seen[design.family_of[block]] |= failed[block]
        sums.infeasible = by_replicate(failed * weights)
        unbounded = np.flatnonzero(np.any(solved.status == UNBOUNDED, axis=1))
        sums.unbounded = int(unbounded[0]) if len(unbounded) else None
    return sums
