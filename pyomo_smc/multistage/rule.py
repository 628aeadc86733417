"""A decision rule for all stages: the numerical half of a policy."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

from pyomo_smc.arrays import Floats
from pyomo_smc.lp.pool.records import Solved
from pyomo_smc.problem.risk import CVaR
from pyomo_smc.runtime.clock import Clock
from pyomo_smc.runtime.workers import Bulky

if TYPE_CHECKING:
    from pyomo_smc.multistage.dynamics.record import Dynamics
    from pyomo_smc.multistage.engine import Engine
    from pyomo_smc.multistage.graph import Graph

FAILURE_CURE = (
    "Add a Var with a penalty that makes up the shortfall there, or limit the law with clip=."
)


class Rule(Bulky, ABC):
    """It holds plain arrays and no graph, so it serves any model that fits, and pickles.

    Attributes
    ----------
    dynamics
        Of the laws that it was made for. Its graph is ``Graph.of(horizon, dynamics)``.
    risk
        The measure that it was made for.
    """

    dynamics: "Dynamics"
    risk: CVaR | None

    @abstractmethod
    def decide(
        self,
        engine: "Engine",
        stage: int,
        node: int,
        states: Floats,
        values: Floats,
        clock: Clock,
        full: bool = False,
    ) -> Solved:
        """Solve a stage at one node for some incoming states, each with its values of the slots.

        ``full`` asks for the primals and duals too.
        """

    def cause(self, graph: "Graph", stage: int, node: int, blamed: int) -> tuple[int, int]:
        """Return the stage and row behind an infeasible draw's ``blamed``; -1 for no one row."""
        return stage, blamed if blamed < graph.stages[stage].problem.fixed.rows else -1


def failing(graph: "Graph", stage: int, row: int) -> str:
    """Say what cannot hold, and when."""
    names = graph.stages[stage].problem.fixed.row_names
    what = f"Constraint '{names[row]}'" if row >= 0 else "the constraints and bounds"
    return f"{what} cannot hold {graph.horizon.when(stage)}"


def no_feasible_policy(failure: str) -> str:
    """Say that nothing avoids what ``failing`` has described, and give the cure."""
    return (
        f"No policy is feasible: on some path {failure}, whatever is chosen before. {FAILURE_CURE}"
    )
