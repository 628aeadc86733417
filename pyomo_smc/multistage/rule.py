"""A decision rule for all stages: the numerical half of a policy."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

from pyomo_smc.arrays import Floats, Ints
from pyomo_smc.lp.pool.records import Solved
from pyomo_smc.runtime.clock import Clock

if TYPE_CHECKING:
    from pyomo_smc.multistage.dynamics.record import Dynamics
    from pyomo_smc.multistage.engine import Engine


class Rule(ABC):
    """It holds plain arrays and no graph, so it serves any model that fits, and pickles.

    Attributes
    ----------
    dynamics
        Of the laws that it was made for. Its graph is ``Graph.of(horizon, dynamics)``.
    """

    dynamics: "Dynamics"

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
