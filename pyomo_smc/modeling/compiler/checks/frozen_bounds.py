"""Finding bounds that a transformation has computed from the current values of random Params.

A Var remembers the bounds that it was declared with, so a change can be seen. The user may have
made it, so it is reported only with a sign that a transformation did.
"""

import warnings
from collections.abc import Callable, Iterator
from math import inf, isclose
from typing import Any

import numpy as np
from pyomo.common.numeric_types import value
from pyomo.core.base import Constraint
from pyomo.core.expr.visitor import identify_variables, replace_expressions
from scipy import sparse

from pyomo_smc.arrays import Bools, Floats
from pyomo_smc.errors import ModelError, SMCWarning
from pyomo_smc.modeling.annotations.components import (
    declared_bounds,
    has_numeric_bounds,
    is_named_by_index,
    random_in,
)
from pyomo_smc.modeling.annotations.tags import tag_of
from pyomo_smc.modeling.compiler.expressions.algebra import UnreadableError
from pyomo_smc.modeling.compiler.expressions.statements import bounded_expression
from pyomo_smc.problem.intervals import activities, extreme_terms
from pyomo_smc.problem.program import Program

# fbbt stops once a pass gains less than this.
_TOLERANCE = 1e-4
_SIDES = ("lower", "upper")
_AS_CONSTRAINT = "or write the bound as a Constraint"


def check_scaling(blocks: list[Any], random: set[int]) -> None:
    """Refuse a random bound that core.scale_model, which evaluates every bound, has frozen."""
    doubt = None
    for block in blocks:
        for var, factor in vars(block).get("component_scaling_factor_map", {}).items():
            if (
                not var.is_variable_type()
                or var.parent_block() is None
                or not has_numeric_bounds(var)
            ):
                continue
            declared = declared_bounds(var)
            if (param := random_in(declared, random)) is not None:
                raise ModelError(
                    f"core.scale_model has replaced random Param '{param.name}' by its current "
                    f"value in a bound of Var '{var.name}'. Leave the scaling to the solver, "
                    f"which does its own, {_AS_CONSTRAINT}."
                )
            now = sorted(bound / factor for bound in _ends(var, (var._lb, var._ub)))
            if not all(map(_close, now, _ends(var, declared))):
                doubt = doubt or var
    if doubt is not None:
        warnings.warn(
            f"core.scale_model has evaluated the bounds that were set on Var '{doubt.name}', so a "
            "random Param in them is now a fixed number. Leave the scaling to the solver, which "
            f"does its own, {_AS_CONSTRAINT}.",
            SMCWarning,
            stacklevel=4,
        )


def check_deactivated(model: Any, random: set[int]) -> None:
    """Warn of a random constraint on one Var that a presolve has replaced by a numeric bound."""
    for block in model.block_data_objects(active=True):
        for component in block.component_objects(Constraint, descend_into=False):
            for row in component.values():
                if not row.active and (var := _replacing_var(row, random)) is not None:
                    warnings.warn(
                        f"Random Constraint '{row.name}' is deactivated, and a bound of Var "
                        f"'{var.name}' stands for it at the Params' current values, as after fbbt "
                        "or a presolve. Build the model again without that step.",
                        SMCWarning,
                        stacklevel=4,
                    )
                    return


def _replacing_var(row: Any, random: set[int]) -> Any:
    """Return the only free Var of a random row, if a changed bound of it meets the row's limit."""
    try:
        lower, body, upper = bounded_expression(row)
        (var,) = identify_variables(body, include_fixed=False)
        if random_in([lower, body, upper], random) is None:
            return None
        reached = [
            value(replace_expressions(body, {id(var): bound}), exception=False)
            for side, bound in enumerate(var.bounds)
            if bound is not None and _was_changed(var, side)
        ]
        limits = [value(limit, exception=False) for limit in (lower, upper) if limit is not None]
        met = any(isclose(a, b, abs_tol=1e-7) for a in reached for b in limits)
    except (ArithmeticError, AttributeError, TypeError, UnreadableError, ValueError):
        # An inactive row need not be readable.
        return None
    return var if met else None


def check_tightening(
    program: Program,
    variables: tuple[Any, ...],
    params: tuple[Any, ...],
    current: Floats,
    trials: Callable[[], Floats],
) -> None:
    """Warn of a bound that follows from the Params' ``current`` values, as fbbt leaves them.

    ``variables`` are those of both stages' columns, and ``trials`` gives other draws as columns.
    """
    random, names = set(map(id, params)), {param.parent_component().local_name for param in params}
    bounds, implied = _implied(program, current)
    tight = _near(bounds, implied)[:, : len(variables)]

    def warn(var: Any, side: int, cause: str) -> None:
        warnings.warn(
            f"The {_SIDES[side]} bound of Var '{var.name}' is now the number "
            f"{var.bounds[side]:g}, {cause}. That is what fbbt, core.relax_integer_vars and "
            "value(p) leave behind, and it may be wrong for other draws. Build the model again "
            "without them, or declare the Var with this bound if it is meant.",
            SMCWarning,
            stacklevel=5,
        )

    for column, var in _perhaps_declared_random(variables, names, random):
        for side, bound in enumerate(declared := declared_bounds(var)):
            if (param := random_in([bound], random)) is not None and (
                tight[side, column]
                or _close(_ends(var, declared)[side], _ends(var, var.bounds)[side])
            ):
                warn(var, side, f"in place of random Param '{param.name}'")
                return

    # A lower bound of zero is too common to be a sign.
    tight[0] &= bounds[0, : len(variables)] != 0
    suspects = [(s, c) for s, c in np.argwhere(tight).tolist() if _was_changed(variables[c], s)]
    if not suspects:
        return
    loose = np.zeros_like(bounds, dtype=bool)
    for draw in trials().T:
        other = _implied(program, draw, settled=False)[1]
        loose |= np.stack([other[0] < bounds[0], other[1] > bounds[1]]) & ~_near(bounds, other)
    for side, column in suspects:
        if loose[side, column]:
            warn(
                variables[column],
                side,
                "just what the constraints imply at the random Params' current values",
            )
            return


def _perhaps_declared_random(
    variables: tuple[Any, ...], names: set[str], random: set[int]
) -> Iterator[tuple[int, Any]]:
    """Yield the Vars with numeric bounds whose declaration may name a random Param.

    This spares most models a second call of their rules.
    """
    known: dict[int, bool] = {}
    for column, var in enumerate(variables):
        component = var.parent_component()
        if (may := known.get(id(component))) is None:
            rule = component._rule_bounds
            function = getattr(getattr(rule, "_initializer", None), "_fcn", None)
            if (tag := tag_of(component)) and tag.bounds:
                may = True
            elif (code := getattr(function, "__code__", None)) is not None:
                may = not names.isdisjoint(code.co_names + code.co_freevars + code.co_varnames)
            elif rule is not None and rule.constant():
                may = random_in(declared_bounds(var), random) is not None
            else:
                may = rule is not None
            known[id(component)] = may
        if may and has_numeric_bounds(var):
            yield column, var


def _was_changed(var: Any, side: int) -> bool:
    """Tell whether a free Var, not one from a file, has a number in place of its declared bound."""
    if var.fixed or not has_numeric_bounds(var):
        return False
    now, declared = (var._lb, var._ub), declared_bounds(var)
    if now[side] is declared[side] or is_named_by_index(var.parent_component()):
        return False
    return not _close(_ends(var, now)[side], _ends(var, declared)[side])


def _ends(var: Any, bounds: tuple[Any, Any]) -> tuple[float, float]:
    """Return the current values of two bounds, within the Var's domain."""
    lows, highs = (
        [number for end in pair if (number := value(end, exception=False)) is not None]
        for pair in zip(bounds, var.domain.bounds(), strict=True)
    )
    return max(lows, default=-inf), min(highs, default=inf)


def _close(a: float, b: float) -> bool:
    return isclose(a, b, rel_tol=1e-12)


def _near(a: Floats, b: Floats) -> Bools:
    with np.errstate(invalid="ignore"):
        return np.isfinite(a) & (np.abs(a - b) <= _TOLERANCE * np.abs(a))


@np.errstate(all="ignore")
def _implied(program: Program, draw: Floats, settled: bool = True) -> tuple[Floats, Floats]:
    """Return each column's two bounds at a draw, and the tightest that a single row implies.

    With ``settled``, a row that could still tighten a bound is left out: fbbt has not seen it.
    """
    first = program.first
    second, T = program.recourse.realised(program.slots.formulas(draw[:, None])[:, 0])
    matrix = sparse.block_array([[first.matrix, None], [T, second.matrix]], format="coo")
    matrix.eliminate_zeros()
    row, column, a = matrix.row, matrix.col, matrix.data
    bounds = np.hstack([[stage.lower, stage.upper] for stage in (first, second)])
    limits = np.hstack([[stage.row_lower, stage.row_upper] for stage in (first, second)])
    own = bounds[:, column]
    least, greatest = activities(row, extreme_terms(a, own, own[::-1]), matrix.shape[0])
    ends = np.stack([greatest.remainders(limits[0]), least.remainders(limits[1])]) / a
    ends = np.where(a > 0, ends, ends[::-1])
    whole = np.concatenate([first.integer, second.integer])[column]
    ends = np.where(whole, [np.ceil(ends[0] - _TOLERANCE), np.floor(ends[1] + _TOLERANCE)], ends)
    if settled:
        gains = np.stack([ends[0] > own[0], ends[1] < own[1]]) & ~_near(own, ends)
        seen = np.bincount(row, gains.any(axis=0))[row] == 0
        column, ends = column[seen], ends[:, seen]
    implied = np.full_like(bounds, [[-inf], [inf]])
    np.fmax.at(implied[0], column, ends[0])
    np.fmin.at(implied[1], column, ends[1])
    return bounds, implied
