"""The expected cost of a policy along whole paths, whose laws need not be its own."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.certificate.evaluators.base import Detail, Evaluator, Replicates
from pyomo_smc.certificate.rare_events import (
    RareEventSearch,
    Subject,
    can_afford_search,
    needs_search,
)
from pyomo_smc.laws.distribution import Distribution
from pyomo_smc.multistage.engine import Engine
from pyomo_smc.multistage.findings import failure_bound
from pyomo_smc.multistage.rule import Rule, failing
from pyomo_smc.multistage.simulation import follow
from pyomo_smc.recourse.sensitivity import Sensitivities
from pyomo_smc.recourse.watchers import Records
from pyomo_smc.run.exchange import Interval
from pyomo_smc.run.state import Run
from pyomo_smc.runtime.clock import Clock, Stop
from pyomo_smc.sampling.quantile_sketch import Sketch
from pyomo_smc.sampling.replicates import Summary
from pyomo_smc.sampling.sample import Drawn

# Paths of one task. A stage is solved for all at once, and fewer would be mostly overhead.
_CHUNK = 512
# The fewest paths of a replicate that can be tilted towards rare outcomes.
_LEAST_TILTED = 16
# Once there are rows to show, no more are recorded beyond this many numbers: 160 MB.
_RECORDED_NUMBERS = 20_000_000

Rows = tuple[int, ...] | None
"""The rows whose duals are to be recorded, or None if paths are not recorded at all."""


@dataclass(frozen=True)
class _Piece:
    """Some paths' scaled costs, which are infinite for those that fail."""

    costs: Floats
    weights: Floats
    solves: int
    cause: tuple[int, int] | None
    detail: tuple[Floats, Floats, Floats] | None


class PathEvaluator(Evaluator[Rule]):
    """Follows a rule by plain simulation. A recorded path that fails has NaN from there on."""

    def __init__(self, run: Run, record: Rows = None) -> None:
        super().__init__(run)
        self.solves_a_draw, self._record = len(run.graph.stages), record
        self._pieces: list[_Piece] = []
        self._recorded: list[_Piece] = []
        self._searched = self._aimed = False

    @property
    def least_size(self) -> int:
        return self.run.least_size

    def exactly(self, solution: Rule) -> Interval | None:
        if not self.run.exact:
            return None
        paths = int(math.prod(self.run.design.distribution.outcomes))
        spans = [(None, start, min(_CHUNK, paths - start)) for start in range(0, paths, _CHUNK)]
        pieces = self._latest(self._followed(solution, spans, pilot=False))
        costs, weights = _joined(pieces)
        failed = float(weights[np.isinf(costs)].sum())
        value = np.inf if failed else float(costs @ weights)
        return Interval(value, 0.0, paths, failed, failed, _causes(pieces), exact=True)

    def search(self, solution: Rule) -> None:
        run, design = self.run, self.run.design
        if self._searched or not needs_search(design.distribution, design.families):
            return
        self._searched = True

        def precision(value: float) -> tuple[float, float]:
            return run.tolerance(value), self.noise(solution, value)

        if can_afford_search(run, self.solves_a_draw):
            subject = Subject(partial(self._sensitivities, solution), np.zeros(0), precision)
            RareEventSearch.of_design(run).search(subject)

    def measure(self, solution: Rule, size: int, count: int, pilot: bool) -> list[Replicates]:
        return self._measured(solution, [size] * count, pilot)

    def with_draws(self, solution: Rule, draws: int, error_rate: float) -> Interval:
        count = min(self.replicates, draws)
        if draws >= count * _LEAST_TILTED:
            self.search(solution)
        sizes = [len(range(k, draws, count)) for k in range(count)]
        return self.interval(solution, self._measured(solution, sizes, False), error_rate)

    def interval(self, solution: Rule, parts: Sequence[Replicates], error_rate: float) -> Interval:
        """The mean is the ratio ``sum(w * cost) / sum(w)``, whose bias falls with all the paths.

        Its error is that of the replicates' ``sum(w * (cost - mean))``, by the delta method.
        """
        pieces = self._latest([piece for part in parts for piece in part.record])
        (costs, weights), confidence = _joined(pieces), self.run.accuracy.confidence
        failed = float(weights[np.isinf(costs)].sum() / weights.sum())
        share = failed, failure_bound(failed, len(costs), confidence), _causes(pieces)
        if failed:
            return Interval(np.inf, np.inf, len(costs), *share)
        mean, each = float(np.average(costs, weights=weights)), [_joined(p.record) for p in parts]
        errors = [np.mean(ratios * (own - mean)) / weights.mean() for own, ratios in each]
        margin = Summary.of(errors, [len(own) for own, _ in each]).margin(error_rate / 2)
        return Interval(mean, margin, len(costs), *share)

    def resolution(self, solution: Rule) -> float:
        spread = float(_joined(self._pieces)[0].std()) if self._pieces else 0.0
        return 0.02 * spread + self.noise(solution, 0.0)

    def detail(self, solution: Rule) -> Detail:
        run, pieces, units = self.run, self._pieces, self.run.units
        if not pieces:
            return Detail()

        def objectives(some: list[_Piece]) -> tuple[Floats, Floats]:
            costs, weights = _joined(some)
            return units.sense * (units.cost * costs + units.constant), weights / weights.sum()

        spread = Sketch.of(*objectives(pieces))
        notes = [
            f"On the first path that fails, {failing(run.graph, *c)}." for c in _causes(pieces)
        ]
        notes += [] if run.exact or self._aimed else _unseen(run.design.distribution, pieces)
        if not (recorded := self._recorded):
            return Detail(spread, notes=tuple(notes))
        details = [piece.detail for piece in recorded if piece.detail]
        entries, columns, duals = (np.vstack(parts) for parts in zip(*details, strict=True))
        records, laws = (
            Records(entries, columns, duals, *objectives(recorded)),
            run.design.distribution,
        )
        if recorded[-1] is not pieces[-1]:
            notes.append(
                f"To spare memory, the recorded rows are an earlier sample of "
                f"{len(entries):,} paths."
            )
        listed = laws.outcome_numbers(range(len(laws.factors)), 0, len(entries))
        return Detail(spread, records, dict(listed) if run.exact else None, tuple(notes))

    def _latest(self, pieces: list[_Piece]) -> list[_Piece]:
        """Take the paths behind an interval as those to show."""
        self._pieces = pieces
        self._recorded = [piece for piece in pieces if piece.detail] or self._recorded
        return pieces

    def _measured(self, rule: Rule, sizes: list[int], pilot: bool) -> list[Replicates]:
        tilted = min(sizes) >= _LEAST_TILTED
        self._aimed |= tilted
        samples = [self.run.draw(size, tilted=tilted) for size in sizes]
        spans = [[(one, at, _CHUNK) for at in range(0, one.size, _CHUNK)] for one in samples]
        pieces, parts = iter(self._followed(rule, [s for own in spans for s in own], pilot)), []
        for own in spans:
            some = [next(pieces) for _ in own]
            costs, weights = _joined(some)
            parts.append(Replicates(np.array([np.average(costs, weights=weights)]), some))
        return parts

    def _followed(
        self, rule: Rule, spans: Sequence[tuple[Drawn | None, int, int]], pilot: bool
    ) -> list[_Piece]:
        run, pieces = self.run, list[_Piece]()
        paths = sum(len(piece.costs) for piece in self._pieces)
        paths += sum(min(count, sample.size) if sample else count for sample, _, count in spans)
        fits = not self._pieces or paths * run.design.program.second.columns <= _RECORDED_NUMBERS
        work = partial(_follow, rule, self._record if fits and not pilot else None)
        with closing(run.workers.run(partial(work, *span) for span in spans)) as results:
            for piece in results:
                pieces.append(piece)
                run.spend(piece.solves)
        return pieces

    def _sensitivities(self, rule: Rule, draws: Floats) -> Sensitivities:
        """The stages' duals count the effect on the cost-to-go too, so their rates add up."""
        run, count = self.run, draws.shape[1]
        rates: dict[int, Floats] = defaultdict(lambda: np.zeros(count))
        defined = np.isfinite(run.design.program.slots.formulas(draws)).all(axis=0)
        draws = np.where(defined, draws, draws[:, [int(defined.argmax())]])
        try:
            paths = follow(run.stage_engine, rule, draws, run.clock, full=True)
        except Stop as stop:
            if stop.termination not in ("unbounded", "error"):
                raise
            # An exaggerated draw need not be one that the laws allow.
            return Sensitivities(
                np.full(count, np.nan), np.zeros(draws.shape), np.zeros((0, count))
            )
        run.spend(paths.solves)
        states = np.zeros((count, 0))
        for stage, primals, duals in zip(run.graph.stages, paths.primals, paths.duals, strict=True):
            for entry, rate in stage.entry_rates(draws, states, primals, duals).items():
                rates[entry] += rate
            states = primals[:, stage.state]
        costs = np.where(defined & np.isfinite(paths.costs), paths.costs, np.nan)
        by_entry = np.array([rates[entry] for entry in range(len(draws))])
        return Sensitivities(costs, by_entry, np.zeros((0, count)))


def _follow(
    rule: Rule,
    record: Rows,
    sample: Drawn | None,
    start: int,
    count: int,
    engine: Engine,
    clock: Clock,
) -> _Piece:
    """Follow some paths of a sample, or without one, of the list of all."""
    graph, laws = engine.graph, engine.graph.horizon.distribution
    if sample is None:
        entries, weights = laws.scenarios(range(len(laws.factors)), start, count)
        draws = np.reshape([entries[k] for k in range(len(laws.names))], (len(laws.names), count))
    else:
        draws, ratios, row = sample.draws(graph.horizon.design, start, count)
        weights = ratios[row.max(initial=0)]
    paths, detail = follow(engine, rule, draws, clock, record is not None), None
    if record is not None:
        duals = graph.duals(paths.duals)[:, list(record)]
        detail = draws.T, graph.columns(paths.primals, draws), duals
    return _Piece(paths.costs, weights, paths.solves, paths.cause, detail)


def _unseen(laws: Distribution, pieces: Sequence[_Piece]) -> list[str]:
    """Name the rarest listed outcome, if these plain paths are too few to be likely to meet it."""
    listed = [(f.atoms.probabilities.min(), f.entries[0]) for f in laws.factors if f.atoms]
    chance, entry = min(listed, default=(1.0, 0))
    if not listed or chance * sum(len(piece.costs) for piece in pieces) >= 1:
        return []
    return [
        f"An outcome of '{laws.names[entry]}' with probability {chance:.2g} may have been missed, "
        "and its cost is then in none of these figures."
    ]


def _joined(pieces: Sequence[_Piece]) -> tuple[Floats, Floats]:
    return np.concatenate([p.costs for p in pieces]), np.concatenate([p.weights for p in pieces])


def _causes(pieces: Iterable[_Piece]) -> tuple[tuple[int, int], ...]:
    """The stage and row to blame on the first path that fails, if any does."""
    return tuple(piece.cause for piece in pieces if piece.cause)[:1]
