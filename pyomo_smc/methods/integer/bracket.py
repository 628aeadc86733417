"""What a search knows of a sample's optimum: its best decision, and a bound."""

from collections.abc import Callable

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.methods.cutting_planes.minimise import Progress
from pyomo_smc.run.state import Run
from pyomo_smc.sampling.sample import Sample


class Bracket:
    """The optimum lies between ``lower`` and ``value``, the cost of ``decision``."""

    def __init__(
        self, run: Run, sample: Sample, start: Floats, slack: Callable[[float], float]
    ) -> None:
        self.run, self.sample, self._slack = run, sample, slack
        self.decision, self.value, self.lower = start, np.inf, -np.inf
        self._priced: set[bytes] = set()

    @property
    def progress(self) -> Progress:
        """The bracket as it now stands."""
        return Progress(self.decision, self.value, min(self.lower, self.value), 0.0)

    @property
    def enough(self) -> float:
        """How narrow it must get; zero until there is a feasible decision."""
        if np.isinf(self.value):
            return 0.0
        return max(self._slack(self.value), self.run.noise(self.decision, self.value))

    @property
    def gap(self) -> float:
        """How wide it is."""
        return self.value - self.lower if np.isfinite(self.value) else np.inf

    @property
    def closed(self) -> bool:
        """Whether it is narrow enough, or no decision can be feasible."""
        return self.gap <= self.enough or self.lower == np.inf

    def price(self, decision: Floats) -> None:
        """Try a decision that meets the first stage's constraints."""
        if (key := decision.tobytes()) not in self._priced:
            self._priced.add(key)
            if not self.run.region.excludes(decision):
                self.offer(decision, self.run.cost_of(decision, self.sample))

    def offer(self, decision: Floats, value: float) -> None:
        """Take a decision whose cost is known, if it is better."""
        if value < self.value:
            self.decision, self.value = decision, value

    def bound(self, lower: float) -> None:
        """Take a bound, if it is higher."""
        self.lower = max(self.lower, lower)
