"""The forms in which every public call takes components."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from typing import Any

from pyomo.core.base import BooleanVar, LogicalConstraint, Param
from pyomo.core.base.indexed_component import IndexedComponent
from pyomo.core.base.indexed_component_slice import (
    IndexedComponent_slice,
    _IndexedComponent_slice_iter,
)

from pyomo_smc.errors import ModelError
from pyomo_smc.modeling.annotations.components import binary_of, is_collection, members
from pyomo_smc.modeling.annotations.period_marks import WHOLE


@dataclass(frozen=True)
class Given:
    """One thing that a call was given. The call itself judges whether it is of the right type.

    Attributes
    ----------
    item
        A component, an entry of one, or whatever else was there.
    index
        ``WHOLE``, unless a slice named this one entry of the Param ``item``. Such an entry need
        not exist yet, and is a plain number if the Param is not mutable.
    key
        What the wildcards of its slice stand for, or its index in its Reference.
    boolean
        The BooleanVar that was given, if ``item`` is its binary Var.
    """

    item: Any
    index: Hashable = WHOLE
    key: Hashable = None
    boolean: Any = None


def unpacked(
    argument: Any,
    call: str,
    *,
    takes_vars: bool = True,
    keep_references: bool = False,
    refuse_empty_slices: bool = False,
) -> Iterator[Given]:
    """Yield what is in lists, slices and References, however they are nested.

    Parameters
    ----------
    call
        What messages call the taker.
    takes_vars
        If so, a BooleanVar stands for its binary Var, as a Disjunct's ``indicator_var`` does.
    keep_references
        If so, a Reference that is assigned to a model is yielded whole, like any component.
    """

    def walk(given: Given) -> Iterator[Given]:
        item = given.item
        if isinstance(item, IndexedComponent_slice):
            inner = _sliced(item)
            if refuse_empty_slices and not inner:
                raise ModelError(
                    f"{call} was given a slice that holds no Var, Block or mutable Param. Check "
                    "its indices. On an abstract model, name whole components or call it on the "
                    "instance."
                )
        elif is_collection(item):
            inner = [Given(member) for member in item]
        elif takes_vars and getattr(item, "ctype", None) is BooleanVar:
            inner = _binaries(item, call)
        elif _is_reference(item) and not (keep_references and _is_component(item)):
            inner = _referred(item)
        else:
            yield given
            return
        for one in inner:
            yield from walk(one)

    return walk(Given(argument))


def _is_reference(item: Any) -> bool:
    return isinstance(item, IndexedComponent) and item.is_reference()


def _is_component(reference: Any) -> bool:
    """Tell whether a Reference is on a model, and has entries of a single type."""
    return reference.parent_block() is not None and reference.ctype is not IndexedComponent


def _referred(reference: Any) -> list[Given]:
    referent = getattr(reference, "referent", None)
    if isinstance(referent, Param) and referent.is_indexed():
        referent = referent[...]
    if isinstance(referent, IndexedComponent_slice):
        return _sliced(referent)
    return [Given(item, key=key) for key, item in reference.items()]


def _sliced(entries: IndexedComponent_slice) -> list[Given]:
    """List a slice, with the entries of a Param that have no value, which iteration skips."""
    found = iter(entries)
    plain = [Given(item, key=found.get_last_index_wildcards()) for item in found]
    if plain and all(getattr(one.item, "ctype", Param) is not Param for one in plain):
        return plain
    found = _IndexedComponent_slice_iter(entries, _advance, iter_over_index=True)
    try:
        listed = [(item, found.get_last_index_wildcards()) for item in found if item is not None]
    except TypeError:  # An index set such as Any cannot be listed.
        return plain
    return [
        replace(item, key=key) if isinstance(item, Given) else Given(item, key=key)
        for item, key in listed
    ]


def _advance(generator: Any) -> Any:
    """Step through one level of a slice, naming a Param's entry without creating it."""
    item, param, index = next(generator), generator.component, generator.last_index
    if not isinstance(param, Param) or param.is_reference() or not param.is_indexed():
        return item
    return Given(param, index[0] if len(index) == 1 else index)


_advance.check_complete = lambda: None  # type: ignore[attr-defined]


def _binaries(boolean: Any, call: str) -> list[Given]:
    """Return the binary Vars of a BooleanVar. An entry that no constraint uses gets none."""
    component = boolean.parent_component()
    entries = members(boolean) if component.is_constructed() else []
    found = [Given(binary_of(entry), boolean=entry) for entry in entries]
    lacking = not component.is_constructed() or any(one.item is None for one in found)
    if lacking and not _is_transformed(component):
        raise ModelError(
            f"{call} was given BooleanVar '{boolean.name}', which has no binary Var yet. Apply the "
            "transformation core.logical_to_linear or gdp.bigm first, or give it one with "
            "associate_binary_var."
        )
    return [one for one in found if one.item is not None]


def _is_transformed(boolean: Any) -> bool:
    if not boolean.is_constructed() or (model := boolean.model()) is None:
        return False
    logic = model.component_data_objects(LogicalConstraint, active=True)
    return next(logic, None) is None and any(binary_of(one) is not None for one in members(boolean))
