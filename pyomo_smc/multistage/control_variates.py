"""A policy's mean cost from fresh paths, with its own cost-to-go as a control variate.

At each stage t a path is solved for many outcomes, and goes on with one. Let v be an outcome's
stage cost plus cost-to-go, and f the cost-to-go that the stage before had foreseen. Then

    sum over t of  L(t) * mean of w * (v - f)

is an unbiased estimate of the cost whatever the cuts are, and it varies the less the better they
are (Henderson and Glynn 2002, Approximating martingales for variance reduction). Here w is the
likelihood ratio of an outcome, which is drawn by importance sampling. L is that of the path, which
goes on with a rare outcome or node more often than is its due, since the cuts are weakest there.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from pyomo_smc.arrays import Floats, Ints
from pyomo_smc.lp.status import INFEASIBLE, UNBOUNDED
from pyomo_smc.multistage.cuts import Cuts
from pyomo_smc.multistage.engine import Engine
from pyomo_smc.multistage.fans import Fan, Fans, Outcomes, emphasised
from pyomo_smc.multistage.findings import Failure, failures_in
from pyomo_smc.multistage.graph import Graph
from pyomo_smc.multistage.lattice import Lattice
from pyomo_smc.powers_of_two import power_of_two
from pyomo_smc.runtime.clock import Clock
from pyomo_smc.sampling.importance.mixture import Mixture
from pyomo_smc.sampling.samplers import Address, generator

MOST_LISTED, _DRAWN = 128, 32
# The share of paths that is sent to a rare outcome, over all stages. L stays below exp of this.
_DIVERTED = 0.25


@dataclass
class Batch:
    """One replicate of paths.

    ``estimates`` are as above, ``costs`` what the paths paid, and ``ratios`` their L. ``failed``
    estimates the share of paths that are infeasible. ``unbounded`` is as in ``Findings``.
    """

    estimates: Floats
    costs: Floats
    ratios: Floats
    solves: int = 0
    failed: float = 0.0
    unbounded: tuple[int, int, Floats] | None = None
    failures: list[Failure] = field(default_factory=list)


def solves_a_path(graph: Graph) -> float:
    """Return about how many solves one path takes."""
    return sum(
        (own.noises if own.noises <= MOST_LISTED else _DRAWN)
        * (own.transitions.nnz / own.transitions.shape[0])
        for own in graph.stages
    )


def walk(
    cuts: Cuts,
    laws: Lattice | Mapping[int, Mixture],
    paths: int,
    address: Address,
    engine: Engine,
    clock: Clock,
) -> Batch:
    """Follow paths over a lattice, or under the true laws with each stage's mixture."""
    graph, rng = engine.graph, generator(address)
    batch, foreseen = Batch(np.zeros(paths), np.zeros(paths), np.ones(paths)), np.zeros(paths)
    fans = Fans(engine, clock, lambda count: setattr(batch, "solves", batch.solves + count))
    outcomes: Outcomes
    if isinstance(laws, Lattice):
        outcomes = partial(laws.outcomes, graph)
    else:
        outcomes = partial(_fresh, graph, laws, address)
    nodes, states = np.zeros(paths, dtype=np.int64), np.zeros((paths, 0))
    for stage in range(len(graph.stages)):
        fan = fans.of(cuts, outcomes, stage, nodes, states)
        solved, bad = fan.solved, fan.solved.status == INFEASIBLE
        if fan.unbounded and np.any((solved.status == UNBOUNDED) & (fan.chance > 0)):
            batch.unbounded = stage, *fan.unbounded
        if bad.any():
            batch.failures += failures_in(graph, cuts, stage, nodes, states, fan)
            batch.failed += float(np.mean(batch.ratios * fan.mean(bad.astype(float))))
        usable = np.where(bad | np.isnan(solved.costs), 0.0, fan.chance)
        if batch.unbounded or not np.bincount(fan.owner, usable).all():
            break
        errors = np.where(usable > 0, solved.values - foreseen[fan.owner], 0.0)
        batch.estimates += batch.ratios * fan.mean(errors)
        odds = emphasised(usable, fan.owner, _DIVERTED / len(graph.stages))
        picks = _picks(fan, odds, rng)
        batch.ratios *= usable[picks] / odds[picks]
        batch.costs += solved.costs[picks]
        foreseen = (solved.values - solved.costs)[picks]
        nodes, states = fan.node[picks], solved.states[picks]
    return batch


def _fresh(
    graph: Graph,
    mixtures: Mapping[int, Mixture],
    address: Address,
    stage: int,
    node: int,
    states: int,
) -> tuple[Floats, Floats]:
    """Give each state its own run of Sobol points, and the corners of the support."""
    own = graph.stages[stage]
    if own.noises <= MOST_LISTED:
        return own.listed(np.array([node]))
    corners, rng = own.extremes(node, endless=True), generator((*address, stage, node))
    values, ratios = own.sampled(node, _DRAWN * power_of_two(states), rng, mixtures.get(stage))
    drawn = values[:, : _DRAWN * states].reshape(len(values), states, _DRAWN)
    both = np.concatenate([drawn, np.repeat(corners[:, None, :], states, axis=1)], axis=2)
    chances = np.zeros((states, both.shape[2]))
    chances[:, :_DRAWN] = ratios[: _DRAWN * states].reshape(states, _DRAWN) / _DRAWN
    return both.reshape(len(values), chances.size), chances


def _picks(fan: Fan, odds: Floats, rng: np.random.Generator) -> Ints:
    """Draw one outcome for each path, spread evenly over the paths. Its odds add up to 1."""
    order = np.flatnonzero(odds > 0)
    order = order[np.argsort(fan.owner[order], kind="stable")]
    count, ends = int(fan.owner.max()) + 1, np.cumsum(odds[order])
    paths = np.arange(count)
    at = np.searchsorted(ends, paths + (rng.permutation(count) + rng.random(count)) / count)
    first, after = (np.searchsorted(fan.owner[order], paths, side) for side in ("left", "right"))
    return order[np.clip(at, first, after - 1)]
