"""The rule of the extensive form: at each step, solve the whole tree that is still to come."""

from dataclasses import dataclass

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.lp.highs.checked import Highs
from pyomo_smc.lp.parametric import Kind
from pyomo_smc.lp.pool.records import Solved
from pyomo_smc.lp.proofs import require_proof
from pyomo_smc.lp.status import INFEASIBLE, OPTIMAL
from pyomo_smc.multistage.dynamics.record import Dynamics
from pyomo_smc.multistage.engine import Engine
from pyomo_smc.multistage.graph import Graph
from pyomo_smc.multistage.rule import Rule
from pyomo_smc.multistage.tree import first_failure
from pyomo_smc.multistage.tree_form import Root, tree_form
from pyomo_smc.problem.risk import CVaR
from pyomo_smc.runtime.clock import Clock


@dataclass(frozen=True)
class Lookahead(Rule):
    """Each draw is solved on its own, so that no other can sway the choice among equal optima.

    It gives no slopes, and with integers no duals. ``blamed`` counts the rows of this stage and
    then of the later ones, with one more before each stage's for a failure of no one row.
    """

    dynamics: Dynamics
    risk: CVaR | None = None
    # The solutions of the stages before the tree branches, if a solve has left them.
    opening: tuple[Floats, ...] = ()

    def decide(
        self,
        engine: Engine,
        stage: int,
        node: int,
        states: Floats,
        values: Floats,
        clock: Clock,
        full: bool = False,
    ) -> Solved:
        stages, count = engine.graph.stages[stage:], len(states)
        problem, lp = stages[0].problem, stages[0].problem.fixed
        status, blamed = np.zeros(count, dtype=np.int8), np.full(count, -1)
        optima, slopes = np.full(count, np.nan), np.full(states.shape, np.nan)
        primals, duals = np.full((count, lp.columns), np.nan), np.full((count, lp.rows), np.nan)
        for k in range(count):
            root = Root(node, states[k], values[:, k])
            form = tree_form(stages, root, self.risk)
            highs = Highs(form.lp, clock)
            status[k] = highs.solve()
            if status[k] != OPTIMAL:
                require_proof(form.lp, status[k], clock)
            if status[k] == OPTIMAL:
                optima[k], primals[k] = highs.value / form.weight, highs.primal[: lp.columns]
                if full and not highs.integer:
                    duals[k] = highs.duals[: lp.rows] / form.weight
            elif status[k] == INFEASIBLE:
                later, row = first_failure(stages, root, clock)
                blamed[k] = _starts(engine.graph, stage)[later] + row
        primals[:, lp.integer] = np.round(primals[:, lp.integer])
        costs = np.sum(problem.vector(Kind.COST, values) * primals, axis=1)
        costs[status != OPTIMAL] = np.nan
        after = primals[:, stages[0].state]
        return Solved(status, optima, slopes, costs, after, blamed, primals, duals)

    def cause(self, graph: Graph, stage: int, node: int, blamed: int) -> tuple[int, int]:
        starts = _starts(graph, stage)
        later = int(np.searchsorted(starts, blamed + 1, side="right")) - 1
        return stage + later, blamed - starts[later]


def _starts(graph: Graph, stage: int) -> list[int]:
    sizes = [own.problem.fixed.rows + 1 for own in graph.stages[stage:-1]]
    return [int(start) for start in np.cumsum([0, *sizes])]
