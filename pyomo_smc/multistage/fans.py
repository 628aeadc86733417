"""Solving a stage for every outcome that can follow some states."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, fields, replace
from functools import partial
from typing import Any

import numpy as np

from pyomo_smc.arrays import Bools, Floats, Ints
from pyomo_smc.lp.pool.records import Pool, Solved
from pyomo_smc.lp.status import UNBOUNDED
from pyomo_smc.multistage.cuts import Cuts, Place
from pyomo_smc.multistage.engine import Engine
from pyomo_smc.multistage.rule import Rule
from pyomo_smc.problem.risk import CVaR, measure_of
from pyomo_smc.runtime.clock import Clock
from pyomo_smc.runtime.workers import Task, Workers

Outcomes = Callable[[int, int, int], tuple[Floats, Floats]]
"""For a stage, a node and a count of states: the slots' values, and their probabilities.

The values are for all states alike, or for one after another. So are the probabilities, which then
have a row for each state. A probability of zero marks an outcome that only tests feasibility.
"""
# An outcome is rare below this probability, if that is also an eighth of its fair share.
_RARE = 0.02
_ARRAYS = [member.name for member in fields(Solved) if member.name != "basis"]


@dataclass(frozen=True)
class Fan:
    """For each outcome, the state that it follows, its node, its chance and its solution.

    ``unbounded`` has the node and the slots' values of the likeliest outcome that is so.
    """

    owner: Ints
    node: Ints
    chance: Floats
    solved: Solved
    unbounded: tuple[int, Floats] | None = None

    def part(self, chosen: Bools) -> "Fan":
        """Return some of the outcomes, without primals and duals."""
        arrays = {name: getattr(self.solved, name)[chosen] for name in _ARRAYS[:-2]}
        solved = replace(self.solved, **arrays, basis=None)
        return Fan(self.owner[chosen], self.node[chosen], self.chance[chosen], solved)

    def weights(self, values: Floats, risk: CVaR | None) -> Floats:
        """Return the probabilities under which each state's mean value is its risk measure."""
        return measure_of(risk).adjust_probabilities(self.chance, self.owner, values)

    def mean(self, values: Floats, risk: CVaR | None = None) -> Floats:
        """Return each state's mean of some values, or their risk measure."""
        return np.bincount(self.owner, self.weights(values, risk) * values).astype(float)


def emphasised(chances: Floats, owners: Ints, share: float) -> Floats:
    """Return odds that add up to 1 for each owner, of which its rare outcomes get a further share.

    They divide it by the fourth root of their probabilities, as rare outcomes do in ``Tilt``.
    """
    odds = chances / np.bincount(owners, chances)[owners]
    usual = np.minimum(_RARE, 1 / (8 * np.bincount(owners)))
    if not np.any(rare := (odds > 0) & (odds < usual[owners])):
        return odds
    extra = np.where(rare, odds, 0.0) ** 0.25
    totals = np.bincount(owners, extra)[owners]
    return np.where(
        totals > 0, (1 - share) * odds + share * extra / np.maximum(totals, 1e-300), odds
    )


@dataclass
class Fans:
    """Makes fans: large ones on the workers, if there are any, and always in the same pieces.

    Attributes
    ----------
    spend
        Told of each count of solves.
    bases
        Where each node's last solve ended.
    """

    engine: Engine
    clock: Clock
    spend: Callable[[int], None]
    workers: Workers[Engine] | None = None
    bases: dict[Place, Any] = field(default_factory=dict)

    def of(
        self,
        rule: Rule,
        outcomes: Outcomes,
        stage: int,
        parents: Ints,
        states: Floats,
    ) -> Fan:
        """Solve a stage after each of these states, which are at these nodes of the one before."""
        graph, lp = self.engine.graph, self.engine.graph.stages[stage].problem.fixed
        size = min(max(2**23 // (1 + lp.rows * lp.columns), 16), 2048)
        tasks: list[Task[Engine, Solved]] = []
        owners, nodes, chances, drawn = [], [], [], {}
        for node, (some, odds) in self._followers(stage, parents).items():
            values, probabilities = outcomes(stage, node, len(some))
            count = probabilities.shape[-1]
            owner, picks = (
                np.array(some).repeat(count),
                np.arange(count * len(some)) % values.shape[1],
            )
            solve = partial(_decide, rule, stage, node)
            if isinstance(rule, Cuts):
                # A task then carries only its own node's cuts.
                pool = rule.pool(graph, (stage, node))
                solve = partial(_solve, stage, pool, self.bases.get((stage, node)))
            for at in range(0, len(owner), size):
                piece = slice(at, at + size)
                tasks.append(partial(solve, states[owner[piece]], values[:, picks[piece]]))
            drawn[node] = values
            owners.append(owner)
            nodes.append(np.full(len(owner), node))
            chances.append((np.array(odds)[:, None] * probabilities).ravel())
        node_of, parts, done = np.concatenate(nodes), [], 0
        for part in self._results(tasks):
            self.bases[stage, int(node_of[done])] = part.basis
            parts.append(part)
            done += len(part.status)
            self.spend(len(part.status))
        fan = Fan(np.concatenate(owners), node_of, np.concatenate(chances), _joined(parts))
        if fan.solved.status.max() < UNBOUNDED:
            return fan
        k = int(np.argmax(np.where(fan.solved.status == UNBOUNDED, fan.chance, -1.0)))
        values = drawn[node := int(node_of[k])]
        column = (k - int(np.argmax(node_of == node))) % values.shape[1]
        return replace(fan, unbounded=(node, values[:, column]))

    def _followers(self, stage: int, parents: Ints) -> dict[int, tuple[list[int], list[float]]]:
        """For each node, the states that lead to it and the probabilities of that."""
        moves = self.engine.graph.stages[stage].transitions
        followers: dict[int, tuple[list[int], list[float]]] = defaultdict(lambda: ([], []))
        for owner, parent in enumerate(parents.tolist()):
            row = slice(moves.indptr[parent], moves.indptr[parent + 1])
            for node, odds in zip(moves.indices[row].tolist(), moves.data[row], strict=True):
                followers[node][0].append(owner)
                followers[node][1].append(odds)
        return followers

    def _results(self, tasks: list[Task[Engine, Solved]]) -> Iterable[Solved]:
        self.clock.check()
        if self.workers and len(tasks) > 1:
            return self.workers.run(tasks)
        return (task(self.engine, self.clock) for task in tasks)


def _solve(
    stage: int,
    pool: Pool,
    start: Any,
    states: Floats,
    values: Floats,
    engine: Engine,
    clock: Clock,
) -> Solved:
    return engine.solver(stage).solve(states, values, pool, clock, start=start)


def _decide(
    rule: Rule, stage: int, node: int, states: Floats, values: Floats, engine: Engine, clock: Clock
) -> Solved:
    return rule.decide(engine, stage, node, states, values, clock)


def _joined(parts: list[Solved]) -> Solved:
    if len(parts) == 1:
        return parts[0]
    return Solved(*(np.concatenate([getattr(part, name) for part in parts]) for name in _ARRAYS))
