"""Sums and multiples of linear forms, done at once or put off."""

from collections.abc import Sequence
from typing import Any, TypeAlias

from pyomo_smc.modeling.compiler.expressions.algebra import Algebra, Number, Random


class Linear:
    """A constant, and a coefficient for the ``id`` of each unfixed Var. Never changed.

    A negative key is a product, which `Products` knows. ``multiple_of`` is the number and the
    form that were multiplied to give this one, if any.
    """

    __slots__ = ("coefficients", "constant", "multiple_of")

    def __init__(
        self,
        constant: Number,
        coefficients: dict[int, Number],
        multiple_of: "tuple[Number, Linear] | None" = None,
    ) -> None:
        self.multiple_of = multiple_of
        self.constant = constant
        self.coefficients = coefficients


Form: TypeAlias = float | Random | Linear


class Deferred:
    """``factor * sum(parts)``, not yet multiplied out.

    Multiplying out each link of a chain such as ``stock = 0.9 * stock + x[t]`` would take
    quadratic time. Passing the factors down from its end visits each link once.

    Attributes
    ----------
    width
        The number of terms in the longest form below.
    depth
        The number of links above the forms.
    """

    __slots__ = ("depth", "factor", "has_vars", "parts", "width")

    def __init__(self, factor: Number, parts: Sequence["Form | Deferred"]) -> None:
        self.factor, self.parts = factor, parts
        self.width: int = max(map(width, parts))
        self.depth: int = 1 + max(p.depth if isinstance(p, Deferred) else 0 for p in parts)
        self.has_vars: bool = any(map(has_vars, parts))

    def form(self, algebra: Algebra) -> Form:
        """Multiply out, and keep the result in place of the parts."""
        factors: dict[int, list[Number]] = {id(self): [1.0]}
        forms: dict[int, Form] = {}
        for link in reversed(self._links()):
            factor = algebra.product(algebra.sum(factors.pop(id(link))), link.factor)
            for part in link.parts:
                factors.setdefault(id(part), []).append(factor)
                if not isinstance(part, Deferred):
                    forms[id(part)] = part
        scaled = [times(form, algebra.sum(factors[key]), algebra) for key, form in forms.items()]
        result = added(scaled[::-1], algebra)
        self.factor, self.parts, self.width, self.depth = 1.0, (result,), width(result), 1
        return result

    def _links(self) -> list["Deferred"]:
        """List the links from here down, each once and after its own parts."""
        links, seen, stack = [], {id(self)}, [(self, iter(self.parts))]
        while stack:
            for part in stack[-1][1]:
                if isinstance(part, Deferred) and id(part) not in seen:
                    seen.add(id(part))
                    stack.append((part, iter(part.parts)))
                    break
            else:
                links.append(stack.pop()[0])
        return links


def width(value: Form | Deferred) -> int:
    """Tell roughly how many terms a value has."""
    if isinstance(value, Linear):
        return len(value.coefficients) + width(value.constant)
    if isinstance(value, Random):
        return len(value.weights)
    return value.width if isinstance(value, Deferred) else 0


def has_vars(value: Any) -> bool:
    """Tell whether a value is linear in some unfixed Var."""
    return isinstance(value, Linear) or (isinstance(value, Deferred) and value.has_vars)


def times(form: Form, number: Number, algebra: Algebra) -> Form:
    """Multiply a form by a number."""
    product = algebra.product
    if not isinstance(form, Linear):
        return product(form, number)
    coefficients = {key: product(c, number) for key, c in form.coefficients.items()}
    return Linear(product(form.constant, number), coefficients, (number, form))


def added(forms: Sequence[Form], algebra: Algebra) -> Form:
    """Add forms up."""
    constants: list[Number] = []
    coefficients: dict[int, Number] = {}
    repeated: dict[int, list[Number]] = {}
    for part in forms:
        if not isinstance(part, Linear):
            constants.append(part)
            continue
        constants.append(part.constant)
        for key, number in part.coefficients.items():
            if key in coefficients:
                repeated.setdefault(key, [coefficients[key]]).append(number)
            else:
                coefficients[key] = number
    for key, numbers in repeated.items():
        coefficients[key] = algebra.sum(numbers)
    constant = algebra.sum(constants)
    return Linear(constant, coefficients) if coefficients else constant
