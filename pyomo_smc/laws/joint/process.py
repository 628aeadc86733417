"""What the laws along time have in common."""

from abc import abstractmethod
from collections.abc import Callable

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.laws.distribution import Atoms, Source
from pyomo_smc.laws.joint.sources import ScenarioSource

# A process is enumerated if its paths, times their length, come to no more numbers than this.
MOST_NUMBERS = 1 << 21

Gains = Callable[[Floats], Floats]


class Process(Source):
    """Entries in sequence, each made from the one before and a uniform of its own.

    A uniform moves all later entries. So what other joint laws leave to trials, which would cost
    the square of the length, a process answers by a pass along it.
    """

    joint = True

    @abstractmethod
    def paths(self) -> Atoms | None:
        """List the paths; None if they are too many."""

    @abstractmethod
    def effects(self, rates: Floats, levels: Floats) -> Floats:
        """Return how each uniform, at each level, moves the mean of ``rates @ draw``."""

    @abstractmethod
    def harshest(self, usual: Floats, gains: Gains) -> Floats:
        """Return the uniforms of the path that scores highest.

        ``gains`` takes a value for each entry, and says what each alone would add to the score of
        the ``usual`` path. The uniforms are those of the loosened law, if there is one.
        """

    def reach(self) -> tuple[Floats, Floats]:
        """Return each entry's far ends, which are finite even if its support is not."""
        return self.low, self.high

    def tours(self, most: int) -> Floats:
        """Return uniforms that take entries to ends which all-low and all-high ones may miss."""
        return np.empty((self.dimension, 0))

    def beyond(self, point: Floats, strides: Floats) -> Floats | None:
        """Return a draw for each stride up the endless tails that a point stands in, if any."""
        return None


class PathSource(ScenarioSource):
    """A short process as the table of all its paths, so that it can be solved exactly."""

    def __init__(self, process: Process, paths: Atoms) -> None:
        super().__init__(paths)
        self.process = process


def listed_if_short(process: Process) -> Source:
    """Return the table of a process's paths, or if they are too many, the process."""
    paths = process.paths()
    if paths is None or not paths.probabilities.all():
        return process
    return PathSource(process, paths)
