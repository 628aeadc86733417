"""Following a rule along given paths."""

from dataclasses import dataclass

import numpy as np

from pyomo_smc.arrays import Floats, distinct
from pyomo_smc.lp.status import INFEASIBLE, improves_for_ever
from pyomo_smc.multistage.engine import Engine
from pyomo_smc.multistage.rule import Rule
from pyomo_smc.runtime.clock import Clock


@dataclass(frozen=True)
class Paths:
    """What a rule did, with a row for each path.

    Attributes
    ----------
    costs
        Scaled, and infinite where a stage had no solution.
    cause
        The stage and row to blame on the first such path.
    primals, duals
        Of each stage, if they are asked for. They are NaN from a failure on.
    """

    costs: Floats
    cause: tuple[int, int] | None
    primals: list[Floats]
    duals: list[Floats]
    solves: int


def follow(
    engine: Engine,
    rule: Rule,
    draws: Floats,
    clock: Clock,
    full: bool = False,
    stages: int | None = None,
) -> Paths:
    """Decide stage after stage, or only the first few. Paths are one until they part."""
    graph, count = engine.graph, draws.shape[1]
    costs, cause, primals, duals, solves = np.zeros(count), None, [], [], 0
    nodes, states = np.zeros(count, dtype=np.int64), np.zeros((count, 0))
    for number, stage in enumerate(graph.stages[:stages]):
        nodes, values, lp = stage.locate(draws, nodes), stage.values(draws), stage.problem.fixed
        after, alive = np.zeros((count, len(stage.state))), np.isfinite(costs)
        if full:
            primals.append(np.full((count, lp.columns), np.nan))
            duals.append(np.full((count, lp.rows), np.nan))
        for node in np.unique(nodes[alive]).tolist():
            here = np.flatnonzero(alive & (nodes == node))
            firsts, same = distinct(np.column_stack([states[here], values[:, here].T]))
            given = states[here[firsts]], values[:, here[firsts]]
            solved = rule.decide(engine, number, node, *given, clock, full)
            solves, bad = solves + len(firsts), solved.status == INFEASIBLE
            if np.any(np.isnan(solved.costs) & ~bad):
                raise improves_for_ever(f" on some path, {graph.horizon.when(number)}")
            if bad.any() and cause is None:
                cause = rule.cause(graph, number, node, int(solved.blamed[bad][0]))
            costs[here] += np.where(bad, np.inf, solved.costs)[same]
            after[here] = solved.states[same]
            if full:
                primals[-1][here] = np.where(bad[:, None], np.nan, solved.primals)[same]
                duals[-1][here] = np.where(bad[:, None], np.nan, solved.duals)[same]
        states = after
    return Paths(costs, cause, primals, duals, solves)
