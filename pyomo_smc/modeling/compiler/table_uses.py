"""Refusing a ``Scenarios`` table that is drawn twice in one period, now that periods are known."""

from collections.abc import Hashable, Sequence
from typing import Any

from pyomo_smc.errors import ModelError
from pyomo_smc.laws.scenario_files.reader import Origin
from pyomo_smc.laws.univariate.reading import Marginal
from pyomo_smc.modeling.annotations.registry import Registry, Share
from pyomo_smc.modeling.annotations.shared_tables import shared_table_error
from pyomo_smc.modeling.compiler.timeline import Timeline


def refuse_shared_tables(
    registries: Sequence[Registry],
    params: Sequence[Any],
    laws: Sequence[Marginal | Share],
    timeline: Timeline | None,
) -> None:
    """Refuse two calls, or a Block and its clone. With two stages all is one period.

    Blocks that were annotated apart, and joined afterwards, may share a table.
    """
    owner = {joint: id(registry) for registry in registries for joint in registry.tables}
    code = {joint: own for registry in registries for joint, own in registry.tables.items()}
    uses: dict[Hashable, tuple[Share, Any]] = {}
    for param, law in zip(params, laws, strict=True):
        if not isinstance(law, Share) or (table := (joint := law.joint).table) is None:
            continue
        source = table if isinstance(table, Origin) else id(table)
        key = owner.get(joint, joint), source, timeline.stage(param) if timeline else 0
        first, earlier = uses.setdefault(key, (law, param))
        if (other := first.joint) is not joint:
            raise shared_table_error((other.title, joint.title), (code[other], code[joint]))
        if first.group != law.group:
            raise ModelError(
                f"Params '{earlier.name}' and '{param.name}' have one Scenarios table, as a Block "
                "was cloned. To use the same row for both, list them in one call of "
                "smc.random_param. If they are independent, give the clone its own copy of the "
                "table."
            )
