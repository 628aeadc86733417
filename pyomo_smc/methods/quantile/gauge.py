"""What stands in for the requirements on one sample: a function of the plan for each."""

from dataclasses import dataclass
from typing import Protocol

from pyomo_smc.arrays import Floats, Ints


@dataclass(frozen=True)
class Reading:
    """Each requirement's level at a plan, and planes that touch or support those levels there.

    Plane ``i`` belongs to requirement ``owners[i]``, and has ``heights[i]`` at the plan.
    """

    levels: Floats
    owners: Ints
    heights: Floats
    slopes: Floats


@dataclass(frozen=True)
class Bend:
    """A move ``d`` raises a level above its tangent by about ``scale * |axes @ d|^2 / 2``."""

    owner: int
    scale: float
    axes: Floats


class Gauge(Protocol):
    """Measures plans. The higher a level, the less reliable the plan."""

    size: int

    def read(self, x: Floats) -> Reading:
        """Measure one plan."""

    def bends(self, x: Floats) -> list[Bend]:
        """Guess how the levels curve near a plan."""
