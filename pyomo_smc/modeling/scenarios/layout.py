"""Matching the Vars and rows of separately built models by name, and an address for each number.

A model is a matrix with a column for each Var and two for the limits. Its lines are the Vars'
lower and upper bounds, the objective, and then the constraints and named Expressions. An
expression's constant stands in the place of a lower limit. Each square in the objective or in an
Expression is a further line, with its weight in the place of an upper limit.
"""

from collections.abc import Hashable, Iterator
from itertools import chain
from numbers import Real
from typing import Any

from pyomo.core.base import Block, Var
from pyomo.core.base.component_namer import index_repr, name_repr

from pyomo_smc.errors import ModelError
from pyomo_smc.modeling.annotations.components import is_named_by_index

LOWER_BOUNDS, UPPER_BOUNDS, OBJECTIVE = range(3)
_PLAIN = frozenset({int, float, str, type(None)})

Key = tuple[Any, ...]
"""A component's name, and an index in which each object is replaced by its text.

A named Expression has a third item, as another scenario may give its name to a Constraint.
"""


class Layout:
    """The columns, which the first model fixes, and the lines, to which any model may add.

    Attributes
    ----------
    columns, lines
        The position of each key. The first three lines have keys that no component can have.
    expressions
        The lines that are named Expressions, or squares in them.
    squares
        For each line that is a square, the line that it is a term of.
    """

    def __init__(self, model: Any) -> None:
        self.columns: dict[Key, int] = {}
        self.lines: dict[Key, int] = {("", line): line for line in range(OBJECTIVE + 1)}
        self.expressions: set[int] = set()
        self.squares: dict[int, int] = {}
        self._named_by_index: set[str] = set()
        for name, component, _ in named_components(model):
            if is_named_by_index(component):
                self._named_by_index.add(name)
            if isinstance(component, Var):
                for key in keys_of(name, component):
                    self.columns[key] = len(self.columns)
        self.lower, self.upper = len(self.columns), len(self.columns) + 1
        self.width = len(self.columns) + 2

    def name(self, key: Key) -> str:
        """Return what the user calls an entry."""
        component, index, *_ = key
        if component in self._named_by_index:
            return str(index)
        return component if index is None else component + str(index_repr(index))


def named_components(
    block: Any, prefix: str = "", active: bool = True
) -> Iterator[tuple[str, Any, bool]]:
    """Yield all but references, each with its full name and whether its block is active."""
    for component in block.component_objects(descend_into=False):
        if component.is_reference():
            continue
        name = prefix + name_repr(component.local_name)
        yield name, component, active
        if isinstance(component, Block):
            for (_, index), child in zip(keys_of(name, component), entries(component), strict=True):
                inner = name if index is None else name + index_repr(index)
                yield from named_components(child, inner + ".", active and child.active)


def entries(component: Any) -> list[Any]:
    """Return a component's entries in the order of `keys_of`."""
    return list(component._data.values())


def keys_of(name: str, component: Any) -> list[Key]:
    """Return keys that are equal between builds, and keep no object of this one alive."""
    indices = list(component._data)
    kinds = set(map(type, indices))
    if kinds == {tuple}:
        kinds = set(map(type, chain.from_iterable(indices)))
    if kinds <= _PLAIN:
        return [(name, index) for index in indices]
    known: dict[int, Hashable] = {}

    def plain(part: Any) -> Hashable:
        if part.__class__ is tuple:
            return tuple([p if p.__class__ in _PLAIN else plain(p) for p in part])
        if id(part) not in known:
            known[id(part)] = _plain(part)
        return known[id(part)]

    keys: list[Key] = [(name, plain(index)) for index in indices]
    if len(set(keys)) < len(keys):
        raise ModelError(
            f"'{name}' has indices that print alike, so its entries cannot be matched by name. "
            "Give each object in its index set a text of its own, by __str__."
        )
    return keys


def _plain(part: Any) -> Hashable:
    if isinstance(part, Real):
        return int(number) if (number := float(part)).is_integer() else number
    return None if part is None else str(part)
