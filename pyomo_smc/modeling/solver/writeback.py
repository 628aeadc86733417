"""Moving a decision between arrays and the model's Vars."""

import math
from typing import Any

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.errors import ModelError
from pyomo_smc.lp.linear_program import LinearProgram
from pyomo_smc.modeling.annotations.registry import registry_of, store
from pyomo_smc.modeling.compiler.compiled import Compiled

_TOLERANCE = 1e-6


def solution(
    compiled: Compiled, decision: Floats, response: Floats | None
) -> list[tuple[Any, float | None]]:
    """Pair each Var with its value, which is None where the response is missing or NaN."""
    values = np.full(len(compiled.second_vars), np.nan) if response is None else response
    later = (None if math.isnan(value) else value for value in values.tolist())
    # Helper columns have no Var. With periods, the response holds the decision too.
    return [
        *zip(compiled.first_vars, decision.tolist(), strict=compiled.horizon is None),
        *zip(compiled.second_vars, later, strict=False),
    ]


def write_back(compiled: Compiled, decision: Floats, response: Floats | None) -> None:
    """Load a decision, and the second stage's response at ``compiled.current_draw()``.

    Without a response the second-stage Vars get None. A random Param that the user gave no
    value gets its mean.
    """
    for var, value in solution(compiled, decision, response):
        if not var.fixed:
            var.set_value(value, skip_validation=True)

    model = compiled.objective.model()
    registry = registry_of(model)
    for entry in compiled.valueless():
        param = compiled.params[entry]
        # set_value would refuse the fractional mean of a Param whose domain is the integers.
        param._value = registry.filled[param] = float(compiled.distribution.mean[entry])
    store(model, registry)


def current_decision(compiled: Compiled) -> Floats:
    """Return the values now in the first-stage Vars.

    Raises
    ------
    ModelError
        If a Var has no value, or the values break a first-stage bound, domain or constraint.
    """
    stage = compiled.program.first
    decision = np.array([var.value for var in compiled.first_vars], dtype=np.float64)
    for at in np.flatnonzero(~np.isfinite(decision))[:1]:
        raise ModelError(
            f"First-stage Var '{stage.column_names[at]}' has no value. "
            "Give every first-stage Var a finite value, or solve the model first."
        )
    if breach := _breach(decision, stage.lower, stage.upper, np.abs(decision)):
        raise ModelError(
            f"First-stage Var '{stage.column_names[breach[0]]}' is {breach[1]}. "
            "Give it a value within its bounds."
        )
    whole = np.round(decision)
    for at in np.flatnonzero(stage.integer & (np.abs(decision - whole) > _TOLERANCE))[:1]:
        raise ModelError(
            f"First-stage Var '{stage.column_names[at]}' is {decision[at]:.9g}, but must be an "
            "integer. Give it a whole number."
        )
    decision = np.where(stage.integer, whole, decision)
    if breach := broken_row(stage, decision):
        raise ModelError(
            f"The values in the first-stage Vars break Constraint '{stage.row_names[breach[0]]}': "
            f"its terms in unfixed Vars add up to {breach[1]}. Give them values that satisfy it."
        )
    return decision


def broken_row(stage: LinearProgram, decision: Floats) -> tuple[int, str] | None:
    """Find a row that a decision with whole integers breaks, and say how."""
    # Whole numbers below a billion have no error, so a big M buys a row next to no slack.
    sizes = np.abs(decision)
    shares = np.select([~stage.integer, sizes > 1e9], [1.0, 1e-3], 1e-8)
    size = abs(stage.matrix) @ (sizes * shares)
    return _breach(stage.matrix @ decision, stage.row_lower, stage.row_upper, size)


def rounded(values: Floats | None, stage: LinearProgram) -> Floats | None:
    """Round the integer columns, and turn a solver's -0.0 into 0.0."""
    return None if values is None else np.where(stage.integer, np.round(values), values) + 0.0


def _breach(values: Floats, lower: Floats, upper: Floats, size: Floats) -> tuple[int, str] | None:
    """Find the first value outside its limits, and say how it stands to them."""
    slack = _TOLERANCE * np.maximum(size, 1.0)
    for at in np.flatnonzero(values < lower - slack)[:1]:
        return int(at), f"{values[at]:.9g}, below the lower bound {lower[at]:.9g}"
    for at in np.flatnonzero(values > upper + slack)[:1]:
        return int(at), f"{values[at]:.9g}, above the upper bound {upper[at]:.9g}"
    return None
