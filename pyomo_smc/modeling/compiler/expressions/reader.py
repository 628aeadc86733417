"""Reading Pyomo expressions as linear or quadratic in the Vars, with numbers that may be random.

Pyomo's own readers evaluate Params or keep state in module globals, and let a Param's
current value decide what is linear.
"""

from collections.abc import Callable
from typing import Any, TypeAlias, cast

import numpy as np
from pyomo.common.numeric_types import native_numeric_types, native_types, value
from pyomo.core.expr import ExternalFunctionExpression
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

from pyomo_smc.modeling.compiler.expressions.algebra import (
    LONG,
    Algebra,
    Number,
    Random,
    UnreadableError,
    total,
)
from pyomo_smc.modeling.compiler.expressions.combinations import (
    Deferred,
    Form,
    Linear,
    added,
    has_vars,
    times,
    width,
)
from pyomo_smc.modeling.compiler.expressions.functions import applied
from pyomo_smc.modeling.compiler.expressions.printing import shown
from pyomo_smc.modeling.compiler.expressions.products import Products
from pyomo_smc.modeling.compiler.expressions.ranges import Range

# Sums and multiples this near the root are multiplied out at once.
_SHALLOW = 16
_NUMBERS = (float, Random)
_SELECTIVE = (Expr_ifExpression, ExternalFunctionExpression)


class _Nonlinear:
    """A term that is not even quadratic. It is refused unless a zero removes it."""

    def __init__(self, node: Any) -> None:
        self.node = node


Value: TypeAlias = Form | Deferred | _Nonlinear


class ExpressionReader:
    """Reads the expressions of one model. A fixed Var is a number, unless ``keep_fixed``.

    Attributes
    ----------
    params
        The random entries.
    variables
        The unfixed Vars met so far, by ``id``.
    seen
        The random entries met so far.
    constants
        The other Param entries met so far.
    """

    def __init__(
        self,
        params: tuple[Any, ...],
        ranges: Callable[[], list[Range]] | None = None,
        *,
        keep_fixed: bool = False,
    ) -> None:
        self.params, self._keep_fixed = params, keep_fixed
        self.algebra = Algebra(len(params), ranges)
        self.products = Products(self.algebra)
        self.variables: dict[int, Any] = {}
        self.seen: set[int] = set()
        self.constants: list[Any] = []
        self._entries = {id(param): entry for entry, param in enumerate(params)}
        self._known: dict[int, Value] = {}
        # A node made for the reading must outlive it, or another could take its id.
        self._kept: list[Any] = []
        self._last_sums: dict[int, Any] = {}

    def linear(self, expression: Any) -> Linear:
        """Read an expression that may hold Vars."""
        form = self.quadratic(expression)
        linear, products = self.products.split(form)
        if products:
            raise UnreadableError(
                f"is nonlinear in its Vars, at {shown(self.products.first_in(form))}. Only the "
                "objective may be quadratic. If this row defines a cost, delete it and its Var, "
                "and put the cost in the objective, or in an Expression that the objective uses. "
                "Otherwise rewrite the term with linear constraints, or fix a Var in it."
            )
        return linear

    def quadratic(self, expression: Any) -> Linear:
        """Read an expression that may also hold ``products``."""
        result = self._form(self._walk(expression))
        return result if isinstance(result, Linear) else Linear(result, {})

    def number(self, expression: Any) -> Number:
        """Read an expression that may not hold an unfixed Var."""
        if expression.__class__ in native_numeric_types:
            return float(expression)
        result = self._walk(expression)
        if isinstance(result, _NUMBERS):
            return result
        result = self._plain(result)
        if not isinstance(result, _NUMBERS):
            raise UnreadableError("has a Var in a bound. Write that as a separate constraint.")
        return result

    def _form(self, result: Value) -> Form:
        if isinstance(result, _Nonlinear):
            raise UnreadableError(
                f"is nonlinear in its Vars, at {shown(result.node)}. Constraints must be linear, "
                "and the objective at most quadratic: rewrite the term with linear constraints, "
                "or fix a Var in it."
            )
        return result.form(self.algebra) if isinstance(result, Deferred) else result

    def _plain(self, result: Value) -> Form | _Nonlinear:
        """Multiply out, and take a form whose coefficients are all zero for its constant."""
        if isinstance(result, Deferred):
            result = result.form(self.algebra)
        if isinstance(result, Linear) and not any(result.coefficients.values()):
            return result.constant
        return result

    def _walk(self, root: Any) -> Value:
        """Evaluate bottom up, on a stack of our own, since expressions can be very deep."""
        result = self._direct(root)
        if result is not None:
            return result
        stack: list[tuple[Any, Any, list[Value]]] = [self._frame(root)]
        # A node that needed no walk below it is cheaper to read again than to remember.
        lowest = True
        while True:
            node, children, done = stack[-1]
            if len(done) < len(children):
                if isinstance(node, _SELECTIVE) and self._is_skipped(node, children, done):
                    done.append(0.0)
                elif (result := self._direct(child := children[len(done)])) is not None:
                    done.append(result)
                else:
                    stack.append(self._frame(child))
                    lowest = True
                continue
            stack.pop()
            long = node.__class__ is SumExpression and node.nargs() > LONG
            continued = long and len(done) < node.nargs()
            result = self._combined(node, done, continued or len(stack) > _SHALLOW)
            if long:
                self._last_sums[id(node._args)] = node
            if (
                (stack and not lowest)
                or long
                or len(done) > LONG
                or node.is_named_expression_type()
            ):
                self._known[id(node)] = result
                self._kept.append(node)
            if not stack:
                return result
            stack[-1][2].append(result)
            lowest = False

    def _frame(self, node: Any) -> tuple[Any, Any, list[Value]]:
        """Begin a node. Pyomo's ``s + term`` shares the list of ``s``, which is not read again."""
        if node.__class__ is SumExpression:
            start = self._last_sums.get(id(node._args))
            if start is not None and start._args is node._args and start.nargs() < node.nargs():
                return node, [start, *node._args[start.nargs() : node.nargs()]], []
            return node, node._args[: node.nargs()], []
        return node, node.args, []

    def _is_skipped(self, node: Any, children: Any, done: list[Value]) -> bool:
        """Tell whether the next child is a branch not taken, or an external function's text."""
        if isinstance(node, ExternalFunctionExpression):
            return _is_text(children[len(done)])
        if not done or not isinstance(node, Expr_ifExpression):
            return False
        done[0] = condition = self._plain(done[0])
        return isinstance(condition, float) and bool(condition) == (len(done) == 2)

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
            self.constants.append(node)
            known = _value_of(node, "Param", "Give it one, or a law with smc.random_param.")
        else:
            return _value_of(node, "component", "Give it one.")
        self._known[id(node)] = known
        return known

    def _linear_sum(self, terms: Any) -> Value:
        """Read a sum of numbers, Vars and their products, which is most of any model."""
        coefficients: dict[int, Number] = {}
        constants: list[Number] = []
        repeated: dict[int, list[Number]] = {}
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
            if var.fixed and not self._keep_fixed:
                held = _value_of(var, "fixed Var", "Fix it at a number, or unfix it.")
                constants.append(self.algebra.product(coefficient, held))
            elif key in coefficients:
                repeated.setdefault(key, [coefficients[key]]).append(coefficient)
            else:
                coefficients[key], variables[key] = coefficient, var
        for key, numbers in repeated.items():
            coefficients[key] = total(numbers)
        constant = total(constants) if constants else 0.0
        return Linear(constant, coefficients) if coefficients else constant

    def _combined(self, node: Any, values: list[Value], deep: bool) -> Value:
        if isinstance(node, SumExpression):
            return self._sum(values, deep)
        if isinstance(node, NegationExpression):
            return self._times(values[0], -1.0, deep)
        if node.is_named_expression_type():
            return values[0]
        if isinstance(node, ProductExpression):
            return self._product(node, values[0], values[1], deep)
        if isinstance(node, DivisionExpression):
            return self._quotient(node, values[0], self._plain(values[1]), deep)
        if isinstance(node, PowExpression) and (power := self._plain(values[1])) in (0, 1, 2):
            if power != 2:
                return values[0] if power else 1.0
            if isinstance(base := self._plain(values[0]), Linear):
                return self.products.add(base, base, node) or _Nonlinear(node)
        if isinstance(node, Expr_ifExpression) and isinstance(values[0], float):
            return values[1] if values[0] else values[2]
        if fault := next((v for v in values if isinstance(v, _Nonlinear)), None):
            return fault
        if isinstance(node, Expr_ifExpression) and isinstance(values[0], Random):
            return self._choice(values[0], self._form(values[1]), self._form(values[2]))
        numbers = [n for n in map(self._plain, values) if isinstance(n, _NUMBERS)]
        return self._function(node, numbers) if len(numbers) == len(values) else _Nonlinear(node)

    def _sum(self, values: list[Value], deep: bool) -> Value:
        kinds = set(map(type, values))
        if _Nonlinear in kinds:
            return next(part for part in values if isinstance(part, _Nonlinear))
        parts = cast("list[Form | Deferred]", values)
        # Many long parts tend to be the earlier links of one chain.
        deep = deep or (len(parts) > LONG and sum(width(part) > LONG for part in parts) > LONG)
        if deep or Deferred in kinds:
            if any(_waits(part, deep) for part in parts):
                return self._deferred(1.0, parts)
            parts = [self._form(part) for part in parts]
        return added(cast("list[Form]", parts), self.algebra)

    def _product(self, node: Any, left: Value, right: Value, deep: bool) -> Value:
        if isinstance(left, float):
            return self._times(right, left, deep)
        if isinstance(right, float):
            return self._times(left, right, deep)
        # The factor is a side without Vars, if there is one.
        sides = ((right, left), (left, right)) if has_vars(left) else ((left, right), (right, left))
        for factor, other in sides:
            number = self._plain(factor)
            if isinstance(number, _NUMBERS):
                return self._times(other, number, deep)
        if fault := next((side for side in (left, right) if isinstance(side, _Nonlinear)), None):
            return fault
        one, other = cast("tuple[Linear, Linear]", (self._form(left), self._form(right)))
        return self.products.add(one, other, node) or _Nonlinear(node)

    def _quotient(self, node: Any, top: Value, bottom: Value, deep: bool) -> Value:
        if not isinstance(bottom, _NUMBERS):
            return 0.0 if self._plain(top) == 0 else _Nonlinear(node)
        if bottom == 0:
            raise UnreadableError(f"divides by zero in {shown(node)}. Check the data.")
        if isinstance(top, _NUMBERS):
            return self.algebra.quotient(top, bottom)
        return self._times(top, self.algebra.quotient(1.0, bottom), deep)

    def _times(self, part: Value, number: Number, deep: bool) -> Value:
        if isinstance(part, _Nonlinear):
            return 0.0 if number == 0 else part
        # A random multiple of a number is a single term, so nothing is gained by waiting.
        if _waits(part, deep) and (has_vars(part) or number.__class__ is float):
            return self._deferred(number, [part])
        return times(self._form(part), number, self.algebra)

    def _deferred(self, factor: Number, parts: list[Form | Deferred]) -> Value:
        """Put off the work, until the chain is so long that its links have paid for it."""
        link = Deferred(factor, parts)
        return link.form(self.algebra) if link.depth > link.width else link

    def _function(self, node: Any, numbers: list[Number]) -> Number:
        result = applied(node, numbers, self.algebra)
        if result is not None:
            return result
        if any(isinstance(number, Random) for number in numbers):
            raise UnreadableError(
                f"applies {node.getname()} to a random Param, which cannot be done for many draws "
                "at once. Make its result a Param, and draw that with smc.Simulator."
            )
        return _as_float(value(node), f"holds {shown(node)}")

    def _choice(self, condition: Random, then: Form, otherwise: Form) -> Form:
        def where(a: Number, b: Number) -> Number:
            return a if a == b else self.algebra.call(np.where, condition, a, b)

        yes, no = (v if isinstance(v, Linear) else Linear(v, {}) for v in (then, otherwise))
        coefficients = {
            key: where(yes.coefficients.get(key, 0.0), no.coefficients.get(key, 0.0))
            for key in yes.coefficients | no.coefficients
        }
        constant = where(yes.constant, no.constant)
        return Linear(constant, coefficients) if coefficients else constant


def _waits(part: Form | Deferred, deep: bool) -> bool:
    """Tell whether a part is long, and in a chain that would copy it at each link."""
    return (deep or isinstance(part, Deferred)) and width(part) > LONG


def _is_text(argument: Any) -> bool:
    if argument.__class__ not in native_types and not argument.is_expression_type():
        argument = value(argument, exception=False)
    return isinstance(argument, str)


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
