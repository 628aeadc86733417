"""A rule's exact cost, over every path. Paths that reach the same state go on as one."""

from dataclasses import dataclass, field

import numpy as np

from pyomo_smc.arrays import Floats, Ints, distinct
from pyomo_smc.lp.status import INFEASIBLE, OPTIMAL
from pyomo_smc.multistage.fans import Fan, Fans, Outcomes
from pyomo_smc.multistage.findings import Failure, Visit, failures_in
from pyomo_smc.multistage.rule import Rule

_DIGITS, _WEAK = 9, 64


@dataclass(frozen=True)
class Enumerated:
    """A rule's ``value`` under its risk measure, and its plain mean. See also ``Findings``."""

    value: float
    expected: float
    weak: list[Visit]
    failed: float = 0.0
    failures: list[Failure] = field(default_factory=list)


@dataclass(frozen=True)
class _Layer:
    """The distinct states before a stage, their fan, and the state that each outcome leads to."""

    nodes: Ints
    states: Floats
    futures: Floats
    chances: Floats
    fan: Fan
    leads_to: Ints


def enumerated(fans: Fans, rule: Rule, outcomes: Outcomes, widest: float) -> Enumerated | None:
    """Return the cost; None if a stage needs more solves than ``widest``, or all four times."""
    graph, layers, left = fans.engine.graph, list[_Layer](), 4 * widest
    nodes, states = np.zeros(1, dtype=np.int64), np.zeros((1, 0))
    futures, chances = np.full(1, -np.inf), np.ones(1)
    for number, stage in enumerate(graph.stages):
        solves = stage.noises * float(np.diff(stage.transitions.indptr)[nodes].sum())
        if solves > min(widest, left):
            return None
        fan, left = fans.of(rule, outcomes, number, nodes, states), left - solves
        solved, reached = fan.solved, chances[fan.owner] * fan.chance
        if np.any(solved.status != OPTIMAL):
            failures = failures_in(graph, rule, number, nodes, states, fan)
            owners = np.unique(fan.owner[solved.status != OPTIMAL])[:_WEAK]
            weak = [Visit(number - 1, int(nodes[k]), states[k]) for k in owners]
            failed = float(reached[solved.status == INFEASIBLE].sum())
            return Enumerated(np.inf, np.inf, weak, failed, failures)
        firsts, leads_to = distinct(np.column_stack([fan.node, solved.states.round(_DIGITS)]))
        layers.append(_Layer(nodes, states, futures, chances, fan, leads_to))
        nodes, states = fan.node[firsts], solved.states[firsts]
        futures = (solved.values - solved.costs)[firsts]
        chances = np.bincount(leads_to, reached).astype(float)
    return _summed(layers, rule, len(nodes))


def _summed(layers: list[_Layer], rule: Rule, ends: int) -> Enumerated:
    value, mean, weak = np.zeros(ends), np.zeros(ends), list[Visit]()
    for stage, layer in reversed(list(enumerate(layers, start=-1))):
        fan = layer.fan
        value = fan.mean(fan.solved.costs + value[layer.leads_to], rule.risk)
        mean = fan.mean(fan.solved.costs + mean[layer.leads_to])
        short = value - layer.futures
        worst = np.argsort(-layer.chances * short, kind="stable")[:_WEAK]
        worst = worst[short[worst] > 1e-11 * np.abs(value[worst])]
        weak = [Visit(stage, int(layer.nodes[k]), layer.states[k]) for k in worst[::-1]] + weak
    return Enumerated(float(value[0]), float(mean[0]), weak)
