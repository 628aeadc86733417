"""The call that lets rows fail with a small probability."""

from collections.abc import Hashable, Iterable, Iterator
from itertools import count
from numbers import Real
from typing import Any

from pyomo.core.base.constraint import Constraint

from pyomo_smc.errors import ModelError
from pyomo_smc.listing import listed
from pyomo_smc.modeling.annotations.arguments import unpacked
from pyomo_smc.modeling.annotations.calls import common_model
from pyomo_smc.modeling.annotations.chance_marks import (
    CHANCE_NAMES,
    CHANCES,
    LAST_CHANCE,
    ChanceCall,
    chance_marks,
)
from pyomo_smc.modeling.annotations.components import declared, is_collection
from pyomo_smc.modeling.annotations.kernel_models import refuse_kernel
from pyomo_smc.modeling.annotations.period_marks import WHOLE

# It orders calls on Blocks that are joined into one model only afterwards.
_CALLS = count()

_Named = dict[int, tuple[Any, set[Hashable]]]
"""By ``id``, each Constraint of a call, with the indices that are named or ``WHOLE``."""


def chance(*constraints: Any, probability: float | None) -> None:
    """Require rows to hold all together with at least a given probability, and not always.

    Separate calls are separate requirements. Rows that hold second-stage Vars are a service
    level: they are enforced in each draw in which they can be, and dropped in the others.
    A model may have one service level.

    A later call replaces an earlier one if it names all of its rows, and takes its place
    in ``results.smc.chances``.

    Parameters
    ----------
    *constraints
        Constraints, their entries, slices, References, or lists of those.
    probability
        Above 0 and at most 1, such as 0.95. With 1 the rows must always hold, like any others.
        None removes the requirement, and the rows must then always hold too.

    Raises
    ------
    ModelError
        If an argument cannot be used, or names only some rows of an earlier call. The
        annotations are then as they were.

    Examples
    --------
    >>> import pyomo.environ as pyo
    >>> m = pyo.ConcreteModel()
    >>> m.order = pyo.Var()
    >>> m.demand = pyo.Param(mutable=True)
    >>> m.serve = pyo.Constraint(expr=m.order >= m.demand)
    >>> chance(m.serve, probability=0.95)
    """
    items = list(_flattened(constraints))
    if not items:
        raise ModelError("chance was given no Constraint. Name at least one, or an entry of one.")
    model = common_model(items, "chance")
    level = _read_probability(probability, items[0])
    named: _Named = {}
    for item in items:
        owner = item.parent_component()
        key = WHOLE if item is owner else item.index()
        named.setdefault(id(owner), (owner, set()))[1].add(key)
    replaced = _replaced_calls(model, named)

    latest = vars(model)[LAST_CHANCE] = max(next(_CALLS), vars(model).get(LAST_CHANCE, 0) + 1)
    order = min((call.order for call in replaced), default=latest)
    call = None if level is None else ChanceCall(level, order)
    names = vars(model).setdefault(CHANCE_NAMES, set())
    for owner, keys in named.values():
        marks = vars(owner).setdefault(CHANCES, {})
        if WHOLE in keys or WHOLE in marks:
            marks.clear()
        for key in {WHOLE} if WHOLE in keys else keys:
            if call is None:
                marks.pop(key, None)
            else:
                marks[key] = call
        (names.add if marks else names.discard)(owner.name)


def _flattened(items: Iterable[Any]) -> Iterator[Any]:
    """Yield the Constraints and entries in lists, slices and references, and refuse all else."""
    for given in unpacked(items, "chance", takes_vars=False):
        if getattr(given.item, "ctype", None) is not Constraint:
            refuse_kernel(given.item)
            raise ModelError(_not_a_constraint(given.item))
        yield given.item


def _not_a_constraint(item: Any) -> str:
    if hasattr(item, "is_expression_type") and not hasattr(item, "ctype"):
        return (
            "chance was given an expression. Declare it first, as in "
            "m.serve = pyo.Constraint(expr=...), and give m.serve."
        )
    what = f"'{item.name}'" if hasattr(item, "ctype") else f"a {type(item).__name__}"
    return (
        f"chance was given {what}, which is not a Constraint. Give Constraints, their entries or "
        "slices, as in smc.chance(m.serve, probability=0.95)."
    )


def _read_probability(probability: Any, constraint: Any) -> float | None:
    if probability is None:
        return None
    is_number = isinstance(probability, Real) and not isinstance(probability, bool)
    if is_number and 0 < probability <= 1:
        return float(probability)
    if is_number and 1 < probability <= 100:
        cure = f"If you mean {probability:g}%, write probability={probability / 100:g}."
    elif hasattr(probability, "ctype"):
        cure = "Give its value, and call smc.chance again when that changes."
    elif is_collection(probability):
        cure = "For a probability for each row, call smc.chance once for each."
    else:
        cure = "For 95%, write probability=0.95."
    shown = probability if is_number else getattr(probability, "name", None) or repr(probability)
    raise ModelError(
        f"chance was given probability={shown} for Constraint '{constraint.name}', but it takes "
        f"one number above 0 and at most 1. {cure}"
    )


def _replaced_calls(model: Any, named: _Named) -> set[ChanceCall]:
    """Return the earlier calls with a row among these, and refuse one that has others too."""
    replaced = {
        call
        for owner, keys in named.values()
        for call in _calls_at(chance_marks(owner), keys)
        if call is not None
    }
    for owner in declared(model) if replaced else ():
        if owner.ctype is not Constraint or not (marks := chance_marks(owner)):
            continue
        keys = named[id(owner)][1] if id(owner) in named else set()
        if WHOLE in keys:
            continue
        left = [key for key, call in marks.items() if call in replaced]
        if not owner.is_constructed():
            others = [owner] if left else []
        else:
            indices = owner.keys() if left == [WHOLE] else left
            others = [owner[index] for index in indices if index not in keys and index in owner]
        if others:
            raise ModelError(
                "chance was given only some rows of an earlier call, which also has "
                f"{listed(repr(row.name) for row in others)}. A row can be in one call only. Name "
                "them all to replace that call, or first remove it with probability=None. To put "
                "a row under two requirements, declare it twice."
            )
    return replaced


def _calls_at(marks: Any, keys: set[Hashable]) -> Iterable[ChanceCall | None]:
    return list(marks.values()) if WHOLE in keys or WHOLE in marks else map(marks.get, keys)
