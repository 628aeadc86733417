"""Reading Pyomo expressions as linear in the Vars, with coefficients that may be random.

Pyomo's own readers evaluate Params or keep state in module globals, and let a Param's
current value decide what is linear.
"""

from typing import Any, TypeAlias

import numpy as np
from pyomo.common.numeric_types import native_numeric_types, native_types, value
from pyomo.core.expr.numeric_expr import (
    DivisionExpression,
    Expr_ifExpression,
    LinearExpression,
    MonomialTermExpression,
    NegationExpression,
    PowExpression,
    ProductExpression,
    SumExpression,
)

from pyomo_smc.modeling.algebra import Algebra, Number, Random, scaled, total
from pyomo_smc.modeling.functions import applied


class UnreadableError(Exception):
    """An expression cannot be used. The text goes on from the name of its component."""


class Linear:
    """A constant, and a coefficient for the ``id`` of each unfixed Var. Never changed."""

    __slots__ = ("coefficients", "constant")

    def __init__(self, constant: Number, coefficients: dict[int, Number]) -> None:
        self.constant = constant
        self.coefficients = coefficients


Value: TypeAlias = float | Random | Linear


class Reader:
    """Reads the expressions of one model.

    Attributes
    ----------
    variables
        The unfixed Vars met so far, by ``id``.
    seen
        The random entries met so far.
    """

    def __init__(self, params: tuple[Any, ...]) -> None:
        self.algebra = Algebra(len(params))
        self.variables: dict[int, Any] = {}
        self.seen: set[int] = set()
        self._entries = {id(param): entry for entry, param in enumerate(params)}
        self._known: dict[int, Value] = {}

    def linear(self, expression: Any) -> Linear:
        """Read an expression that may hold Vars."""
        result = self._walk(expression)
        return result if isinstance(result, Linear) else Linear(result, {})

    def number(self, expression: Any) -> Number:
        """Read an expression that may not hold an unfixed Var."""
        if expression.__class__ in native_numeric_types:
            return float(expression)
        result = self._walk(expression)
        if isinstance(result, Linear):
            raise UnreadableError("has a Var in a bound. Write that as a separate constraint.")
        return result

    def _walk(self, root: Any) -> Value:
        """Evaluate bottom up, on a stack of our own, since expressions can be very deep."""
        result = self._direct(root)
        if result is not None:
            return result
        stack: list[tuple[Any, Any, list[Value]]] = [(root, root.args, [])]
        while True:
            node, children, done = stack[-1]
            if len(done) < len(children):
                if done and _is_skipped_branch(node, done):
                    done.append(0.0)
                elif (result := self._direct(child := children[len(done)])) is not None:
                    done.append(result)
                else:
                    stack.append((child, child.args, []))
                continue
            result = self._combined(node, done)
            stack.pop()
            if not stack:
                return result
            stack[-1][2].append(result)

    def _direct(self, node: Any) -> Value | None:
        """Return the value of a node that needs no walk, or None."""
        kind = node.__class__
        if kind in native_numeric_types:
            return float(node)
        if kind is LinearExpression:
            return self._linear_sum(node.args)
        if kind is MonomialTermExpression:
            return self._linear_sum((node,))
        if (known := self._known.get(id(node))) is not None:
            return known
        if kind in native_types or not hasattr(node, "is_expression_type"):
            return _as_float(node, f"holds {node!r}")
        if node.is_expression_type():
            return None
        if node.is_variable_type():
            return self._linear_sum((node,))
        if (entry := self._entries.get(id(node))) is not None:
            self.seen.add(entry)
            known = Random(0.0, {entry: 1.0})
        elif node.is_parameter_type():
            known = _value_of(node, "Param", "Give it one, or a law with smc.random_param.")
        else:
            return _value_of(node, "component", "Give it one.")
        self._known[id(node)] = known
        return known

    def _linear_sum(self, terms: Any) -> Value:
        """Read a sum of numbers, Vars and their products, which is most of any model."""
        coefficients: dict[int, Number] = {}
        constants: list[Number] = []
        variables = self.variables
        coefficient: Number
        for term in terms:
            if term.__class__ is MonomialTermExpression:
                factor, var = term.args
                native = factor.__class__ in native_numeric_types
                coefficient = float(factor) if native else self.number(factor)
            elif term.__class__ not in native_types and term.is_variable_type():
                coefficient, var = 1.0, term
            else:
                constants.append(self.number(term))
                continue
            key = id(var)
            if var.fixed:
                held = _value_of(var, "fixed Var", "Fix it at a number, or unfix it.")
                constants.append(scaled(coefficient, held))
            elif key in coefficients:
                coefficients[key] = total((coefficients[key], coefficient))
            else:
                coefficients[key], variables[key] = coefficient, var
        constant = total(constants) if constants else 0.0
        return Linear(constant, coefficients) if coefficients else constant

    def _combined(self, node: Any, values: list[Value]) -> Value:
        if isinstance(node, SumExpression):
            return _sum(values)
        if isinstance(node, NegationExpression):
            return self._times(values[0], -1.0)
        if node.is_named_expression_type():
            self._known[id(node)] = values[0]
            return values[0]
        first, last = values[0], values[-1]
        if isinstance(node, ProductExpression):
            if not isinstance(first, Linear):
                return self._times(last, first)
            if not isinstance(last, Linear):
                return self._times(first, last)
        elif isinstance(node, DivisionExpression) and not isinstance(last, Linear):
            if last == 0:
                raise UnreadableError(f"divides by zero in {_shown(node)}. Check the data.")
            if isinstance(first, Linear):
                return self._times(first, self.algebra.quotient(1.0, last))
            return self.algebra.quotient(first, last)
        elif isinstance(node, PowExpression) and last in (0, 1):
            return first if last else 1.0
        elif isinstance(node, Expr_ifExpression) and not isinstance(first, Linear):
            return self._choice(first, values[1], last)
        numbers = [number for number in values if not isinstance(number, Linear)]
        if len(numbers) < len(values):
            raise UnreadableError(
                f"is nonlinear in its Vars, at {_shown(node)}. Only linear models can be solved: "
                "rewrite the term with linear constraints, or fix a Var in it."
            )
        return self._function(node, numbers)

    def _function(self, node: Any, numbers: list[Number]) -> Number:
        result = applied(node, numbers, self.algebra)
        if result is not None:
            return result
        if any(isinstance(number, Random) for number in numbers):
            raise UnreadableError(
                f"applies {node.getname()} to a random Param, which cannot be done for many draws "
                "at once. Make its result a Param, and draw that with smc.Simulator."
            )
        return _as_float(value(node), f"holds {_shown(node)}")

    def _times(self, factor: Value, number: Number) -> Value:
        product = self.algebra.product
        if not isinstance(factor, Linear):
            return product(factor, number)
        coefficients = {key: product(c, number) for key, c in factor.coefficients.items()}
        return Linear(product(factor.constant, number), coefficients)

    def _choice(self, condition: Number, then: Value, otherwise: Value) -> Value:
        if not isinstance(condition, Random):
            return then if condition else otherwise

        def where(a: Number, b: Number) -> Number:
            return a if a == b else self.algebra.call(np.where, condition, a, b)

        yes, no = (v if isinstance(v, Linear) else Linear(v, {}) for v in (then, otherwise))
        coefficients = {
            key: where(yes.coefficients.get(key, 0.0), no.coefficients.get(key, 0.0))
            for key in yes.coefficients | no.coefficients
        }
        constant = where(yes.constant, no.constant)
        return Linear(constant, coefficients) if coefficients else constant


def _is_skipped_branch(node: Any, done: list[Value]) -> bool:
    """Tell whether the next child is the branch that a fixed condition does not take."""
    if not isinstance(node, Expr_ifExpression) or not isinstance(done[0], float):
        return False
    return bool(done[0]) == (len(done) == 2)


def _sum(values: list[Value]) -> Value:
    constants: list[Number] = []
    coefficients: dict[int, Number] = {}
    for part in values:
        if not isinstance(part, Linear):
            constants.append(part)
            continue
        constants.append(part.constant)
        for key, number in part.coefficients.items():
            coefficients[key] = (
                total((coefficients[key], number)) if key in coefficients else number
            )
    return Linear(total(constants), coefficients) if coefficients else total(constants)


def _value_of(leaf: Any, kind: str, cure: str) -> float:
    held = value(leaf, exception=False)
    if held.__class__ in native_numeric_types:
        return float(held)
    if held is None:
        raise UnreadableError(f"uses {kind} '{leaf.name}', which has no value. {cure}")
    return _as_float(held, f"uses {kind} '{leaf.name}' with the value {held!r}")


def _as_float(held: Any, context: str) -> float:
    try:
        return float(held)
    except (TypeError, ValueError):
        raise UnreadableError(f"{context}, which is not a number. Give it one.") from None


def _shown(node: Any) -> str:
    text = str(node)
    return text if len(text) <= 80 else f"{text[:77]}..."
