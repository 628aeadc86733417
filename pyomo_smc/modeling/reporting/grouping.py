"""Naming many entries by the components that they belong to."""

from collections.abc import Iterable, Sequence
from typing import Any

from pyomo_smc.listing import listed
from pyomo_smc.modeling.annotations.components import is_named_by_index

MOST_NAMES = 12


def summary(groups: dict[str, list[int]], names: Sequence[str]) -> str:
    """List the groups with their sizes. A group of one goes by that entry's name."""
    parts = (names[at[0]] if len(at) == 1 else f"{n} ({len(at):,})" for n, at in groups.items())
    return listed(parts, MOST_NAMES)


def grouped(entries: Iterable[Any]) -> dict[str, list[int]]:
    """Group positions by component, taking the like components of an indexed Block together."""
    names: dict[int, str] = {}
    groups: dict[str, list[int]] = {}
    for position, entry in enumerate(entries):
        if entry is not None:
            component = entry.parent_component()
            if id(component) not in names:
                names[id(component)] = (
                    "" if is_named_by_index(component) else _generic_name(component)
                )
            groups.setdefault(names[id(component)] or str(entry.index()), []).append(position)
    return groups


def _generic_name(component: Any) -> str:
    name, block = str(component.local_name), component.parent_block()
    while block.parent_block() is not None:
        holder = block.parent_component()
        name = f"{holder.local_name}{'[:]' if holder.is_indexed() else ''}.{name}"
        block = block.parent_block()
    return name
