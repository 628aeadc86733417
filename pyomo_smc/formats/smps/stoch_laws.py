"""What a stoch file says."""

from dataclasses import dataclass, field

from pyomo_smc.arrays import Floats
from pyomo_smc.formats.smps.positions import Position


@dataclass(frozen=True)
class FiniteLaw:
    """The values of some positions, with a row for each outcome."""

    positions: list[Position]
    values: Floats
    probabilities: Floats


@dataclass(frozen=True)
class ContinuousLaw:
    """A position that holds ``offset + factor * draw``, for a named law with SciPy's arguments."""

    position: Position
    law: str
    arguments: tuple[float, ...]
    offset: float
    factor: float


@dataclass(frozen=True)
class Laws:
    """Independent laws, no two of which share a position.

    Attributes
    ----------
    seen, certain
        With more than two periods: the period in which each law's positions are seen, and the
        numbers that the file gives alike in every outcome, which are then in no law.
    """

    finite: list[FiniteLaw]
    continuous: list[ContinuousLaw]
    seen: dict[Position, int] = field(default_factory=dict)
    certain: dict[Position, float] = field(default_factory=dict)
