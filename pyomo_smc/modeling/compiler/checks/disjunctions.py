"""Finding random Params whose current value a gdp transformation has written in as a number."""

import warnings
from collections.abc import Iterator
from typing import Any

from pyomo.common.numeric_types import value
from pyomo.core.base import Block, Constraint
from pyomo.core.expr.visitor import identify_variables

from pyomo_smc.errors import ModelError, SMCWarning
from pyomo_smc.modeling.annotations.components import declared_bounds, random_in

_CURE = (
    "Build the model again and apply gdp.bigm, with a bigM= that is large enough for every outcome."
)


def check_disjunctions(model: Any, blocks: list[Any], params: tuple[Any, ...]) -> None:
    """Refuse what gdp.hull froze, and warn of an M that may not hold for every draw."""
    random = set(map(id, params))
    pretransformed = any(
        "_pyomo_gdp_common_constraint_body" in b.local_name
        for b in blocks
        if not b.parent_component().is_indexed()
    )
    doubt, hulled = None, dict[int, Any]()
    for disjunct, made in _transformed(model, blocks):
        hull = "_pyomo_gdp_hull_" in made.name
        estimates = _record(made, "pyomo.gdp.plugins.bigm", "bigm_src")
        products = _record(made, "pyomo.gdp", "transformed_constraints")
        for row in disjunct.component_data_objects(Constraint, descend_into=Block):
            if row not in products and not pretransformed:
                continue
            if row in estimates:
                sides = zip((row.lower, row.upper), estimates[row], strict=True)
                if all(limit is None or source is not None for limit, (_, source, _) in sides):
                    continue
            own = list(identify_variables(row.body))
            parts = [row.body, *(bound for var in own for bound in (var._lb, var._ub))]
            if hull:
                # It also turns the bounds of the user's own Vars into numbers.
                parts += [bound for var in own for bound in declared_bounds(var)]
                hulled |= {id(var): var for var in own}
            # The limits stay symbolic, unless gdp.hull has turned the row into a fixed Var.
            kept = row in products and all(new.ctype is Constraint for new in products[row])
            if not (row in estimates or (hull and kept)):
                parts += [row.lower, row.upper]
            if (param := random_in(parts, random)) is None:
                continue
            if hull:
                raise ModelError(
                    f"gdp.hull has replaced random Param '{param.name}' by its current value, in "
                    f"Constraint '{row.name}' or a bound of its Vars. {_CURE}"
                )
            doubt = doubt or (
                f"A gdp transformation has relaxed Constraint '{row.name}' using the current "
                f"value of random Param '{param.name}', which may cut off solutions for its "
                f"other values. {_CURE}"
            )
    if doubt := doubt or _doubt_of_set_bounds(list(hulled.values()), params):
        warnings.warn(doubt, SMCWarning, stacklevel=4)


def _doubt_of_set_bounds(hulled: list[Any], params: tuple[Any, ...]) -> str | None:
    """Look for a bound that was set after its Var's declaration, and equals a random Param."""
    by_value = {param(exception=False): param for param in params} if hulled else {}
    for var in hulled:
        for bound, declared in zip((var._lb, var._ub), declared_bounds(var), strict=True):
            if (
                isinstance(bound, int | float)
                and bound
                and bound in by_value
                and bound != value(declared, exception=False)
            ):
                return (
                    f"A bound of Var '{var.name}' is the current value of random Param "
                    f"'{by_value[bound].name}', which gdp.hull may have frozen. {_CURE}"
                )
    return None


def _transformed(model: Any, blocks: list[Any]) -> Iterator[tuple[Any, Any]]:
    """Yield each Disjunct that was transformed, with the block that stands for it."""
    disjuncts = [block for block in blocks if block.ctype.__name__ == "Disjunct"]
    active = set(map(id, model.block_data_objects(active=True))) if disjuncts else ()
    for disjunct in disjuncts:
        if id(made := disjunct.transformation_block) in active:
            yield disjunct, made


def _record(block: Any, scope: str, name: str) -> Any:
    # Block.private_data() serves only Pyomo's own modules, and would add to the model.
    return getattr((block._private_data or {}).get(scope), name, {})
