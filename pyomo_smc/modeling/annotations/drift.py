"""Refusing annotations that a change to the model has left without a plain meaning."""

import warnings
from collections.abc import Iterable
from typing import Any

from pyomo.core.base import Block, Param, Var

from pyomo_smc.errors import ModelError, SMCWarning
from pyomo_smc.modeling.annotations.chance_marks import CHANCE_NAMES, chance_marks
from pyomo_smc.modeling.annotations.components import variables
from pyomo_smc.modeling.annotations.period_marks import (
    AHEAD_NAMES,
    PLACED_NAMES,
    chosen_ahead,
    placed,
)
from pyomo_smc.modeling.annotations.registry import registry_of
from pyomo_smc.modeling.annotations.tags import tag_of


def refuse_redeclared(blocks: list[Any], components: list[Any], listed: set[int]) -> None:
    """Refuse a component that took the name of an annotated one, and has no annotation itself.

    ``blocks`` start with the model. ``listed`` has the ``id`` of each Var entry with a stage.
    """
    alive = {*map(id, components), *map(id, blocks)}
    lost = {
        name if block is blocks[0] else f"{block.name}.{name}": component
        for block in blocks
        for name, component in registry_of(block).names.items()
        if id(component) not in alive
    }
    for heir in (*components, *blocks[1:]) if lost else ():
        if (old := lost.get(heir.name)) is None:
            continue
        if isinstance(old, Param):
            was_random = (tag := tag_of(old)) and (not tag.laws or any(tag.laws.values()))
            if was_random and heir.ctype is Param and heir.mutable and not tag_of(heir):
                raise ModelError(
                    f"Param '{heir.name}' was declared again after it was given a law, and the "
                    "new one has none. Call smc.random_param on it, with the law None if it is "
                    "no longer random."
                )
        elif heir.ctype in (Var, Block):
            own = set(map(id, variables(heir)))
            if own and own.isdisjoint(listed):
                raise ModelError(
                    f"{heir.ctype.__name__} '{heir.name}' was declared again after it was listed "
                    "as first stage, and the new one has no stage. List it in smc.first_stage "
                    "again, or in smc.second_stage."
                )


def refuse_lost_marks(blocks: list[Any]) -> None:
    """Refuse a component that took the name of one with a mark, and has none itself."""
    for names, marks, call in (
        (PLACED_NAMES, placed, "smc.stage"),
        (AHEAD_NAMES, chosen_ahead, "smc.stages"),
        (CHANCE_NAMES, chance_marks, "smc.chance"),
    ):
        for block in blocks:
            for name in sorted(vars(block).get(names, ())):
                if (heir := block.find_component(name)) is not None and not marks(heir):
                    raise ModelError(
                        f"'{heir.name}' was declared again after it was named in {call}, and the "
                        f"new one was not. Call {call} again."
                    )


def refuse_stray_params(constants: Iterable[Any]) -> None:
    """Refuse Param entries that were read as numbers, although they were meant to be random."""
    known: dict[int, tuple[dict[Any, Any], bool]] = {}
    orphaned = False
    for entry in constants:
        if (param := entry.parent_component()) is None:
            orphaned = True
            continue
        if id(param) not in known:
            known[id(param)] = _laws(param) if isinstance(param, Param) else ({}, False)
        laws, spanned = known[id(param)]
        if not laws:
            continue
        if laws.get(entry.index()) is not None:
            raise ModelError(
                f"The model uses random Param '{entry.name}', which is not one of its own: it "
                "belongs to another model, or was deleted or declared again. Rebuild the "
                "expressions that still hold it."
            )
        if spanned and entry.index() not in laws:
            raise ModelError(
                f"Param '{entry.name}' has no law, because its index was added after "
                f"'{param.name}' was given one. Call smc.random_param again now that the index "
                "set is complete, with the law None for entries that are not random."
            )
    if orphaned:
        warnings.warn(
            "The model uses an entry of a Param that no longer exists, which is read as a fixed "
            "number. If it should be random, rebuild the expressions that still hold it.",
            SMCWarning,
            stacklevel=4,
        )


def _laws(param: Any) -> tuple[dict[Any, Any], bool]:
    tag, model = tag_of(param), param.model()
    if tag and tag.laws:
        return tag.laws, tag.spanned
    if tag and model is None:
        return dict.fromkeys(param, True), False
    if model is None:
        return {}, False
    registry = registry_of(model)
    return (registry.settled() if tag else registry).laws.get(param, {}), False
