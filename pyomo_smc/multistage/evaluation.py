"""What a rule costs under the laws now on the model, which need not be its own."""

import math
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from itertools import count

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.driver.answer import Figures
from pyomo_smc.driver.conclusion import no_figures
from pyomo_smc.driver.evaluation import RawEvaluation
from pyomo_smc.driver.job import Job
from pyomo_smc.driver.rules import ZERO_OBJECTIVE, as_stop
from pyomo_smc.errors import ModelError, OptionError
from pyomo_smc.laws.distribution import Distribution
from pyomo_smc.multistage.certificate.verdict import Verdict, unseen_share
from pyomo_smc.multistage.choice import refuse_two_stage_options
from pyomo_smc.multistage.engine import Engine
from pyomo_smc.multistage.graph import Graph
from pyomo_smc.multistage.rule import Rule, failing
from pyomo_smc.multistage.run import HorizonRun, running
from pyomo_smc.multistage.simulation import follow
from pyomo_smc.recourse.watchers import Records
from pyomo_smc.runtime.clock import Clock, Stop
from pyomo_smc.sampling.quantile_sketch import Sketch
from pyomo_smc.sampling.replicates import Looks, Summary
from pyomo_smc.sampling.samplers import SAMPLERS, Address, generator

_LISTED, _LISTED_IF_ASKED = 10_000, 100_000_000
_REPLICATES, _FIRST_PATHS, _CHUNK = 16, 1024, 512
_RECORDED_NUMBERS = 20_000_000
# A sample grows until an outcome with this share of a variance should have come up this often.
_WEIGHTY_SHARE, _SIGHTINGS, _MOST_FOR_RARE = 0.05, 20, 1 << 18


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


def evaluate_rule(graph: Graph, rule: Rule, job: Job, record: Rows) -> RawEvaluation:
    """Follow a rule over all paths, or over fresh ones until the interval is narrow enough.

    A recorded path that fails has NaN from there on.
    """
    options, laws = job.options, graph.horizon.distribution
    refuse_two_stage_options(options.changed(risk=None))
    if options.risk:
        raise OptionError(
            "A policy is evaluated by its mean cost, since a nested risk measure cannot be read "
            "from paths. Drop risk=, and use the evaluation's quantile."
        )
    sampling, paths = options.sampling, math.prod(laws.outcomes)
    exact = not sampling.samples and paths <= _LISTED if sampling.exact is None else sampling.exact
    if exact and paths > _LISTED_IF_ASKED:
        many = f"{paths:.3g} paths" if paths < np.inf else "paths that cannot be listed"
        raise ModelError(
            f"exact=True follows up to {_LISTED_IF_ASKED:,} paths, and these laws have {many}. "
            "Leave exact out, and they are sampled."
        )
    raw, notes = RawEvaluation(no_figures(options, 0)), list[str]()
    with running(graph, options, job.monitor, job.clock) as run:
        try:
            rounds = (
                _all_paths(run, rule, int(paths), record) if exact else _fresh(run, rule, record)
            )
            for verdict, pieces in rounds:
                latest = _summed_up(run, verdict, pieces)
                raw = replace(latest, records=latest.records or raw.records)
        except (Stop, KeyboardInterrupt) as end:
            if (stop := as_stop(end)).termination == "unbounded":
                raise ModelError(stop.message) from None
            notes.append(stop.message)
    if raw.records and (kept := len(raw.records.totals)) < raw.figures.draws:
        notes.append(f"To spare memory, the recorded rows are an earlier sample of {kept:,} paths.")
    if raw.figures.draws and not exact:
        notes += _unseen(laws, raw.figures.draws)
    figures = replace(
        raw.figures, scenario_solves=run.scenario_solves, notes=(*raw.figures.notes, *notes)
    )
    return replace(raw, figures=figures)


def _all_paths(
    run: HorizonRun, rule: Rule, paths: int, record: Rows
) -> Iterator[tuple[Verdict, list[_Piece]]]:
    starts = range(0, paths, _CHUNK)
    recipes = [partial(_listed, start, min(_CHUNK, paths - start)) for start in starts]
    pieces = _followed(run, rule, recipes, record)
    costs = np.concatenate([piece.costs for piece in pieces])
    weights = np.concatenate([piece.weights for piece in pieces])
    failed = float(weights[np.isinf(costs)].sum())
    yield Verdict(np.inf if failed else float(costs @ weights), 0.0, paths, True, failed), pieces


def _fresh(run: HorizonRun, rule: Rule, record: Rows) -> Iterator[tuple[Verdict, list[_Piece]]]:
    sampling, confidence = run.options.sampling, run.options.accuracy.confidence
    paths, looks = sampling.samples or _FIRST_PATHS, Looks(confidence)
    least = min(_SIGHTINGS / _rarest(run.graph.horizon.distribution)[0], _MOST_FOR_RARE)
    for turn in count():
        replicates = min(max(_REPLICATES, -(-paths // _CHUNK)), paths)
        sizes = [len(range(k, paths, replicates)) for k in range(replicates)]
        recipes = [partial(_drawn, sampling.sampler, run.address(), size) for size in sizes]
        fits = not turn or paths * run.graph.horizon.program.second.columns <= _RECORDED_NUMBERS
        pieces = _followed(run, rule, recipes, record if fits else None)
        failed = sum(int(np.isinf(piece.costs).sum()) for piece in pieces) / paths
        summary = Summary.of([float(piece.costs.mean()) for piece in pieces], sizes)
        width = summary.margin((1 - confidence if sampling.samples else looks.take()) / 2)
        yield Verdict(summary.mean, np.inf if failed else width, paths, False, failed), pieces
        tolerance = run.tolerance(summary.mean, exact=False)
        if failed or sampling.samples or (width <= tolerance and paths >= least):
            return
        if paths < least:
            paths = 1 << math.ceil(math.log2(least))
            continue
        if turn > 1 and abs(run.objective(summary.mean)) < run.amount(width):
            raise Stop("feasible", ZERO_OBJECTIVE)
        paths <<= int(np.clip(np.ceil(2 * np.log2(1.2 * width / tolerance)), 1, 4))


def _rarest(laws: Distribution) -> tuple[float, str]:
    """Return the chance and entry of the rarest listed outcome that weighs in a variance."""
    found = [(1.0, "")]
    for factor in laws.factors:
        if factor.atoms is not None:
            values = laws.tamed(factor.atoms.values, factor.entries)
            chances = factor.atoms.probabilities
            parts = chances * (values - (values @ chances)[:, None]) ** 2
            weighty = np.argwhere(parts > _WEIGHTY_SHARE * parts.sum(axis=1, keepdims=True))
            found += [(float(chances[k]), laws.names[factor.entries[i]]) for i, k in weighty]
    return min(found)


def _unseen(laws: Distribution, paths: int) -> list[str]:
    """Warn of outcomes that a sample of this size may have missed."""
    chance, name = _rarest(laws)
    if laws.opaque:
        what = f"A Simulator's outcome that is rarer than about 1 in {paths / 3:,.0f}"
    elif name and chance * paths < 3:
        what = f"An outcome of '{name}' with probability {chance:.2g}"
    else:
        return []
    return [f"{what} may have been missed, and its cost is then in none of these figures."]


def _listed(start: int, size: int, laws: Distribution) -> tuple[Floats, Floats]:
    entries, weights = laws.scenarios(range(len(laws.factors)), start, size)
    draws = np.empty((len(laws.names), size))
    for entry, values in entries.items():
        draws[entry] = values
    return draws, weights


def _drawn(sampler: str, address: Address, size: int, laws: Distribution) -> tuple[Floats, Floats]:
    uniforms = SAMPLERS[sampler](address, laws.dimension, size).points(0, size)
    return laws.draw(uniforms, generator((*address, 3))), np.ones(size)


Recipe = partial[tuple[Floats, Floats]]


def _followed(run: HorizonRun, rule: Rule, recipes: list[Recipe], record: Rows) -> list[_Piece]:
    pieces: list[_Piece] = []
    with closing(run.workers.run(partial(_follow, rule, r, record) for r in recipes)) as results:
        for piece in results:
            pieces.append(piece)
            run.spend(piece.solves)
    return pieces


def _follow(rule: Rule, recipe: Recipe, record: Rows, engine: Engine, clock: Clock) -> _Piece:
    graph = engine.graph
    draws, weights = recipe(graph.horizon.distribution)
    paths, detail = follow(engine, rule, draws, clock, record is not None), None
    if record is not None:
        duals = graph.duals(paths.duals)[:, list(record)]
        detail = draws.T, graph.columns(paths.primals, draws), duals
    return _Piece(paths.costs, weights, paths.solves, paths.cause, detail)


def _summed_up(run: HorizonRun, verdict: Verdict, pieces: list[_Piece]) -> RawEvaluation:
    graph = run.graph
    causes = [piece.cause for piece in pieces if piece.cause]
    notes = [f"On the first path that fails, {failing(graph, *cause)}." for cause in causes[:1]]
    bound = unseen_share(verdict, run.options.accuracy.confidence)
    estimate = run.estimate(verdict.mean, verdict.half_width)
    figures = Figures(
        estimate,
        verdict.exact,
        verdict.paths,
        run.scenario_solves,
        verdict.failed,
        bound,
        tuple(notes),
    )
    costs = np.concatenate([piece.costs for piece in pieces])
    totals = graph.horizon.program.sense * (graph.cost_unit * costs + graph.constant)
    weights = np.concatenate([piece.weights for piece in pieces])
    weights /= weights.sum()
    raw = RawEvaluation(figures, Sketch.of(totals, weights))
    if not (details := [piece.detail for piece in pieces if piece.detail]):
        return raw
    entries, columns, duals = (np.vstack(parts) for parts in zip(*details, strict=True))
    laws = graph.horizon.distribution
    listed = laws.outcome_numbers(range(len(laws.factors)), 0, len(totals))
    records = Records(entries, columns, duals, totals, weights)
    return replace(raw, records=records, outcomes=dict(listed) if verdict.exact else None)
