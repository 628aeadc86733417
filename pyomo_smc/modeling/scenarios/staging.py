"""Finding the first stage that ``from_scenarios`` was given."""

import re
from difflib import get_close_matches
from typing import Any

from pyomo.core.base import Block, Var

from pyomo_smc.errors import ModelError
from pyomo_smc.listing import listing
from pyomo_smc.modeling.annotations.calls import flattened
from pyomo_smc.modeling.annotations.components import is_named_by_index
from pyomo_smc.modeling.scenarios.layout import Layout, entries, keys_of, named_components

_MOST_COMPARED = 5000


def read_first_stage(given: Any) -> Any:
    """Return None, a function or a list of patterns, and refuse all else."""
    if given is None or (callable(given) and not hasattr(given, "ctype")):
        return given
    if isinstance(given, str):
        return [given]
    patterns = list(given) if hasattr(given, "__iter__") and not hasattr(given, "ctype") else []
    if not patterns or not all(isinstance(pattern, str) for pattern in patterns):
        raise ModelError(
            "first_stage must be a function of the model, such as lambda m: [m.capacity], or "
            'names, such as ["capacity", "build[*]"].'
        )
    return patterns


def first_components(model: Any, given: Any, layout: Layout) -> list[Any]:
    """Return the Vars, entries and Blocks that a function or patterns choose."""
    if not callable(given):
        names = _names(model, layout)
        return [item for pattern in given for item in _matches(pattern, names)]
    try:
        chosen = given(model)
    except Exception as error:
        raise ModelError(
            f"the first_stage function raised {type(error).__name__}: {error}. It is called with "
            "the model, and returns the Vars that are decided now."
        ) from error
    return list(flattened([chosen], "first_stage"))


def _names(model: Any, layout: Layout) -> list[tuple[str, Any]]:
    """List what a pattern can match: a file's columns, or else Vars, Blocks and their entries."""
    found = [(n, c) for n, c, _ in named_components(model) if isinstance(c, Var | Block)]
    columns = [(name, component) for name, component in found if is_named_by_index(component)]
    names = [] if columns else list(found)
    for name, component in columns or found:
        if component.is_indexed():
            keys = keys_of(name, component)
            names += zip(map(layout.name, keys), entries(component), strict=True)
    return names


def _matches(pattern: str, names: list[tuple[str, Any]]) -> list[Any]:
    fits = re.compile(".*".join(map(re.escape, pattern.split("*"))), re.DOTALL).fullmatch
    # Pyomo quotes some indices, which the pattern need not do.
    found = [item for name, item in names if fits(name) or fits(name.replace("'", ""))]
    # A Block stands for all its Vars, which is too much to match by accident.
    found = [item for item in found if "*" not in pattern or item.ctype is not Block]
    if not found:
        known = [name for name, _ in names[:_MOST_COMPARED]]
        near = get_close_matches(pattern, known, cutoff=0.5) or known
        raise ModelError(
            f"the first_stage pattern '{pattern}' matches no Var. Give a whole name, with * for "
            f"any text. The model has {listing(near) or 'none'}."
        )
    return found
