"""The NumPy counterparts of Pyomo's nonlinear and logical operators."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
from pyomo.core.expr import logical_expr, numeric_expr, relational_expr

from pyomo_smc.modeling.compiler.expressions.algebra import Algebra, Number

_UNARY: dict[str, Callable[..., Any]] = {
    name: getattr(np, name.replace("a", "arc", 1) if name[0] == "a" and name != "abs" else name)
    for name in (
        *("abs", "ceil", "floor", "exp", "log", "log10", "sqrt"),
        *("sin", "cos", "tan", "sinh", "cosh", "tanh"),
        *("asin", "acos", "atan", "asinh", "acosh", "atanh"),
    )
}
_FOLDED: dict[type, Callable[..., Any]] = {
    numeric_expr.PowExpression: np.power,
    numeric_expr.MaxExpression: np.maximum,
    numeric_expr.MinExpression: np.minimum,
    relational_expr.EqualityExpression: np.equal,
    relational_expr.NotEqualExpression: np.not_equal,
    logical_expr.AndExpression: np.logical_and,
    logical_expr.OrExpression: np.logical_or,
    logical_expr.XorExpression: np.logical_xor,
}


def applied(node: Any, arguments: list[Number], algebra: Algebra) -> Number | None:
    """Apply a node's operator to numbers. Return None if NumPy has no counterpart."""

    def below(strict: bool, left: Number, right: Number) -> Number:
        return algebra.call(np.less if strict else np.less_equal, left, right)

    if isinstance(node, numeric_expr.UnaryFunctionExpression) and node.getname() in _UNARY:
        return algebra.call(_UNARY[node.getname()], *arguments)
    if isinstance(node, relational_expr.InequalityExpression):
        return below(node.strict, *arguments)
    if isinstance(node, relational_expr.RangedExpression):
        left, right = below(node.strict[0], *arguments[:2]), below(node.strict[1], *arguments[1:])
        return algebra.product(left, right)
    if isinstance(node, logical_expr.NotExpression):
        return algebra.call(np.logical_not, *arguments)
    for kind in type(node).__mro__:
        if kind in _FOLDED:
            return reduce(lambda a, b: algebra.call(_FOLDED[kind], a, b), arguments)
    return None
