"""What a rule costs under the laws now on the model, which need not be its own."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from itertools import count

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.errors import ModelError, OptionError
from pyomo_smc.inference.answer import Figures
from pyomo_smc.inference.certificate.replicates import Looks, Summary
from pyomo_smc.inference.stopping.conclusion import no_figures
from pyomo_smc.inference.stopping.rules import ZERO_OBJECTIVE, as_stop
from pyomo_smc.laws.distribution import Distribution
from pyomo_smc.multistage.certificate.verdict import Verdict, unseen_share
from pyomo_smc.multistage.choice import refuse_two_stage_options
from pyomo_smc.multistage.engine import Engine
from pyomo_smc.multistage.graph import Graph
from pyomo_smc.multistage.horizon import Horizon
from pyomo_smc.multistage.rule import Rule, failing
from pyomo_smc.multistage.run import HorizonRun, running
from pyomo_smc.multistage.simulation import follow
from pyomo_smc.options.declarations import Options
from pyomo_smc.run.monitor import Monitor
from pyomo_smc.runtime.clock import Clock, Stop
from pyomo_smc.sampling.samplers import SAMPLERS, Address, generator

_LISTED, _LISTED_IF_ASKED = 10_000, 100_000_000
_REPLICATES, _FIRST_PATHS, _CHUNK = 16, 1024, 512


@dataclass(frozen=True)
class Recorded:
    """Paths in the user's units: ``draws`` has a column for each, and all else a row.

    A path that failed has an infinitely bad cost, and NaN from there on.
    """

    draws: Floats
    weights: Floats
    costs: Floats
    columns: Floats
    duals: Floats


@dataclass(frozen=True)
class _Piece:
    costs: Floats
    weights: Floats
    solves: int
    cause: tuple[int, int] | None
    recorded: Recorded | None


def evaluate_rule(
    horizon: Horizon, rule: Rule, options: Options, monitor: Monitor, clock: Clock, record: bool
) -> tuple[Figures, Recorded | None]:
    """Follow a rule over all paths, or over fresh ones until the interval is narrow enough.

    Of a sample that grows, the first round is recorded, so that the table stays small.
    """
    refuse_two_stage_options(options.changed(risk=None))
    if options.risk:
        raise OptionError(
            "A policy is evaluated by its mean cost, since a nested risk measure cannot be read "
            "from paths. Drop risk=, and take any quantile from the evaluation's scenarios."
        )
    sampling, paths = options.sampling, float(np.prod(horizon.distribution.outcomes))
    exact = not sampling.samples and paths <= _LISTED if sampling.exact is None else sampling.exact
    if exact and paths > _LISTED_IF_ASKED:
        raise ModelError(
            f"exact=True would follow {paths:.3g} paths, and the limit is {_LISTED_IF_ASKED:,}. "
            "Leave exact out, and they are sampled."
        )
    figures, recorded, notes = no_figures(options, 0), None, list[str]()
    with running(Graph.of(horizon, rule.dynamics), options, monitor, clock) as run:
        try:
            rounds = (
                _all_paths(run, rule, int(paths), record) if exact else _fresh(run, rule, record)
            )
            for verdict, pieces in rounds:
                figures, recorded = _figures(run, verdict, pieces), recorded or _joined(run, pieces)
        except (Stop, KeyboardInterrupt) as end:
            notes.append(as_stop(end).message)
        return replace(
            figures, scenario_solves=run.solves, notes=(*figures.notes, *notes)
        ), recorded


def _all_paths(
    run: HorizonRun, rule: Rule, paths: int, record: bool
) -> Iterator[tuple[Verdict, list[_Piece]]]:
    starts = range(0, paths, _CHUNK)
    recipes = [partial(_listed, start, min(_CHUNK, paths - start)) for start in starts]
    pieces = _followed(run, rule, recipes, record)
    costs, weights = (np.concatenate(part) for part in zip(*((p.costs, p.weights) for p in pieces)))
    failed = float(weights[np.isinf(costs)].sum())
    yield Verdict(np.inf if failed else float(costs @ weights), 0.0, paths, True, failed), pieces


def _fresh(run: HorizonRun, rule: Rule, record: bool) -> Iterator[tuple[Verdict, list[_Piece]]]:
    sampling, confidence = run.options.sampling, run.options.accuracy.confidence
    paths, looks = sampling.samples or _FIRST_PATHS, Looks(confidence)
    for turn in count():
        replicates = min(max(_REPLICATES, -(-paths // _CHUNK)), paths)
        sizes = [len(range(k, paths, replicates)) for k in range(replicates)]
        recipes = [partial(_drawn, sampling.sampler, run.address(), size) for size in sizes]
        pieces = _followed(run, rule, recipes, record and not turn)
        failed = sum(int(np.isinf(piece.costs).sum()) for piece in pieces) / paths
        summary = Summary.of([float(piece.costs.mean()) for piece in pieces], sizes)
        width = summary.margin((1 - confidence if sampling.samples else looks.take()) / 2)
        yield Verdict(summary.mean, 0.0 if failed else width, paths, False, failed), pieces
        tolerance = run.tolerance(summary.mean, exact=False)
        if failed or sampling.samples or width <= tolerance:
            return
        if turn > 1 and abs(run.objective(summary.mean)) < run.amount(width):
            raise Stop("feasible", ZERO_OBJECTIVE)
        paths <<= int(np.clip(np.ceil(2 * np.log2(1.2 * width / tolerance)), 1, 4))


def _listed(start: int, size: int, laws: Distribution) -> tuple[Floats, Floats]:
    number, draws = np.arange(start, start + size), np.empty((len(laws.names), size))
    weights = np.ones(size)
    for factor in reversed(laws.factors):
        assert factor.atoms is not None
        number, outcome = np.divmod(number, len(factor.atoms.probabilities))
        draws[factor.entries] = factor.atoms.values[:, outcome]
        weights *= factor.atoms.probabilities[outcome]
    return draws, weights


def _drawn(sampler: str, address: Address, size: int, laws: Distribution) -> tuple[Floats, Floats]:
    uniforms = SAMPLERS[sampler](address, laws.dimension, size).points(0, size)
    return laws.draw(uniforms, generator((*address, 3))), np.ones(size)


Recipe = partial[tuple[Floats, Floats]]


def _followed(run: HorizonRun, rule: Rule, recipes: list[Recipe], record: bool) -> list[_Piece]:
    pieces: list[_Piece] = []
    with closing(run.workers.run(partial(_follow, rule, r, record) for r in recipes)) as results:
        for piece in results:
            pieces.append(piece)
            run.spend(piece.solves)
    return pieces


def _follow(rule: Rule, recipe: Recipe, record: bool, engine: Engine, clock: Clock) -> _Piece:
    graph = engine.graph
    draws, weights = recipe(graph.horizon.distribution)
    paths, recorded = follow(engine, rule, draws, clock, record), None
    if record:
        solutions = graph.columns(paths.primals, draws), graph.duals(paths.duals)
        recorded = Recorded(draws, weights, paths.costs, *solutions)
    return _Piece(paths.costs, weights, paths.solves, paths.cause, recorded)


def _figures(run: HorizonRun, verdict: Verdict, pieces: list[_Piece]) -> Figures:
    causes = [piece.cause for piece in pieces if piece.cause]
    notes = [
        f"On {verdict.failed:.2g} of the paths the policy fails: {failing(run.graph, *cause)}."
        for cause in causes[:1]
    ]
    bound = unseen_share(verdict, run.options.accuracy.confidence)
    estimate = run.estimate(verdict.mean, verdict.half_width)
    return Figures(
        estimate, verdict.exact, verdict.paths, run.solves, verdict.failed, bound, tuple(notes)
    )


def _joined(run: HorizonRun, pieces: list[_Piece]) -> Recorded | None:
    if not (parts := [piece.recorded for piece in pieces if piece.recorded]):
        return None
    weights, costs, columns, duals = (
        np.concatenate([getattr(part, name) for part in parts])
        for name in ("weights", "costs", "columns", "duals")
    )
    graph = run.graph
    costs = graph.horizon.program.sense * (graph.cost_unit * costs + graph.constant)
    draws = np.hstack([part.draws for part in parts])
    return Recorded(draws, weights / weights.sum(), costs, columns, duals)
