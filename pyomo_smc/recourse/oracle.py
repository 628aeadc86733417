"""The mean cost of a decision over a sample, with the cuts that support it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial
from itertools import islice

import numpy as np
from scipy import sparse

from pyomo_smc.arrays import Floats, Ints
from pyomo_smc.listing import listing
from pyomo_smc.problem.program import Kind
from pyomo_smc.problem.rows import Rows
from pyomo_smc.recourse.clock import Clock, Stop
from pyomo_smc.recourse.engine import Engine
from pyomo_smc.recourse.tail import weigh_tail
from pyomo_smc.recourse.tally import OFFENDERS, Offender, Tally, tally
from pyomo_smc.recourse.watchers import View, Watcher
from pyomo_smc.recourse.workers import Workers
from pyomo_smc.sampling.design import Design
from pyomo_smc.sampling.sample import Sample


@dataclass(frozen=True)
class Outcome:
    """What a decision costs over one sample.

    The second-stage mean is the sum of ``shares``, one for each group of draws and bundle of
    blocks. Each row of ``slopes`` is a subgradient of its share. None of these means anything
    if there are ``offenders``, and ``value`` is then infinite. ``replicates`` holds the value
    and ``infeasible`` the infeasible fraction over each of the sample's replicates;
    ``means`` holds their plain mean cost, which differs under a risk measure.
    """

    value: float
    shares: Floats
    replicates: Floats
    infeasible: Floats
    offenders: tuple[Offender, ...]
    means: Floats
    _cost: Floats
    _slopes: Callable[[], Rows]

    @cached_property
    def slopes(self) -> Rows:
        """A subgradient of each share."""
        return self._slopes()

    @property
    def gradient(self) -> Floats:
        """A subgradient of the value."""
        return self._cost + np.bincount(self.slopes.indices, self.slopes.data, len(self._cost))


class UnboundedRecourse(Stop):
    """The second stage is unbounded for a draw."""


class Oracle:
    """Evaluates decisions on samples, and counts the work."""

    def __init__(self, workers: Workers, spend: Callable[[int], None]) -> None:
        self.workers, self.spend, self.clock = workers, spend, workers.clock
        self.design = workers.engine.design
        self._bundling = cache(partial(_Bundling, self.design))

    def outcome(
        self, decision: Floats, sample: Sample, groups: int = 1, bundles: int = 1
    ) -> Outcome:
        """Evaluate one sample. Draw ``i`` is in group ``i % groups``; 0 groups means no slopes."""
        return next(self.outcomes(decision, [sample], groups, bundles))

    def outcomes(
        self,
        decision: Floats,
        samples: Sequence[Sample],
        groups: int = 1,
        bundles: int = 1,
        watcher: Watcher | None = None,
    ) -> Iterator[Outcome]:
        """Evaluate several samples, side by side."""
        view = watcher.view if watcher else None
        tallies = self.workers.run(
            partial(_tally_chunk, decision, sample, start, groups, view)
            for sample in samples
            for start in sample.starts(self.design)
        )
        for sample in samples:
            starts = sample.starts(self.design)
            total = self._sum(sample, islice(tallies, len(starts)), max(groups, 1), watcher)
            yield self._outcome(decision, total, bundles)

    def offenders(self, decision: Floats, sample: Sample) -> tuple[Offender, ...]:
        """Return some of the draws for which the decision is infeasible."""
        return self.outcome(decision, sample, groups=0).offenders

    def _sum(
        self, sample: Sample, tallies: Iterator[Tally], groups: int, watcher: Watcher | None
    ) -> Tally:
        total, starts = None, sample.starts(self.design)
        for start, part in zip(starts, tallies, strict=True):
            self.spend(min(starts.step, sample.size - start))
            if watcher:
                watcher.take(part.seen)
            if total is None:
                total = part
                if len(part.costs) < groups:
                    more = ((0, groups - len(part.costs)), (0, 0))
                    total.costs, total.duals = np.pad(part.costs, more), np.pad(part.duals, more)
                continue
            rows = (start + np.arange(len(part.costs))) % groups
            total.costs[rows] += part.costs
            total.duals[rows[: len(part.duals)]] += part.duals
            total.totals += part.totals
            if total.plain is not None and part.plain is not None:
                total.plain += part.plain
            total.weight += part.weight
            total.infeasible += part.infeasible
            if len(total.offenders) < OFFENDERS * len(self.design.blocks):
                total.offenders += part.offenders
            total.unbounded = part.unbounded if total.unbounded is None else total.unbounded
        assert total is not None
        return total

    def _outcome(self, decision: Floats, total: Tally, bundles: int) -> Outcome:
        design, bundling = self.design, self._bundling(bundles)
        if total.unbounded is not None and not total.offenders:
            raise UnboundedRecourse("unbounded", _unbounded_message(design, total.unbounded))
        cost, weight = design.program.first.cost, total.weight.sum(axis=0)
        shares = bundling.shares(total.costs / weight)
        fixed = np.inf if total.offenders else float(cost @ decision)
        values = means = fixed + (total.totals / total.weight).sum(axis=1)
        if total.plain is not None:
            means = total.plain / total.weight[:, 0] - design.program.level[:-1] @ decision[:-1]
        return Outcome(
            fixed + float(shares.sum()),
            shares,
            values,
            _union(design, total.infeasible / total.weight),
            tuple(total.offenders),
            means,
            cost,
            lambda: bundling.slopes(total.duals / weight[bundling.block_of_output]),
        )


def _tally_chunk(
    decision: Floats,
    sample: Sample,
    start: int,
    groups: int,
    view: View | None,
    engine: Engine,
    clock: Clock,
) -> Tally:
    design, responses = engine.design, view is not None and view.responses
    chunk, risk = sample.chunk(design, start), design.program.risk
    solved = engine.solve(
        decision, chunk, chunk.size if groups and risk else groups, clock, responses
    )
    if risk:
        sums = tally(
            design,
            chunk,
            weigh_tail(design, decision, chunk, solved, groups),
            groups,
            sample.replicates,
        )
        sums.plain = tally(design, chunk, solved, 0, sample.replicates).totals.sum(axis=1)
    else:
        sums = tally(design, chunk, solved, groups, sample.replicates)
    sums.seen = view and view(design, sample, chunk, solved)
    if chunk.correction:
        sums.correct(chunk.correction.at(design, decision), chunk.correction.duals)
    return sums


def _union(design: Design, fractions: Floats) -> Floats:
    """The chance that some family fails: exact if they are independent, as they mostly are."""
    if not fractions.any():
        return np.zeros(len(fractions))
    by_family = np.array([np.bincount(design.family_of, row) for row in fractions])
    return 1.0 - np.prod(1.0 - np.minimum(by_family, 1.0), axis=1)


def _unbounded_message(design: Design, block: int) -> str:
    names = [design.program.second.column_names[j] for j in design.blocks.columns[block]]
    params = design.params(design.blocks.slots[block])
    return (
        f"The second stage is unbounded for some draws: the objective improves without limit "
        f"along {listing(names)}{f', given {listing(params)}' if params else ''}. Add the missing "
        "bound or constraint; if a random cost can take the wrong sign, limit it with clip=."
    )


class _Bundling:
    """Consecutive blocks that share a cut, and the map from their duals to its slope."""

    def __init__(self, design: Design, bundles: int) -> None:
        program, blocks = design.program, design.blocks
        self.count, self._width = bundles, program.first.columns
        bundle_of = np.arange(len(blocks)) * bundles // max(len(blocks), 1)
        self._starts: Ints = np.searchsorted(bundle_of, np.arange(bundles))
        in_T, T = program.slots.kind == Kind.T, sparse.coo_array(program.T)
        self.block_of_output = np.concatenate([blocks.rows.owner, blocks.slots.owner[in_T]])
        output = np.concatenate([T.row, program.dual_of_slot[in_T]])
        column = np.concatenate([T.col, program.slots.column[in_T]])
        pairs, pair = np.unique(
            bundle_of[self.block_of_output[output]] * self._width + column, return_inverse=True
        )
        factors = -np.concatenate([T.data, np.ones(int(in_T.sum()))])
        shape = (len(pairs), len(self.block_of_output))
        self._map = sparse.csr_array((factors, (pair, output)), shape=shape)
        bundle, self._columns = np.divmod(pairs, max(self._width, 1))
        self._lengths = np.bincount(bundle, minlength=bundles)

    def shares(self, costs: Floats) -> Floats:
        if self.count == 1:
            return costs.sum(axis=1)
        return np.add.reduceat(costs, self._starts, axis=1).ravel()

    def slopes(self, duals: Floats) -> Rows:
        groups = len(duals)
        starts = np.concatenate([[0], np.cumsum(np.tile(self._lengths, groups))])
        arrays = ((self._map @ duals.T).T.ravel(), np.tile(self._columns, groups), starts)
        return Rows(*arrays, self._width)
