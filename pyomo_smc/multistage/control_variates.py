"""A rule's mean cost, from fresh paths.

At each step a path is solved for many outcomes and goes on with one. Their mean value, less the
future that the step before had reckoned with, adds up along the path to an unbiased estimate of
the cost, whatever the cuts are. The better they are, the less it varies.
"""

import math
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from pyomo_smc.arrays import Floats, Ints
from pyomo_smc.lp.status import INFEASIBLE, OPTIMAL, UNBOUNDED
from pyomo_smc.multistage.certificate.verdict import Failure, Verdict, failures_in
from pyomo_smc.multistage.cuts import Cuts
from pyomo_smc.multistage.engine import Engine
from pyomo_smc.multistage.fans import Fan, Fans
from pyomo_smc.multistage.graph import Graph
from pyomo_smc.multistage.lattice import Lattice
from pyomo_smc.powers_of_two import power_of_two
from pyomo_smc.runtime.clock import Clock
from pyomo_smc.sampling.replicates import Summary
from pyomo_smc.sampling.samplers import Address, generator

_MOST_LISTED, _DRAWN = 128, 32


@dataclass
class Batch:
    """One replicate of paths.

    ``estimates`` are as above, and ``costs`` what the paths paid. ``failed`` estimates the share
    of paths that are infeasible. ``tails`` is how much more the worst corner of each support
    costs than the mean, added up over the stages.
    """

    estimates: Floats
    costs: Floats
    solves: int = 0
    tails: float = 0.0
    failed: float = 0.0
    unbounded: tuple[int, int, Floats] | None = None
    failures: list[Failure] = field(default_factory=list)


def solves_a_path(graph: Graph) -> float:
    """Return about how many solves one path takes."""
    return sum(
        (own.noises if own.noises <= _MOST_LISTED else _DRAWN)
        * (own.transitions.nnz / own.transitions.shape[0])
        for own in graph.stages
    )


def walk(
    cuts: Cuts, lattice: Lattice | None, paths: int, address: Address, engine: Engine, clock: Clock
) -> Batch:
    """Follow paths under the true laws, or else over a lattice."""
    graph, batch, rng = engine.graph, Batch(np.zeros(paths), np.zeros(paths)), generator(address)
    fans = Fans(engine, clock, lambda count: setattr(batch, "solves", batch.solves + count))
    outcomes = partial(lattice.outcomes, graph) if lattice else partial(_fresh, graph, address)
    nodes, states, alive = np.zeros(paths, dtype=np.int64), np.zeros((paths, 0)), np.ones(paths)
    for stage in range(len(graph.stages)):
        fan = fans.of(cuts, outcomes, stage, nodes, states)
        solved, bad = fan.solved, fan.solved.status == INFEASIBLE
        if fan.unbounded and np.any((solved.status == UNBOUNDED) & (fan.chance > 0)):
            batch.unbounded = stage, *fan.unbounded
        if bad.any():
            batch.failures += failures_in(graph, cuts, stage, nodes, states, fan)
            alive *= 1 - fan.mean(bad.astype(float))
        usable = np.where(bad | np.isnan(solved.costs), 0.0, fan.chance)
        if batch.unbounded or not np.bincount(fan.owner, usable).all():
            break
        picks = _picks(fan, usable, rng)
        batch.estimates += (means := fan.mean(np.where(usable > 0, solved.values, 0.0)))
        worst, corner = means.copy(), (fan.chance == 0) & (solved.status == OPTIMAL)
        np.maximum.at(worst, fan.owner[corner], solved.values[corner])
        batch.tails += float(np.mean(worst - means))
        batch.estimates -= (solved.values - solved.costs)[picks]
        batch.costs += solved.costs[picks]
        nodes, states = fan.node[picks], solved.states[picks]
    batch.failed = max(1 - float(alive.mean()), 0.0)
    return batch


def verdict_of(batches: list[Batch], error_rate: float) -> Verdict:
    """Return an interval that is wrong, on either side, no more often than this."""
    estimates = np.concatenate([batch.estimates for batch in batches])
    failures = [failure for batch in batches for failure in batch.failures]
    if (failed := float(np.mean([batch.failed for batch in batches]))) > 0:
        return Verdict(np.inf, 0.0, len(estimates), False, failed, failures)
    if unbounded := [batch.unbounded for batch in batches if batch.unbounded]:
        return Verdict(np.nan, np.inf, len(estimates), False, unbounded=unbounded[0])
    summary = Summary.of([float(batch.estimates.mean()) for batch in batches])
    # The cuts are worst where few paths go. Allow for a kind of path, or of draw, not yet seen.
    spread = float(np.concatenate([batch.costs for batch in batches]).std())
    tails = float(np.mean([batch.tails for batch in batches])) / _DRAWN
    worst = max(spread, float(np.ptp(estimates)) / 2) * math.log(2 / error_rate)
    unseen = max(worst, tails) / len(estimates)
    width = math.hypot(summary.margin(error_rate / 2), unseen)
    return Verdict(summary.mean, width, len(estimates), False, 0.0, failures, [], summary.mean)


def _fresh(
    graph: Graph, address: Address, stage: int, node: int, states: int
) -> tuple[Floats, Floats]:
    """Give each state its own run of Sobol points, and the corners of the support."""
    own, rng = graph.stages[stage], generator((*address, stage, node))
    if own.noises <= _MOST_LISTED:
        return own.outcomes(node, _MOST_LISTED, rng)
    corners, count = own.extremes(node, endless=True), _DRAWN * power_of_two(states)
    values, chances = own.outcomes(node, count, rng)
    if own.noises <= count:
        # These are all the outcomes, and not a sample.
        levels = (np.arange(_DRAWN) + rng.random((states, 1))).ravel() / _DRAWN
        values = values[:, np.searchsorted(np.cumsum(chances)[:-1], levels)]
    drawn = values[:, : _DRAWN * states].reshape(len(values), states, _DRAWN)
    both = np.concatenate([drawn, np.repeat(corners[:, None, :], states, axis=1)], axis=2)
    chances = np.pad(np.full(_DRAWN, 1 / _DRAWN), (0, corners.shape[1]))
    return both.reshape(len(values), states * len(chances)), chances


def _picks(fan: Fan, chances: Floats, rng: np.random.Generator) -> Ints:
    """Draw one outcome for each path, spread evenly over the paths."""
    order = np.flatnonzero(chances > 0)
    order = order[np.argsort(fan.owner[order], kind="stable")]
    totals = np.bincount(fan.owner, chances)
    count, ends = len(totals), np.cumsum(chances[order] / totals[fan.owner[order]])
    paths = np.arange(count)
    at = np.searchsorted(ends, paths + (rng.permutation(count) + rng.random(count)) / count)
    first, after = (np.searchsorted(fan.owner[order], paths, side) for side in ("left", "right"))
    return order[np.clip(at, first, after - 1)]
