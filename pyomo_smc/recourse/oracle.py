"""The mean cost of a decision over a sample, with the cuts that support it."""

from collections.abc import Callable, Iterator, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.listing import listing
from pyomo_smc.lp.groups import filled
from pyomo_smc.lp.rows import Rows
from pyomo_smc.recourse.bundles import Bundles
from pyomo_smc.recourse.engine import Engine
from pyomo_smc.recourse.integration import integrate
from pyomo_smc.recourse.ratio_bias import Ratios
from pyomo_smc.recourse.tail_weights import weigh_tail
from pyomo_smc.recourse.tally import Offender, Tally, tally
from pyomo_smc.recourse.watchers import View, Watcher
from pyomo_smc.runtime.clock import Clock, Stop
from pyomo_smc.runtime.joining import Part, summaries
from pyomo_smc.runtime.workers import Workers
from pyomo_smc.sampling.design import Design
from pyomo_smc.sampling.sample import Kept, Sample

# Bytes of bases that a sample may keep.
_KEPT = 1 << 26


@dataclass(frozen=True)
class Outcome:
    """What a decision costs over one sample.

    The second-stage mean is the sum of ``shares``, one for each group of draws and bundle of
    blocks. Each row of ``slopes`` is a subgradient of its share. None of these means anything
    if there are ``offenders``, and ``value`` is then infinite. ``replicates`` holds the value
    and ``infeasible`` the infeasible fraction over each of the sample's replicates;
    ``means`` holds their plain mean cost, which differs under a risk measure. Means divide by
    the sum of the weights; ``ratios`` has what it takes to remove the bias of that.
    """

    value: float
    shares: Floats
    replicates: Floats
    infeasible: Floats
    offenders: tuple[Offender, ...]
    means: Floats
    ratios: Ratios
    sloped: bool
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

    def __init__(
        self, design: Design, workers: Workers[Engine], spend: Callable[[int], None]
    ) -> None:
        self.workers, self.spend, self.clock = workers, spend, workers.clock
        self.design = design
        self._bundles = cache(partial(Bundles, self.design))
        self._relaxing = False

    def relaxed(self) -> "Oracle":
        """Return the same oracle for the second stage with its integers taken as continuous."""
        twin = copy(self)
        twin.design, twin._relaxing = self.design.relaxed, True
        return twin

    def charged_to(self, spend: Callable[[int], None]) -> "Oracle":
        """Return the same oracle with its work counted elsewhere."""
        twin = copy(self)
        twin.spend = spend
        return twin

    def summaries(
        self, work: Callable[[Sample, int, Engine, Clock], Part], samples: Sequence[Sample]
    ) -> Iterator[Part]:
        """Yield each sample's summary. ``work`` gives that of one chunk, and must pickle."""
        if self._relaxing:
            work = partial(_relaxed, work)
        jobs = [
            (partial(_for_span, work, sample), sample.starts(self.design)) for sample in samples
        ]
        return summaries(self.workers, jobs, self.spend)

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
        work = partial(_tally_chunk, decision, groups, watcher.view if watcher else None)
        for total, sample in zip(self.summaries(work, samples), samples, strict=True):
            sample.remember(total.bases)
            if total.further_solves:
                self.spend(total.further_solves)
            if watcher and total.seen:
                watcher.take(total.seen)
            yield self._outcome(decision, total, groups, bundles)

    def _outcome(self, decision: Floats, total: Tally, groups: int, bundles: int) -> Outcome:
        design, bundled = self.design, self._bundles(bundles)
        if total.unbounded is not None and not total.offenders:
            raise UnboundedRecourse("unbounded", unbounded_message(design, total.unbounded))
        cost, weight = design.program.first.cost, total.weight.sum(axis=0)
        shares = bundled.shares(filled(total.costs, total.groups) / weight)
        fixed = np.inf if total.offenders else float(cost @ decision)
        values = means = fixed + (total.totals / total.weight).sum(axis=1)
        if total.plain is not None:
            means = total.plain / total.weight[:, 0] + design.program.auxiliary.plain_cost(decision)
        return Outcome(
            fixed + float(shares.sum()),
            shares,
            values,
            _union(design, total.infeasible / total.weight),
            tuple(total.offenders),
            means,
            Ratios(total.totals, total.weight, total.plain, total.draws),
            groups > 0,
            cost,
            lambda: bundled.slopes(filled(total.duals, groups) / weight[design.block_of_dual]),
        )


def _for_span(
    work: Callable[[Sample, int, Engine, Clock], Part], sample: Sample, span: range
) -> Callable[[int, Engine, Clock], Part]:
    return partial(work, sample.part(span))


def _relaxed(
    work: Callable[[Sample, int, Engine, Clock], Part],
    sample: Sample,
    start: int,
    engine: Engine,
    clock: Clock,
) -> Part:
    return work(sample, start, engine.relaxed(clock), clock)


def _tally_chunk(
    decision: Floats,
    groups: int,
    view: View | None,
    sample: Sample,
    start: int,
    engine: Engine,
    clock: Clock,
) -> Tally:
    design, rows = engine.design, view.rows if view else None
    chunk, risk = sample.chunk(design, start), design.program.risk
    assert not (rows and groups), "a pass that records prices has no slopes"
    apart = rows or (groups and risk)
    solved = engine.solve(decision, chunk, chunk.size if apart else groups, clock, rows is not None)
    summed = replace(solved, duals=solved.duals[:0].copy()) if rows else solved
    weighed = weigh_tail(design, decision, chunk, summed, groups) if risk else summed
    sums = tally(design, chunk, weighed, groups, sample.replicates)
    if risk:
        sums.plain = tally(design, chunk, solved, 0, sample.replicates).totals.sum(axis=1)
    sums.seen = view(design, sample, chunk, solved) if view else None
    second = design.program.second
    if solved.bases and isinstance(sample, Kept) and start * (second.rows + second.columns) < _KEPT:
        sums.bases = {start: solved.bases}
    if chunk.stand_ins:
        integrate(decision, engine, clock, sums)
    if chunk.correction:
        sums.correct(chunk.correction.at(design, decision), chunk.correction.duals)
    return sums


def _union(design: Design, fractions: Floats) -> Floats:
    """The chance that some family fails: exact unless they overlap."""
    if not fractions.any():
        return np.zeros(len(fractions))
    by_family = np.array([np.bincount(design.family_of, row) for row in fractions])
    return 1.0 - np.prod(1.0 - np.minimum(by_family, 1.0), axis=1)


def unbounded_message(design: Design, block: int) -> str:
    """Say along what a block is unbounded."""
    names = [design.program.second.column_names[j] for j in design.blocks.columns[block]]
    params = design.params(design.blocks.slots[block])
    return (
        f"The second stage is unbounded for some draws: the objective improves without limit "
        f"along {listing(names)}{f', given {listing(params)}' if params else ''}. Add the missing "
        "bound or constraint; if a random cost can take the wrong sign, limit it with clip=."
    )
