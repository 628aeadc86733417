"""The calls that turn a Pyomo model into a stochastic program."""

from collections.abc import Iterable, Iterator
from math import inf
from typing import Any

from pyomo.core.base.block import Block, BlockData
from pyomo.core.base.var import Var, VarData

from pyomo_smc.errors import ModelError
from pyomo_smc.laws.pickling import safe_to_pickle
from pyomo_smc.modeling.annotations.arguments import unpacked
from pyomo_smc.modeling.annotations.components import (
    declared,
    members,
    remember_bounds,
    variables,
)
from pyomo_smc.modeling.annotations.kernel_models import refuse_kernel
from pyomo_smc.modeling.annotations.period_marks import claim_periods
from pyomo_smc.modeling.annotations.registry import Registry, Request, registry_of, store
from pyomo_smc.modeling.annotations.selection import Selection, select
from pyomo_smc.modeling.annotations.tags import tag_stage, tagged


def first_stage(*components: Any) -> None:
    """Mark variables as decided now, before the random Params are known.

    Every other Var is second stage: it is chosen anew for each draw. Calls add up.

    Parameters
    ----------
    *components
        Vars or Blocks: whole, entries, slices, References or lists. A Block stands for all the
        Vars in it, and a BooleanVar for its binary Var.

    Raises
    ------
    ModelError
        If a component is none of these, or is already listed as second stage.

    Examples
    --------
    >>> import pyomo.environ as pyo
    >>> m = pyo.ConcreteModel()
    >>> m.order = pyo.Var(["bread", "milk"], domain=pyo.NonNegativeReals)
    >>> first_stage(m.order)
    """
    _list_stage(components, first=True)


def second_stage(*components: Any) -> None:
    """Mark variables as decided after the random Params are known.

    The call is optional. Once it is made, a Var in neither stage is an error, which guards
    against a forgotten first-stage Var being given perfect foresight.

    Parameters
    ----------
    *components
        Vars or Blocks: whole, entries, slices, References or lists. A Block stands for all the
        Vars in it, and a BooleanVar for its binary Var.

    Raises
    ------
    ModelError
        If a component is none of these, or is already listed as first stage.
    """
    _list_stage(components, first=False)


def random_param(
    target: Any, law: Any, clip: tuple[float | None, float | None] | None = None
) -> None:
    """Give mutable Params a probability law.

    Separate calls are independent. A later call replaces the law of the entries that it names.
    On an abstract model the law is checked when an instance is first solved or described.

    Parameters
    ----------
    target
        A mutable Param, one entry, a slice, a Reference, or a list of those. A Param stands for
        all members of its index set, in that set's order, whether or not they have values.
    law
        One of:

        - a SciPy univariate distribution or a `Discrete`, from which each entry is drawn
          independently. Array parameters follow the index order. In a frozen distribution
          such as ``stats.norm(...)``, pandas parameters are aligned by label and a zero scale
          means a constant; new-style ones such as ``stats.Normal(...)`` may discard both;
        - a dict ``{index: law}`` or a rule ``(model, *index) -> law``. As in Pyomo, a rule's
          first argument is the block that holds the Param;
        - ``scipy.stats.multivariate_normal``, which drops pandas labels and so goes by position,
          or `Scenarios`, `Correlated` or `Simulator`, for entries that are drawn jointly;
        - `Autoregressive` or `Markov`, for entries that follow each other in time;
        - None, which removes the law.
    clip
        ``(low, high)``, either of which may be None. Draws outside are moved to its ends.

    Raises
    ------
    ModelError
        If the target or the law cannot be used. The annotations are then as they were.

    Examples
    --------
    >>> import pyomo.environ as pyo
    >>> from scipy import stats
    >>> m = pyo.ConcreteModel()
    >>> m.demand = pyo.Param(["bread", "milk"], mutable=True)
    >>> random_param(m.demand, stats.norm([100, 60], 20), clip=(0, None))
    """
    selections = select(target)
    if not selections:
        raise ModelError("random_param was given an empty list or slice. Name at least one entry.")
    params = [selection.param for selection in selections]
    model = common_model(params, "random_param")
    limits = _read_clip(clip, params[0])
    registry = registry_of(model)
    abstract = not all(param.is_constructed() for param in params)
    if abstract or (registry.waiting and not model.is_constructed()):
        registry.waiting.append(Request(selections, safe_to_pickle(law), limits))
        for param in params:
            if not param.is_reference():
                tagged(param)
                registry.names[param.name] = param
    else:
        had_laws = bool(registry.laws)
        earlier = [selection for request in registry.waiting for selection in request.selections]
        registry = registry.settled()
        registry.apply(Request(selections, law, limits))
        if earlier or not had_laws:
            remember_bounds(model)
        _tag_params([*earlier, *selections], registry)
    claim_periods(model, params)
    store(model, registry)


def _tag_params(selections: list[Selection], registry: Registry) -> None:
    owners, spanning = {}, set()
    for selection in selections:
        param = selection.param
        for owner in (
            [p.parent_component() for p in param.values()] if param.is_reference() else [param]
        ):
            owners[id(owner)] = owner
            if selection.whole or selection.key is not None:
                spanning.add(id(owner))
    for key, param in owners.items():
        if param in registry.laws:
            tag, indices = tagged(param), param.index_set()
            tag.laws = registry.laws[param]
            if key in spanning and indices.isfinite() and len(tag.laws) >= len(indices):
                tag.spanned = any(tag.laws.values())
            registry.names[param.name] = param


def _list_stage(given: Iterable[Any], *, first: bool) -> None:
    call = "first_stage" if first else "second_stage"
    components = list(flattened(given, call))
    if not components:
        raise ModelError(f"{call} was given no Var. Name at least one Var or Block.")
    model = common_model(components, call)
    registry = registry_of(model)
    own, other = (registry.first, registry.second) if first else (registry.second, registry.first)
    for component in components if other else ():
        for var in variables(component) if component.parent_component().is_constructed() else ():
            if any(holder in other for holder in _holders(var)):
                raise ModelError(
                    f"Var '{var.name}' is listed in both first_stage and second_stage. "
                    "List it, or the Block that holds it, in only one."
                )
    own.update(components)
    registry.strict |= not first
    holders = (tag_stage(item, first=first) for c in components for item in _with_contents(c))
    for holder in {id(holder): holder for holder in holders}.values():
        if first and holder is not model and not holder.is_reference():
            registry.names[holder.name] = holder
    store(model, registry)


def _with_contents(component: Any) -> Iterator[Any]:
    """Yield a component, and what it now holds or refers to, which may be copied without it."""
    yield component
    if not component.parent_component().is_constructed():
        return
    if component.is_reference():
        for member in component.values():
            yield from _with_contents(member)
    elif isinstance(component, Block | BlockData):
        for block in members(component):
            yield from (inner for inner in declared(block) if isinstance(inner, Var))


def flattened(items: Iterable[Any], call: str) -> Iterator[Any]:
    """Yield the Vars and Blocks that a call was given, and refuse all else."""
    for item in (given.item for given in unpacked(items, call, keep_references=True)):
        if isinstance(item, Var | VarData | Block | BlockData):
            yield item
        else:
            refuse_kernel(item)
            what = f"'{item.name}'" if hasattr(item, "ctype") else f"a {type(item).__name__}"
            raise ModelError(
                f"{call} was given {what}, which is not a Var or a Block. Give Vars, their "
                "entries, slices or Blocks: constraints get their stage from what they contain."
            )


def _holders(data: Any) -> Iterator[Any]:
    """Yield an entry, its component, and all the blocks around it."""
    while data is not None:
        yield data
        yield data.parent_component()
        data = data.parent_block()


def common_model(components: list[Any], call: str) -> BlockData:
    """Return the one model that all the components are on."""
    models = [
        c if isinstance(c, BlockData) and c.parent_block() is None else c.model()
        for c in components
    ]
    for component, model in zip(components, models, strict=True):
        if model is None or model is not models[0]:
            raise ModelError(
                f"{call} was given '{component.name}', which is on "
                f"{'no' if model is None else 'another'} model. Give components of one model."
            )
    return models[0]


def _read_clip(clip: Any, param: Any) -> tuple[float, float]:
    try:
        low, high = (None, None) if clip is None else clip
        low, high = -inf if low is None else float(low), inf if high is None else float(high)
    except (TypeError, ValueError):
        low, high = inf, -inf
    if not (low <= high and low < inf and high > -inf):
        raise ModelError(
            f"Param '{param.name}' has clip={clip!r}. Give two numbers (low, high) with "
            "low <= high, or None for an open end, as in clip=(0, None)."
        )
    return low, high
