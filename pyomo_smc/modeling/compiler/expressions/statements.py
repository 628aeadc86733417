"""What a constraint or an objective states, however Pyomo stores it."""

from threading import Lock
from typing import Any

from pyomo.core.base.constraint import ConstraintData
from pyomo.core.expr.relational_expr import RangedExpression
from pyomo.core.expr.template_expr import resolve_template

# Pyomo resolves all templates with one visitor, and a template's placeholders are shared.
_RESOLVING = Lock()


def objective_expression(objective: Any) -> Any:
    """Return an objective's expression."""
    return _resolved(objective) if hasattr(objective, "template_expr") else objective.expr


def bounded_expression(constraint: Any) -> tuple[Any, Any, Any]:
    """Return a constraint's lower limit, body and upper limit. What is absent is None."""
    if constraint.__class__ is not ConstraintData and hasattr(constraint, "template_expr"):
        constraint = ConstraintData(_resolved(constraint))
    # Pyomo would search a range's limits for Vars, visiting a shared term at each use.
    ranged = constraint._expr.__class__ is RangedExpression
    lower, body, upper = constraint._expr.args if ranged else constraint.to_bounded_expression()
    return lower, body, upper


def _resolved(data: Any) -> Any:
    """Fill in a template. ``.expr`` would change the model, and run a rule that may be stale."""
    template, placeholders = data.template_expr()
    index = data.index()
    parts = (index,) if len(placeholders) == 1 else index if placeholders else ()
    with _RESOLVING:
        try:
            for placeholder, part in zip(placeholders, parts, strict=True):
                placeholder.set_value(part)
            return resolve_template(template)
        finally:
            for placeholder in placeholders:
                placeholder.set_value()
