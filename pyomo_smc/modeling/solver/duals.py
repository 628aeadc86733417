"""Shadow prices of the first-stage constraints, for a model with a ``dual`` Suffix."""

from dataclasses import replace
from typing import Any

from pyomo.core.base.suffix import active_import_suffix_generator

from pyomo_smc.driver.answer import Answer
from pyomo_smc.modeling.compiler.compiled import Compiled


def wants_duals(model: Any) -> bool:
    """Tell whether the model has an active import Suffix named ``dual``."""
    return "dual" in dict(active_import_suffix_generator(model))


def duals_of(compiled: Compiled, answer: Answer) -> dict[Any, float]:
    """Pair each first-stage constraint with its price, if there are any."""
    if answer.prices is None:
        return {}
    return dict(zip(compiled.first_rows, answer.prices.tolist(), strict=True))


def with_note_on_duals(compiled: Compiled, answer: Answer) -> Answer:
    """Add a sentence on what the Suffix gets, or on why it gets nothing."""
    program, none = compiled.program, "The dual Suffix gets no shadow prices, because"
    if compiled.horizon is not None:
        note = (
            f"{none} with periods they differ from path to path. "
            "smc.evaluate(model, policy=..., record=[constraint]) gives them."
        )
    elif compiled.requirements:
        note = (
            f"{none} the model has chance constraints. results.smc.chance_prices has the price "
            "of their probabilities."
        )
    elif not program.first.rows:
        note = f"{none} only first-stage constraints have them, and the model has none."
    elif program.first.integer.any() or program.second.integer.any():
        note = f"{none} a model with integer Vars has none."
    elif answer.termination != "optimal":
        note = f"{none} the run did not end optimal."
    elif answer.prices is None:
        note = f"{none} the run ended before they were found. Raise its budgets."
    else:
        note = "The dual Suffix gets the shadow prices of the first-stage constraints."
        if not answer.figures.exact:
            note += " They are estimates from one sample, with no confidence interval."
    notes = (*answer.figures.notes, note)
    return replace(answer, figures=replace(answer.figures, notes=notes))


def load_duals(model: Any, duals: dict[Any, float]) -> None:
    """Fill the ``dual`` Suffix, and drop imported values that would pass for this solution's."""
    for name, suffix in active_import_suffix_generator(model):
        suffix.clear_all_values()
        if name == "dual":
            suffix.update(duals)
