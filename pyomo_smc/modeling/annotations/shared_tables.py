"""One ``Scenarios`` table in several calls, which draw its rows independently.

That is what is meant where the calls are for different periods. Within one period, or with two
stages, the user may well have expected the same row for all.
"""

import re
from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import numpy as np

from pyomo_smc.errors import ModelError
from pyomo_smc.laws.joint.reading import Joint
from pyomo_smc.modeling.annotations.period_marks import UNCLAIMED, periods_of, placed

Entry = tuple[Any, Hashable]
"""A Param and an index."""


def shared_table_error(titles: Sequence[str], targets: Sequence[str]) -> ModelError:
    """Word the refusal of two calls, given their Params as messages name them and as code."""
    return ModelError(
        f"One Scenarios table is given to {titles[0]} and to {titles[1]} in separate calls, which "
        "would draw their rows independently. To use the same row for both, list them in one "
        f"call: smc.random_param([{', '.join(targets)}], smc.Scenarios(table)), with a column for "
        "each entry. If they are independent, give each its own copy of the table. If they are "
        "of different periods, call smc.stages and smc.stage first."
    )


def has_periods(param: Any) -> bool:
    """Tell whether ``stages`` has been called for a Param's model, or awaits a model."""
    return bool(UNCLAIMED.get()) or any(periods_of(block) for block in _blocks(param))


def has_indexed_period(entry: Entry) -> bool:
    """Tell whether an entry's period follows from its Block and its index alone."""
    param, index = entry
    indexed = index is not None or any(b.parent_component().is_indexed() for b in _blocks(param))
    return indexed and not placed(param)


def is_repeat(
    joint: Joint, entries: Sequence[Entry], other: Joint, others: Sequence[Entry]
) -> bool:
    """Tell whether two calls give the same outcomes to the same Params, at other indices."""
    names = [sorted(re.sub(r"\[.*?\]", "", p.name) for p, _ in own) for own in (entries, others)]
    return names[0] == names[1] and _same_outcomes(joint, other)


def _same_outcomes(joint: Joint, other: Joint) -> bool:
    """Tell whether two laws took the same columns from their table."""
    atoms = joint.source.atoms(0), other.source.atoms(0)
    return bool(atoms[0] and atoms[1] and np.array_equal(atoms[0].values, atoms[1].values))


def _blocks(component: Any) -> Iterator[Any]:
    while (component := component.parent_block()) is not None:
        yield component
