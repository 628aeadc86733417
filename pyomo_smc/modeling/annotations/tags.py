"""What a component carries of its annotations, so that they follow it when it is copied or moved.

A model's registry stays behind when one of its Blocks is cloned, and is overwritten by
``transfer_attributes_from``.
"""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field
from typing import Any

from pyomo.core.base.block import BlockData

from pyomo_smc.modeling.annotations.versioning import Versioned

_ATTRIBUTE = "_smc_tag"


@dataclass
class Tag(Versioned):
    """The annotations of one Var, Block or Param.

    Attributes
    ----------
    wholes, entries
        The stage, True for the first, given to the component itself and to each of its indices.
    laws
        A Param's laws by index: the same dict as in the registry. Empty while the call waits.
    spanned
        True if a law was given to all of a Param's index set, and not to entries one by one.
    bounds
        By index, a Var's bounds that were expressions when the model got its first law.
    """

    wholes: list[tuple[Any, bool]] = field(default_factory=list)
    entries: set[tuple[Hashable, bool]] = field(default_factory=set)
    laws: dict[Hashable, Any] = field(default_factory=dict)
    spanned: bool = False
    bounds: dict[Hashable, tuple[Any, Any]] = field(default_factory=dict)


def tag_of(component: Any) -> Tag | None:
    """Return a component's tag, if it has one."""
    return vars(component).get(_ATTRIBUTE)


def tagged(component: Any) -> Tag:
    """Return a component's tag, giving it one if need be."""
    tag: Tag = vars(component).setdefault(_ATTRIBUTE, Tag())
    return tag


def tag_stage(item: Any, *, first: bool) -> Any:
    """Note the stage of a Var, a Block or an entry of either, and return what holds the tag."""
    holder = item if isinstance(item, BlockData) else item.parent_component()
    tag = tagged(holder)
    if holder is not item:
        tag.entries.add((item.index(), first))
    elif not any(whole is item and stage == first for whole, stage in tag.wholes):
        tag.wholes.append((item, first))
    return holder


def staged(holder: Any) -> Iterator[tuple[Any, bool]]:
    """Yield what a component's tag puts in a stage, with True for the first."""
    if tag := tag_of(holder):
        yield from tag.wholes
        yield from ((holder[index], first) for index, first in tag.entries if index in holder)
