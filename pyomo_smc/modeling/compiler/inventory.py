"""One pass over a model and its annotations, before any expression is read."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentMap
from pyomo.core.base import Block, Constraint, Objective, Param, Piecewise, Suffix, Var
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ActiveComponent
from pyomo.core.base.matrix_constraint import MatrixConstraint

from pyomo_smc.arrays import Ints
from pyomo_smc.errors import ModelError
from pyomo_smc.laws.distribution import Distribution, Source
from pyomo_smc.laws.joint.reading import Joint
from pyomo_smc.laws.univariate.reading import Marginal
from pyomo_smc.laws.univariate.sources import merge
from pyomo_smc.listing import listed
from pyomo_smc.modeling.annotations.components import Namer, declared, members, variables
from pyomo_smc.modeling.annotations.drift import refuse_lost_marks, refuse_redeclared
from pyomo_smc.modeling.annotations.kernel_models import refuse_kernel
from pyomo_smc.modeling.annotations.period_marks import claim_periods, periods_of
from pyomo_smc.modeling.annotations.registry import Laws, Registry, Share, registries_of
from pyomo_smc.modeling.annotations.tags import staged, tag_of
from pyomo_smc.modeling.compiler.table_uses import refuse_shared_tables
from pyomo_smc.modeling.compiler.timeline import Timeline, read_timeline

_BIG_M = "Apply gdp.bigm first, with a bigM= that is large enough for every outcome"
_CURES = {
    "SOSConstraint": "Write it with binary Vars and linear constraints",
    "Disjunct": _BIG_M,
    "Disjunction": _BIG_M,
    "LogicalConstraint": "Apply the transformation core.logical_to_linear first",
}


@dataclass(frozen=True)
class Inventory:
    """What a model holds, in declaration order. The sets hold the ``id`` of Var entries.

    ``second`` is None unless ``second_stage`` was called. ``idle`` are the Vars outside the
    active blocks, which count only if an active expression uses them. ``blocks`` are all of the
    model's, active or not. With a ``timeline`` that alone knows the stages, and no Var is first.
    """

    objective: Any
    variables: list[Any]
    first: set[int]
    second: set[int] | None
    idle: set[int]
    params: tuple[Any, ...]
    laws: tuple[Marginal | Share, ...]
    distribution: Distribution
    blocks: list[Any]
    timeline: Timeline | None


def take_inventory(model: Any, namer: Namer) -> Inventory:
    """List a model's parts, and refuse one that is not annotated or cannot be read."""
    if not isinstance(model, BlockData):
        refuse_kernel(model)
        raise ModelError(
            f"Expected a Pyomo model, but got a {type(model).__name__}. Give a ConcreteModel."
        )
    if not model.parent_component().is_constructed():
        raise ModelError(f"Model '{model.name}' is abstract. Call create_instance() on it first.")
    root = model.model() or model
    components = [c for c in declared(root) if not _is_reference(c)]
    blocks = [root, *(b for c in components if isinstance(c, Block) for b in c.values())]
    # A block that was annotated before it joined the model has a registry of its own.
    registries = registries_of(reversed(blocks))
    params, laws = _random_entries(registries, components)
    stages = _stages(registries, [*components, *blocks], root)
    first = {id(v) for c in stages[True] for v in variables(c)}
    second = {id(v) for c in stages[False] for v in variables(c)}
    refuse_redeclared(blocks, components, first | second)
    refuse_lost_marks(blocks)
    strict = any(registry.strict for registry in registries)
    if not any(map(periods_of, blocks)):
        claim_periods(root, (param.parent_component() for param in params))
    timeline = read_timeline(blocks, components, first)
    if timeline is None:
        _require_annotations(staged=bool(stages[True] or strict), random=bool(params))

    active = {id(block) for block in model.block_data_objects(active=True)}
    every, idle = [], set[int]()
    for component in components:
        if id(component.parent_block()) in active:
            require_discretised(component)
        if isinstance(component, Var):
            every += (own := members(component))
            if id(component.parent_block()) not in active:
                idle.update(map(id, own))
        elif isinstance(component, ActiveComponent) and id(component.parent_block()) in active:
            require_readable(component)
    if both := first & second:
        raise ModelError(
            f"Var {listed(namer(v) for v in every if id(v) in both)} is listed in both "
            "first_stage and second_stage. List it, or the Block that holds it, in only one."
        )
    distribution = _distribution(laws, tuple(map(namer, params)))
    refuse_shared_tables(registries, params, laws, timeline)
    return Inventory(
        only_objective(model),
        every,
        set() if timeline else first,
        second if strict and not timeline else None,
        idle,
        params,
        laws,
        distribution,
        blocks,
        timeline,
    )


def _stages(registries: list[Registry], holders: list[Any], root: Any) -> dict[bool, list[Any]]:
    """Return what is listed and still on the model, under True for the first stage."""
    found = {
        True: {id(c): c for registry in registries for c in registry.first},
        False: {id(c): c for registry in registries for c in registry.second},
    }
    for holder in holders:
        for item, first in staged(holder):
            found[first][id(item)] = item
    alive = set(map(id, holders))
    return {
        first: [
            c
            for c in items.values()
            if id(c.parent_component()) in alive or (_is_reference(c) and c.model() is root)
        ]
        for first, items in found.items()
    }


def require_discretised(component: Any) -> None:
    """Refuse a derivative or an integral."""
    # A dae transformation gives these the types Var and Expression.
    if (kind := component.ctype.__name__) in ("DerivativeVar", "Integral"):
        raise ModelError(
            f"{kind} '{component.name}' is not discretised. Apply dae.finite_difference or "
            "dae.collocation to each ContinuousSet, and call smc.random_param after that."
        )


def _is_reference(component: Any) -> bool:
    return isinstance(component, Block | Var | Param) and component.is_reference()


def _require_annotations(*, staged: bool, random: bool) -> None:
    stage = "smc.first_stage(...) with the Vars that are decided now"
    law = "smc.random_param(param, law) for each uncertain Param"
    if not staged and not random:
        raise ModelError(f"The model has no annotations. Call {stage}, and {law}.")
    if not staged:
        raise ModelError(f"The model has no first-stage Var. Call {stage}.")
    if not random:
        raise ModelError(f"The model has no random Param. Call {law}.")


def require_readable(component: Any) -> None:
    """Refuse an active component that is no linear constraint."""
    if isinstance(component, MatrixConstraint) and component.active:
        raise ModelError(
            f"MatrixConstraint '{component.name}' cannot be read, as Pyomo fails to list its rows. "
            "Write them as an indexed Constraint."
        )
    if component.ctype in (Block, Constraint, Objective, Suffix) or not component.active:
        return
    if any(member.active for member in members(component)):
        if isinstance(owner := component.parent_block().parent_component(), Piecewise):
            raise ModelError(
                f"Piecewise '{owner.name}' is in SOS2 form, but only linear constraints can be "
                'solved. Declare it with pw_repn="INC", which uses binary Vars instead.'
            )
        kind = component.ctype.__name__
        cure = _CURES.get(kind, "Transform it into linear constraints")
        raise ModelError(
            f"{kind} '{component.name}' is active, but only linear constraints can be solved. "
            f"{cure}, or deactivate it."
        )


def only_objective(model: BlockData) -> Any:
    """Return the active objective, of which there must be one."""
    objectives = list(model.component_data_objects(Objective, active=True))
    if not objectives:
        raise ModelError("The model has no active objective. Add an Objective, or activate one.")
    if len(objectives) > 1:
        raise ModelError(
            f"The model has {len(objectives)} active objectives: "
            f"{listed(repr(o.name) for o in objectives)}. Deactivate all but one."
        )
    return objectives[0]


def _random_entries(
    registries: list[Registry], components: list[Any]
) -> tuple[tuple[Any, ...], tuple[Marginal | Share, ...]]:
    """List the entries as declared, so that the order of the annotations changes nothing."""
    merged = ComponentMap()
    for registry in registries:
        for param, given in registry.laws.items():
            merged.setdefault(param, {}).update(given)
    params, laws = [], []
    for param in components:
        if not isinstance(param, Param) or not ((tag := tag_of(param)) or param in merged):
            continue
        own: Laws = (tag.laws if tag else {}) | merged.get(param, {})
        if not own and param.index_set().isfinite() and len(param.index_set()):
            raise ModelError(
                f"Param '{param.name}' has lost the law that it was given on an abstract model, "
                "as its Block was copied or a Param of the same call was deleted. Call "
                "smc.random_param on it again."
            )
        indices = param.index_set() if param.index_set().isfinite() else own
        for index in indices:
            if (law := own.get(index)) is not None:
                params.append(param[index])
                laws.append(law)
    return tuple(params), tuple(laws)


def _distribution(laws: tuple[Marginal | Share, ...], names: tuple[str, ...]) -> Distribution:
    marginals: dict[int, Marginal] = {}
    joints: dict[tuple[Joint, object], Ints] = {}
    for entry, law in enumerate(laws):
        if isinstance(law, Marginal):
            marginals[entry] = law
            continue
        if (key := (law.joint, law.group)) not in joints:
            joints[key] = np.full(law.joint.source.width, -1)
        joints[key][law.position] = entry
    independent = np.array(list(marginals), dtype=np.int64)
    merged = merge(list(marginals.values()), [names[entry] for entry in marginals])
    sources: list[tuple[Source, Ints]] = [(source, independent[at]) for source, at in merged]
    for (joint, _), entries in joints.items():
        name = names[entries.max()]
        if (entries < 0).any():
            raise ModelError(
                f"The joint law of {joint.title} has lost some of its entries. "
                f"Give those that remain, such as '{name}', a new law with smc.random_param."
            )
        sources.append((joint.source, entries))
    return Distribution(names, tuple(sorted(sources, key=lambda pair: pair[1].min())))
