"""The L-shaped master problem: a model of the cost made of cuts."""

from dataclasses import dataclass
from typing import Protocol

from pyomo_smc.arrays import Floats
from pyomo_smc.recourse.oracle import Outcome


@dataclass(frozen=True)
class Trial:
    """The model's minimum within a box. ``bound`` holds beyond the box unless ``confined``.

    ``prices`` are the duals of the first stage's rows, and ``reduced_costs`` those of its bounds,
    where they are known.
    """

    decision: Floats
    value: float
    bound: float
    confined: bool
    prices: Floats | None = None
    reduced_costs: Floats | None = None


class Master(Protocol):
    """Minimises ``c.x + sum(theta)``, where cuts hold each theta above its share of the cost.

    It begins with a cut for every theta, so no theta needs a bound of its own.
    """

    def add(self, decision: Floats, outcome: Outcome) -> bool:
        """Add the cuts that the last solution violates, and say whether there were any."""

    def solve(self, centre: Floats, radius: float, slack: float) -> Trial | None:
        """Minimise within ``radius`` of the centre, to within ``slack``; None if that fails."""

    def prune(self) -> None:
        """Drop the cuts that have long been inactive."""
