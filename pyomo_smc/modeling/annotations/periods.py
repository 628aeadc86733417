"""The calls that give a model more than two stages."""

from collections import Counter
from collections.abc import Hashable, Iterable, Iterator
from typing import Any

from pyomo.core.base.block import Block, BlockData
from pyomo.core.base.param import Param, ParamData
from pyomo.core.base.set import RangeSet, Set, SetData
from pyomo.core.base.var import Var, VarData

from pyomo_smc.errors import ModelError
from pyomo_smc.modeling.annotations.arguments import unpacked
from pyomo_smc.modeling.annotations.calls import common_model
from pyomo_smc.modeling.annotations.components import is_collection
from pyomo_smc.modeling.annotations.kernel_models import refuse_kernel
from pyomo_smc.modeling.annotations.period_marks import (
    AHEAD,
    AHEAD_NAMES,
    PERIODS,
    PLACED,
    PLACED_NAMES,
    UNCLAIMED,
    WHOLE,
    claim_periods,
    placed,
)
from pyomo_smc.modeling.annotations.registry import registry_of, store

_IN_ORDER = "Give an ordered Set of the model, or a list, with the periods in their order."


def stages(periods: Any, ahead: Any = ()) -> None:
    """Make a model multistage: in each period its random Params are seen, and its Vars chosen.

    Each Var, Block and random Param that is indexed by ``periods``, or by a Set declared
    ``within`` it, belongs to the period of its index. A later call replaces this one.

    Parameters
    ----------
    periods
        An ordered Set, or a list. A list stands for the index Set with just those members.
        It names no model, so without ``ahead`` it goes to the next one that uses its periods.
    ahead
        Vars or Blocks that are chosen before their period's Params are seen, in any form that
        `first_stage` takes.

    Raises
    ------
    ModelError
        If an argument cannot be used. The annotations are then as they were.

    Examples
    --------
    >>> import pyomo.environ as pyo
    >>> m = pyo.ConcreteModel()
    >>> m.months = pyo.RangeSet(12)
    >>> m.order = pyo.Var(m.months, domain=pyo.NonNegativeReals)
    >>> stages(m.months, ahead=[m.order])
    """
    periods = _read_periods(periods)
    early = list(_places([ahead], "ahead="))
    for holder, _ in early:
        if isinstance(holder, Param):
            raise ModelError(
                f"ahead= was given Param '{holder.name}', but takes Vars and Blocks. To have a "
                "Param seen earlier, put it in an earlier period with smc.stage."
            )
    if isinstance(periods, tuple) and not early:
        UNCLAIMED.set(periods)
        return
    known = [] if isinstance(periods, tuple) else [periods]
    model = common_model([*known, *(holder for holder, _ in early)], "stages")
    for holder in _holders(model):
        vars(holder).pop(AHEAD, None)
    for holder, index in early:
        vars(holder).setdefault(AHEAD, set()).add(index)
    vars(model).update({PERIODS: [periods], AHEAD_NAMES: _component_names(early)})
    UNCLAIMED.set(())
    store(model, registry_of(model))


def stage(period: Hashable, *components: Any) -> None:
    """Put components in one of the periods of `stages`, whatever their index says.

    Parameters
    ----------
    period
        One of the periods.
    *components
        Vars, Blocks or random Params: whole, entries, slices, References or lists.

    Raises
    ------
    ModelError
        If a component is none of these, or was put in another period before.

    Examples
    --------
    >>> import pyomo.environ as pyo
    >>> m = pyo.ConcreteModel()
    >>> m.months = pyo.RangeSet(12)
    >>> m.salvage = pyo.Var(domain=pyo.NonNegativeReals)
    >>> stages(m.months)
    >>> stage(12, m.salvage)
    """
    if hasattr(period, "ctype") or not isinstance(period, Hashable):
        raise ModelError(
            f"stage was given {_named(period)} as its period. Give one period first, and then "
            "its components, as in smc.stage(3, m.x)."
        )
    places = list(_places(components, "stage"))
    if not places:
        raise ModelError("stage was given no component. Name at least one Var, Block or Param.")
    model = common_model([holder for holder, _ in places], "stage")
    for holder, index in places:
        if (before := placed(holder).get(index, period)) != period:
            name = holder.name + ("" if index == WHOLE else f"[{index!r}]")
            raise ModelError(
                f"'{name}' is put in two periods, {before!r} and {period!r}. Name it in only one "
                "call of smc.stage."
            )
    for holder, index in places:
        vars(holder).setdefault(PLACED, {})[index] = period
    vars(model).setdefault(PLACED_NAMES, set()).update(_component_names(places))
    claim_periods(model, [places[0][0]])
    store(model, registry_of(model))


def _read_periods(periods: Any) -> Any:
    if isinstance(periods, Set | RangeSet | SetData):
        if periods.is_indexed():
            raise ModelError(f"stages was given the indexed Set '{periods.name}'. {_IN_ORDER}")
        if periods.parent_component().is_constructed() and not periods.isordered():
            raise ModelError(f"Set '{periods.name}' has no order, or no end. {_IN_ORDER}")
        loose = periods.model() is None and periods.parent_component().is_constructed()
        return _read_periods(list(periods)) if loose else periods
    if not is_collection(periods) or isinstance(periods, set | frozenset):
        raise ModelError(f"stages was given {_named(periods)} as its periods. {_IN_ORDER}")
    labels = tuple(periods)
    if not labels:
        raise ModelError(f"stages was given no periods. {_IN_ORDER}")
    for label in labels:
        if hasattr(label, "ctype") or not isinstance(label, Hashable):
            raise ModelError(f"stages was given {_named(label)} as a period. {_IN_ORDER}")
    label, count = Counter(labels).most_common(1)[0]
    if count > 1:
        raise ModelError(f"stages was given the period {label!r} twice. {_IN_ORDER}")
    return labels


def _places(items: Iterable[Any], call: str) -> Iterator[tuple[Any, Hashable]]:
    """Yield what is to hold each mark, and the index in it."""
    for given in unpacked(items, call, refuse_empty_slices=True):
        item = given.item
        if isinstance(item, Var | Block | BlockData) or (
            isinstance(item, Param) and (item.mutable or given.index == WHOLE)
        ):
            yield item, given.index
        elif isinstance(item, VarData | ParamData):
            yield item.parent_component(), item.index()
        else:
            refuse_kernel(item)
            what = f"{_named(item)}, which is" if given.key is None else "a slice that holds"
            raise ModelError(
                f"{call} was given {what} no Var, Block or mutable Param. Constraints get their "
                "period from what they contain."
            )


def _component_names(places: list[tuple[Any, Hashable]]) -> set[str]:
    holders = {id(holder): holder for holder, _ in places}.values()
    return {holder.name for holder in holders if holder.parent_component() is holder}


def _holders(block: BlockData) -> Iterator[Any]:
    yield block
    for component in block.component_objects(descend_into=False):
        yield component
        if isinstance(component, Block) and not component.is_reference():
            # An abstract Block cannot list its members.
            for child in component._data.values():
                yield from _holders(child)


def _named(item: Any) -> str:
    return f"'{item.name}'" if hasattr(item, "ctype") else f"a {type(item).__name__}"
