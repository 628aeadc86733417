"""What the certificate needs to know of a solution's cost."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Generic

import numpy as np

from pyomo_smc.arrays import Floats, Ints
from pyomo_smc.powers_of_two import power_of_two_within
from pyomo_smc.recourse.watchers import Records
from pyomo_smc.run.exchange import Interval, Solution
from pyomo_smc.run.state import Run
from pyomo_smc.sampling.quantile_sketch import Sketch


@dataclass(frozen=True)
class Replicates:
    """The mean costs of independent samples, with the evaluator's own ``record`` of them."""

    values: Floats
    record: Any


@dataclass(frozen=True)
class Detail:
    """A solution's objective draw by draw, in the user's units and sense.

    The weights add up to 1. If the records list every scenario, ``outcomes`` has the number of
    each one's outcome for each factor that is in use.
    """

    spread: Sketch | None = None
    records: Records | None = None
    outcomes: dict[int, Ints] | None = None
    notes: tuple[str, ...] = ()


class Evaluator(ABC, Generic[Solution]):
    """Solves draws for a solution. The certificate decides how many.

    Attributes
    ----------
    replicates
        The fewest that an interval rests on.
    pilots
        How many replicates are spent on choosing their size, if that pays.
    solves_a_draw
        What a draw counts towards ``max_samples``.
    """

    replicates, pilots, solves_a_draw = 16, 0, 1.0

    def __init__(self, run: Run) -> None:
        self.run = run

    @property
    @abstractmethod
    def least_size(self) -> int:
        """The smallest replicate that is trusted to represent the laws."""

    @abstractmethod
    def exactly(self, solution: Solution) -> Interval | None:
        """Go through every scenario, unless the run samples."""

    @abstractmethod
    def search(self, solution: Solution) -> None:
        """Aim the run's samples at whatever rare events matter under this solution."""

    @abstractmethod
    def measure(self, solution: Solution, size: int, count: int, pilot: bool) -> list[Replicates]:
        """Solve ``count`` fresh replicates of a size that is a power of two.

        Nothing is recorded of a ``pilot``.
        """

    @abstractmethod
    def interval(
        self, solution: Solution, parts: Sequence[Replicates], error_rate: float
    ) -> Interval:
        """Return the interval that misses with a probability of ``error_rate``."""

    @abstractmethod
    def resolution(self, solution: Solution) -> float:
        """Return a difference that is small beside the objective's terms and its spread."""

    def noise(self, solution: Solution, value: float) -> float:
        """Return the difference in the objective that rounding alone can explain."""
        return 1e-10 * (1.0 + abs(value))

    def with_draws(self, solution: Solution, draws: int, error_rate: float) -> Interval:
        """Return an interval from about this many draws."""
        size = power_of_two_within(draws / self.replicates)
        parts = self.measure(solution, size, self.replicates, pilot=False)
        return self.interval(solution, parts, error_rate)

    def detail(self, solution: Solution) -> Detail:
        """Return what has been recorded of the draws so far."""
        return Detail()

    # What only decisions have

    def refitted(self, solution: Solution, draws: int) -> Solution:
        """Fit the risk measure's own Vars, if it has any, on about this many fresh draws."""
        return solution

    def cut_off(self, solution: Solution, interval: Interval) -> bool:
        """Learn from an interval's offenders. False if the solution may be proposed again."""
        return True

    def excludes(self, solution: Solution) -> bool:
        """Whether a solution is known to be infeasible, from the draws of any other."""
        return False

    def survives(self, solution: Solution) -> bool:
        """Try the far ends of the laws, unless each replicate does so anyway."""
        return True

    def repaired(self, solution: Solution) -> Solution | None:
        """Return a solution near an infeasible one that is not known to be so too."""
        return None

    # A run that is cut short

    @property
    def hurried_sizes(self) -> tuple[int, int]:
        """The smallest and the largest size for ``in_haste``."""
        return 1, self.least_size

    @property
    def exact_solves(self) -> float:
        """About what ``exactly`` costs in an exact run. Zero means that it should come first."""
        return 0.0

    def in_haste(self, solution: Solution, size: int, count: int, error_rate: float) -> Interval:
        """Return an interval from small replicates, with no search for rare events."""
        return self.interval(solution, self.measure(solution, size, count, False), error_rate)


def values_of(parts: Sequence[Replicates]) -> Floats:
    """Return all the replicates' means."""
    return np.concatenate([part.values for part in parts])
