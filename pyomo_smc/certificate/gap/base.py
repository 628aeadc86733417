"""What the certificate needs to know of the optimum."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Generic

import numpy as np

from pyomo_smc.run.exchange import GapBound, Interval, Solution, Verdict


@dataclass(frozen=True)
class Reserve:
    """What is kept back for the figures of a run that is cut short.

    That is at least a share of the time limit, and a share of the solves up to a limit.
    """

    time_share: float = 0.15
    solves_share: float = 0.25
    most_solves: float = 2048


class GapEstimator(Generic[Solution]):
    """Bounds the gap. This one knows only the bound that a method has proved, if it has."""

    reserve = Reserve()

    def bound(self, verdict: Verdict[Solution], estimate: Callable[[], Interval]) -> GapBound:
        """Bound a candidate's gap. ``estimate`` gives its cost within the tolerance, at a price."""
        return proven(verdict)

    def doubts(self, verdict: Verdict[Solution]) -> bool:
        """Whether a verdict's interval has shown the draws behind its bound to be too few.

        The next bound then takes more.
        """
        return False

    def in_haste(self, verdict: Verdict[Solution], error_rate: float) -> Iterator[GapBound]:
        """Yield ever dearer bounds for a run that is cut short. The first costs next to nothing."""
        yield proven(verdict)


def proven(verdict: Verdict[Solution]) -> GapBound:
    """Return the bound that the method has proved."""
    lower = verdict.candidate.lower
    return GapBound(lower=-np.inf if lower is None else lower)
