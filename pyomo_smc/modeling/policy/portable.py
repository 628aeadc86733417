"""A rule apart from any graph: its cuts are in the user's units, and go by name.

So a stored rule stays right where states are scaled or ordered in another way.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pyomo_smc.arrays import Floats, Ints
from pyomo_smc.errors import ModelError
from pyomo_smc.lp.pool.records import Pool
from pyomo_smc.modeling.policy.outline import distinct_names, positions
from pyomo_smc.multistage.cuts import Cuts
from pyomo_smc.multistage.dynamics.record import Dynamics
from pyomo_smc.multistage.graph import Graph
from pyomo_smc.multistage.lookahead import Lookahead
from pyomo_smc.multistage.rule import Rule
from pyomo_smc.problem.risk import CVaR


@dataclass(frozen=True)
class StageCuts:
    """The cuts of all of a stage's nodes, as in a ``Pool``, with the node of each."""

    states: Sequence[str]
    nodes: Ints
    slopes: Floats
    intercepts: Floats
    heights: Floats

    @staticmethod
    def of(cuts: Cuts, graph: Graph, stage: int) -> "StageCuts":
        """Take a stage's cuts out of their units."""
        names = _state_names(graph, stage)
        own = {node: pool for (number, node), pool in cuts.pools.items() if number == stage}
        pools = [Pool.empty(len(names)), *own.values()]
        return StageCuts(
            list(names),
            np.repeat(np.array(list(own), dtype=np.int64), [len(pool) for pool in own.values()]),
            np.vstack([p.slopes for p in pools]) * graph.cost_unit / graph.state_units[stage],
            np.concatenate([pool.intercepts for pool in pools]) * graph.cost_unit,
            np.concatenate([pool.heights for pool in pools]),
        )

    def pools(self, graph: Graph, stage: int) -> dict[tuple[int, int], Pool]:
        """Put the cuts into a graph's units."""
        names = _state_names(graph, stage)
        if strange := sorted(set(names) ^ set(self.states)):
            raise ModelError(
                f"The policy and the model disagree on whether '{strange[0]}' is carried on from "
                f"what happens {graph.horizon.when(stage)}. Solve the model for a new policy."
            )
        factors = graph.state_units[stage] / graph.cost_unit
        slopes = self.slopes[:, positions(names, self.states)] * factors
        intercepts = self.intercepts / graph.cost_unit
        rows = {node: self.nodes == node for node in np.unique(self.nodes).tolist()}
        return {
            (stage, node): Pool(slopes[own], intercepts[own], self.heights[own])
            for node, own in rows.items()
        }


@dataclass(frozen=True)
class PortableRule:
    """``Cuts``, or a ``Lookahead`` if there are no ``stages``.

    Each of the ``causes`` has a cut's stage, node and number, and the stage and the name of the
    row that it comes from.
    """

    dynamics: Dynamics
    risk: CVaR | None
    stages: Sequence[StageCuts] = ()
    valid: bool = True
    causes: Sequence[tuple[int, int, int, int, str | None]] = ()

    @staticmethod
    def of(rule: Rule, graph: Graph) -> "PortableRule":
        """Take a rule out of its graph."""
        if not isinstance(rule, Cuts):
            return PortableRule(rule.dynamics, rule.risk)
        stages = [StageCuts.of(rule, graph, stage) for stage in range(len(graph.stages))]
        causes = [
            (int(at), int(node), int(cut), int(stage), [*_rows(graph, stage), None][row])
            for ((at, node), cut), (stage, row) in rule.causes.items()
        ]
        return PortableRule(rule.dynamics, rule.risk, stages, bool(rule.valid), causes)

    def on(self, graph: Graph) -> Rule:
        """Return the rule for a graph that was made with these dynamics."""
        if not self.stages:
            return Lookahead(self.dynamics, self.risk)
        pools: dict[tuple[int, int], Pool] = {}
        for stage, cuts in enumerate(self.stages):
            pools |= cuts.pools(graph, stage)
        causes = {}
        for at, node, cut, stage, name in self.causes:
            rows = _rows(graph, stage)
            causes[(at, node), cut] = stage, rows.index(name) if name in rows else -1
        return Cuts(self.dynamics, pools, self.valid, self.risk, causes)


def _state_names(graph: Graph, stage: int) -> list[str]:
    """Two functions of one Param share a name, so they are told apart by their usual values."""
    names, pilot = list(graph.state_names[stage]), graph.dynamics.pilot
    if len(set(names)) == len(names):
        return names
    ones = np.ones((pilot.shape[1], graph.horizon.program.second.columns))
    usual = graph.state(stage + 1, ones, pilot).mean(axis=0) * graph.state_units[stage]
    order = np.argsort(usual, kind="stable")
    ranked = distinct_names([names[at] for at in order])
    return [ranked[at] for at in np.argsort(order)]


def _rows(graph: Graph, stage: int) -> tuple[str, ...]:
    return graph.stages[stage].problem.fixed.row_names
