"""What ``chance`` leaves on a model.

A mark lies on the Constraint that it is about, so that it follows a Block that is copied or moved.
"""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

from pyomo_smc.modeling.annotations.period_marks import WHOLE
from pyomo_smc.modeling.annotations.versioning import Versioned

CHANCES = "_smc_chances"
CHANCE_NAMES = "_smc_chance_names"
"""On a model: the names of the marked Constraints, to notice one that is declared again."""
LAST_CHANCE = "_smc_last_chance"
"""On a model: the ``order`` of its latest call."""


@dataclass(eq=False)
class ChanceCall(Versioned):
    """One call of ``chance``, which all its rows share. A cloned Block gets a copy of its own."""

    probability: float = 1.0
    order: int = 0


def chance_marks(constraint: Any) -> Mapping[Hashable, ChanceCall]:
    """Return the calls that name a Constraint, by index, or under ``WHOLE`` alone."""
    marks: Mapping[Hashable, ChanceCall] = vars(constraint).get(CHANCES, {})
    return marks


def call_of(row: Any) -> ChanceCall | None:
    """Return the call that a Constraint's entry belongs to."""
    marks = chance_marks(row.parent_component())
    return marks.get(WHOLE) or marks.get(row.index())
