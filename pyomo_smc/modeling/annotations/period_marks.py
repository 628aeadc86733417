"""What ``stages`` and ``stage`` leave on a model.

A mark lies on the component that it is about, so that it follows a Block that is copied or moved.
"""

from collections.abc import Hashable, Iterable, Mapping
from contextvars import ContextVar
from typing import Any

WHOLE = ()
"""Stands in a mark, in the place of an index, for all of a component."""

PERIODS, PLACED, AHEAD = "_smc_periods", "_smc_placed", "_smc_ahead"
PLACED_NAMES, AHEAD_NAMES = "_smc_placed_names", "_smc_ahead_names"
"""On a model: the names of the components with each mark, to notice one that is declared again."""

UNCLAIMED: ContextVar[tuple[Hashable, ...]] = ContextVar("unclaimed", default=())
"""A list of periods that came with no component, and so has yet to find its model."""


def periods_of(block: Any) -> list[Any]:
    """Return the Set or tuple that ``stages`` was given for a block, in a list of one or none."""
    return list(vars(block).get(PERIODS, ()))


def placed(holder: Any) -> Mapping[Hashable, Hashable]:
    """Return the periods that ``stage`` gave to a component or a block, by index."""
    marks: Mapping[Hashable, Hashable] = vars(holder).get(PLACED, {})
    return marks


def chosen_ahead(holder: Any) -> set[Hashable]:
    """Return the indices of a component or a block that are listed in ``ahead``."""
    marks: set[Hashable] = vars(holder).get(AHEAD, set())
    return marks


def claim_periods(model: Any, components: Iterable[Any]) -> None:
    """Give a model the unclaimed periods, if one of these components lies in one of them."""
    if (labels := UNCLAIMED.get()) and any(_lies_in(c, labels) for c in components):
        vars(model)[PERIODS] = [labels]
        UNCLAIMED.set(())


def has_members(indices: Any, labels: tuple[Hashable, ...]) -> bool:
    """Tell whether a Set holds these periods and nothing else."""
    if not (indices.parent_component().is_constructed() and indices.isfinite()):
        return False
    return len(indices) == len(labels) and all(label in indices for label in labels)


def _lies_in(item: Any, labels: tuple[Hashable, ...]) -> bool:
    while item is not None:
        component = item.parent_component()
        if any(p in labels for holder in (item, component) for p in placed(holder).values()):
            return True
        factors = component.index_set().subsets() if component.is_indexed() else ()
        if any(has_members(factor, labels) for factor in factors):
            return True
        item = item.parent_block()
    return False
