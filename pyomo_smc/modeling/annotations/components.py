"""Finding and naming a model's components, without paying for ``.name`` on each entry."""

import weakref
from collections.abc import Iterable, Iterator
from typing import Any

from pyomo.common.numeric_types import native_types
from pyomo.core.base.block import Block, BlockData
from pyomo.core.base.boolean_var import BooleanVar
from pyomo.core.base.component_namer import index_repr
from pyomo.core.base.indexed_component_slice import IndexedComponent_slice
from pyomo.core.base.var import Var

from pyomo_smc.modeling.annotations.tags import tag_of, tagged

_BY_INDEX = "_smc_named_by_index"


def declared(block: BlockData) -> Iterator[Any]:
    """Yield every component below a block, active or not, depth first as declared."""
    for component in block.component_objects(descend_into=False):
        yield component
        if isinstance(component, Block) and not component.is_reference():
            for child in component.values():
                yield from declared(child)


def members(component: Any) -> list[Any]:
    """Return the entries of an indexed component, or the one that was given."""
    if not component.is_indexed():
        return [component]
    return list(component.values())


def variables(component: Any) -> Iterator[Any]:
    """Yield the entries of a Var, or of all the Vars in a Block and its BooleanVars' binaries."""
    for member in members(component):
        if isinstance(member, BlockData):
            for inner in declared(member):
                if isinstance(inner, Var):
                    yield from members(inner)
                elif isinstance(inner, BooleanVar):
                    # A transformation may have put them in another Block.
                    yield from (v for v in map(binary_of, members(inner)) if v is not None)
        else:
            yield member


def binary_of(boolean: Any) -> Any:
    """Return the binary Var of a BooleanVar's entry, or None."""
    # get_associated_binary would add a Var to the model for an entry that no constraint uses.
    link = boolean._associated_binary
    return link() if isinstance(link, weakref.ref) else None


def has_numeric_bounds(var: Any) -> bool:
    """Tell whether neither bound of a Var is an expression."""
    return var._lb.__class__ in native_types and var._ub.__class__ in native_types


def remember_bounds(model: BlockData) -> None:
    """Have the bounds that are now expressions count as declared, even if set afterwards."""
    for component in declared(model):
        if isinstance(component, Var) and not component.is_reference():
            for index, var in component._data.items():
                if not has_numeric_bounds(var):
                    tagged(component).bounds[index] = var._lb, var._ub


def declared_bounds(var: Any) -> tuple[Any, Any]:
    """Return the bounds that a Var was declared with, or else those that it has."""
    if (tag := tag_of(var.parent_component())) and var.index() in tag.bounds:
        return tag.bounds[var.index()]
    rule = var.parent_component()._rule_bounds
    try:
        lower, upper = (None, None) if rule is None else rule(var.parent_block(), var.index())
    except Exception:  # The rule is the user's, and what it reads may be gone.
        return var._lb, var._ub
    return lower, upper


def random_in(expressions: Iterable[Any], random: set[int]) -> Any:
    """Return a Param entry in the expressions whose ``id`` is in ``random``, or None."""
    stack, seen = list(expressions), set()
    while stack:
        node = stack.pop()
        if node.__class__ in native_types or id(node) in seen:
            continue
        if id(node) in random:
            return node
        seen.add(id(node))
        if hasattr(node, "is_expression_type") and node.is_expression_type():
            stack += node.args
    return None


def is_collection(item: object) -> bool:
    """Tell whether ``item`` is a list, generator or slice, and not a component itself."""
    if isinstance(item, IndexedComponent_slice):
        return True
    return hasattr(item, "__iter__") and not (hasattr(item, "ctype") or isinstance(item, str))


def name_by_index(component: Any) -> None:
    """Have results and messages call an indexed component's entries by their index alone."""
    setattr(component, _BY_INDEX, True)


def is_named_by_index(component: Any) -> bool:
    """Tell whether `name_by_index` holds. Inside a Block such names could clash, so it lapses."""
    return hasattr(component, _BY_INDEX) and component.parent_block().parent_block() is None


class Namer:
    """Gives Pyomo's names, except under `name_by_index`, remembering each component's part.

    With ``strict=True`` it makes no exception.
    """

    def __init__(self, strict: bool = False) -> None:
        self._strict = strict
        self._stems: dict[int, tuple[str, bool]] = {}
        self._parts: dict[str, str] = {}

    def __call__(self, data: Any) -> str:
        """Return the full name of a component's entry."""
        return self.entry(data.parent_component(), data._index)

    def entry(self, component: Any, index: Any) -> str:
        """Return the full name of ``component[index]``, which need not exist yet."""
        known = self._stems.get(id(component))
        if known is None:
            stem = "" if not self._strict and is_named_by_index(component) else component.name
            known = self._stems[id(component)] = stem, component.is_indexed()
        stem, indexed = known
        if not stem:
            return str(index)
        if not indexed:
            return stem
        if index.__class__ is tuple and len(index) > 1:
            parts = [str(part) if part.__class__ is int else self._part(part) for part in index]
            return f"{stem}[{','.join(parts)}]"
        return f"{stem}[{index if index.__class__ is int else self._part(index)}]"

    def _part(self, part: Any) -> str:
        if part.__class__ is not str:
            return str(index_repr((part,) if isinstance(part, tuple) else part)[1:-1])
        if part not in self._parts:
            self._parts[part] = index_repr(part)[1:-1]
        return self._parts[part]
