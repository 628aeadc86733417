"""From the first argument of ``random_param`` to the Param entries that it means."""

from collections import Counter
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from typing import Any

from pyomo.core.base.param import Param, ParamData

from pyomo_smc.errors import ModelError
from pyomo_smc.laws.entries import Entries
from pyomo_smc.listing import listed
from pyomo_smc.modeling.annotations.arguments import unpacked
from pyomo_smc.modeling.annotations.components import Namer
from pyomo_smc.modeling.annotations.kernel_models import refuse_kernel
from pyomo_smc.modeling.annotations.period_marks import WHOLE

_OR_BUILD = (
    "Or leave the model as it is, and give the function that builds it to "
    "smc.from_scenarios(build, scenarios, first_stage)."
)


@dataclass(frozen=True)
class Selection:
    """A whole Param, or its entry at ``index``, which a slice's wildcards know as ``key``."""

    param: Any
    whole: bool
    index: Hashable = None
    key: Hashable = None

    @property
    def code(self) -> str:
        """The selection as the user would type it, for a model called ``m``."""
        return f"m.{self.param.name}" + ("" if self.index is None else f"[{self.index!r}]")


@dataclass(frozen=True)
class Member:
    """One entry of a Param, with the arguments that a rule is called with for it."""

    param: Any
    index: Hashable
    arguments: tuple[Any, ...]
    key: Hashable


def select(target: Any) -> list[Selection]:
    """List what ``random_param`` was given, and refuse all but a model's mutable Params."""
    selections = []
    for given in unpacked(target, "random_param", takes_vars=False, keep_references=True):
        selection = replace(_checked(given.item), key=given.key)
        entry = replace(selection, whole=False, index=given.index)
        selections.append(selection if given.index == WHOLE else entry)
    return selections


def _checked(item: Any) -> Selection:
    if not isinstance(item, Param | ParamData):
        if isinstance(item, int | float):
            raise ModelError(
                f"random_param was given the number {item}, which is what an entry of a Param "
                "that is not mutable turns into. Declare it with Param(..., mutable=True). "
                f"{_OR_BUILD}"
            )
        refuse_kernel(item)
        what = f"'{item.name}'" if hasattr(item, "ctype") else f"a {type(item).__name__}"
        raise ModelError(
            f"random_param was given {what}, which is not a Param. Give a mutable Param, one of "
            "its entries, a slice, or a list of those."
        )
    param = item.parent_component()
    if param is None or param.parent_block() is None:
        raise ModelError("random_param was given a Param that is on no model. Add it to one first.")
    for owner in [p.parent_component() for p in item.values()] if item.is_reference() else [param]:
        if not owner.mutable:
            raise ModelError(
                f"Param '{owner.name}' is not mutable, so Pyomo has already replaced it by its "
                "value in every constraint. Declare it with Param(..., mutable=True). "
                f"{_OR_BUILD}"
            )
    if item is param:
        return Selection(param, whole=item.is_indexed())
    return Selection(param, whole=False, index=item.index())


def expand(selections: list[Selection], clip: tuple[float, float]) -> tuple[list[Member], Entries]:
    """List the entries of constructed selections, in order, and describe them for a law."""
    members = [member for selection in selections for member in _members(selection)]
    namer = Namer()
    names = [namer.entry(member.param, member.index) for member in members]
    if len(set(names)) < len(names):
        twice = [name for name, count in Counter(names).items() if count > 1]
        raise ModelError(f"random_param names {listed(twice)} twice in one call. Name each once.")
    counts = Counter(id(member.param) for member in members)
    labels = []
    for member in members:
        own = [label for label in (member.index, member.key) if label is not None]
        if counts[id(member.param)] == 1:
            own += [member.param.name, member.param.local_name]
        labels.append(tuple(own))

    spanned = [s.param for s in selections if s.whole or s.key is not None]
    # Pyomo calls a product with a range unordered, though each of its factors is ordered.
    sets = (part for param in spanned if param.is_indexed() for part in param.index_set().subsets())
    ordered = all(part.isordered() for part in sets)
    shape = None
    if len(selections) == 1 and selections[0].whole:
        factors = list(selections[0].param.index_set().subsets())
        shape = tuple(len(factor) for factor in factors) if len(factors) > 1 else None
    parts = [s.param.name if s.whole else namer.entry(s.param, s.index) for s in selections]
    title = f"Param{'s' if len(parts) > 1 else ''} {listed(map(repr, parts))}"
    return members, Entries(title, names, labels, ordered, shape, clip)


def _members(selection: Selection) -> Iterator[Member]:
    param, block = selection.param, selection.param.parent_block()
    if not selection.whole:
        yield Member(param, selection.index, (block, *_parts(selection.index)), selection.key)
    elif param.is_reference():
        for key, data in param.items():
            yield Member(data.parent_component(), data.index(), (block, *_parts(key)), key)
    elif param.index_set().isfinite():
        for index in param.index_set():
            yield Member(param, index, (block, *_parts(index)), None)
    else:
        raise ModelError(
            f"Param '{param.name}' has an infinite index set. Give random_param a list of its "
            "entries, or index it by a finite Set."
        )


def _parts(index: Hashable) -> tuple[Hashable, ...]:
    if index is None:
        return ()
    return index if isinstance(index, tuple) else (index,)
