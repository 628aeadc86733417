"""The rule of nested decomposition: each stage's cost, plus cuts on what is still to come."""

from dataclasses import dataclass, field

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.lp.pool.records import Pool, Solved
from pyomo_smc.lp.proofs import CANCELLED
from pyomo_smc.multistage.dynamics.record import Dynamics
from pyomo_smc.multistage.engine import Engine
from pyomo_smc.multistage.graph import Graph
from pyomo_smc.multistage.rule import Rule
from pyomo_smc.problem.risk import CVaR
from pyomo_smc.runtime.clock import Clock

Place = tuple[int, int]
"""A stage, and one of its nodes."""


@dataclass(frozen=True)
class Cuts(Rule):
    """Pools in the scaled units of the graph.

    Attributes
    ----------
    valid
        Whether they lie below the cost under the true laws, and not merely under a sample.
    causes
        For a feasibility cut, by its place and number, the stage and row that it comes from.
    """

    dynamics: Dynamics
    pools: dict[Place, Pool]
    valid: bool
    risk: CVaR | None = None
    causes: dict[tuple[Place, int], tuple[int, int]] = field(default_factory=dict)

    def pool(self, graph: Graph, place: Place) -> Pool:
        """Return a node's cuts."""
        return self.pools.get(place) or Pool.empty(len(graph.stages[place[0]].state))

    def add_optimality_cut(self, graph: Graph, place: Place, slope: Floats, at_zero: float) -> None:
        """Add ``cost-to-go >= slope @ state + at_zero``."""
        self.pools[place] = self.pool(graph, place).with_cut(slope, at_zero, 1.0)

    def add_feasibility_cut(
        self, graph: Graph, place: Place, slope: Floats, at_zero: float, cause: tuple[int, int]
    ) -> None:
        """Add ``slope @ state + at_zero <= 0``, which avoids a failure at this stage and row."""
        pool = self.pool(graph, place)
        self.causes[place, len(pool)] = cause
        # A slope of next to nothing must not blow the intercept up to the solver's infinity.
        size = max(np.abs(slope).max(initial=0.0), CANCELLED * abs(at_zero))
        self.pools[place] = pool.with_cut(slope / size, at_zero / size, 0.0)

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
        pool = self.pool(engine.graph, (stage, node))
        return engine.solver(stage).solve(states, values, pool, clock, full=full)

    def cause(self, graph: Graph, stage: int, node: int, blamed: int) -> tuple[int, int]:
        cut = blamed - graph.stages[stage].problem.fixed.rows
        return (stage, blamed) if cut < 0 else self.causes.get(((stage, node), cut), (stage, -1))
