"""What the certificate needs to know of constraints that concern all outcomes together."""

from collections.abc import Iterator
from typing import Generic

from pyomo_smc.run.exchange import Attainment, Candidate, Solution


class StochasticConstraints(Generic[Solution]):
    """Checks them on fresh draws. This class stands for a problem that has none."""

    count = 0

    def check(self, candidate: Candidate[Solution]) -> Attainment:
        """Take as many draws as are likely to show whether a candidate meets them."""
        return Attainment()

    def measure(self, solution: Solution, draws: int | None, error_rate: float) -> Attainment:
        """Estimate each from so many draws, or to a usual precision, and miss at this rate."""
        return Attainment()

    def safer(self) -> Iterator[Solution]:
        """Yield ever more cautious solutions, found quickly, for a run that is cut short."""
        return iter(())
