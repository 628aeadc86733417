"""Products of two linear forms, which stand in a linear form as Vars do."""

from collections.abc import Hashable
from typing import Any, NamedTuple

from pyomo_smc.modeling.compiler.expressions.algebra import Algebra, Number, Random, fingerprint
from pyomo_smc.modeling.compiler.expressions.combinations import Linear


class Product(NamedTuple):
    """``weight`` times two of the ``forms`` of `Products`, by their positions."""

    weight: Number
    left: int
    right: int


class Products:
    """The products met in one model. Each has a negative key, where a Var has its ``id``.

    Attributes
    ----------
    forms
        The distinct linear forms that are multiplied.
    """

    def __init__(self, algebra: Algebra) -> None:
        self._algebra = algebra
        self.forms: list[Linear] = []
        self._positions: dict[Hashable, int] = {}
        self._met: list[tuple[int, int, Any]] = []

    def add(self, left: Linear, right: Linear, node: Any) -> Linear | None:
        """Return the product as a form, or None if its degree is above two."""
        if self.first_in(left) is not None or self.first_in(right) is not None:
            return None
        (a, one), (b, other) = self._stripped(left), self._stripped(right)
        if isinstance(a, Random) and fingerprint(a) == fingerprint(b):
            # A square shows its sign, which the product of two random weights would hide.
            (a, one), (b, other) = (1.0, left), (1.0, right)
        self._met.append((self._position(one), self._position(other), node))
        return Linear(0.0, {-len(self._met): self._algebra.product(a, b)})

    def first_in(self, form: Linear) -> Any:
        """Return the expression of a product that the form holds, or None."""
        held = (key for key, weight in form.coefficients.items() if key < 0 and weight != 0)
        return next((self._met[~key][2] for key in held), None)

    def split(self, form: Linear) -> tuple[Linear, list[Product]]:
        """Return what is linear in a form, and its products."""
        if not self._met or min(form.coefficients, default=0) >= 0:
            return form, []
        terms = form.coefficients.items()
        products = [Product(w, *self._met[~key][:2]) for key, w in terms if key < 0 and w != 0]
        return Linear(form.constant, {key: c for key, c in terms if key > 0}), products

    def multiplied_out(self, product: Product) -> tuple[list[Product], list[Linear]]:
        """Return products of single Vars and linear forms that add up to a product."""
        weight, left, right = product.weight, self.forms[product.left], self.forms[product.right]
        times = self._algebra.product
        ones = [(self._of_var(key), times(weight, c)) for key, c in left.coefficients.items()]
        others = [(self._of_var(key), c) for key, c in right.coefficients.items()]
        rest = [
            Linear(0.0, {key: times(factor, c) for key, c in form.coefficients.items()})
            for form, constant in ((left, right.constant), (right, left.constant))
            if (factor := times(weight, constant)) != 0
        ]
        if len(rest) == 2:
            rest.append(Linear(times(weight, times(left.constant, right.constant)), {}))
        return [Product(times(a, b), i, j) for i, a in ones for j, b in others], rest

    def _stripped(self, form: Linear) -> tuple[Number, Linear]:
        """Take out a weight, so that ``w * (y - d) * (y - d)`` is seen to be a square."""
        if form.constant == 0 and len(form.coefficients) == 1:
            ((key, weight),) = form.coefficients.items()
            return weight, Linear(0.0, {key: 1.0})
        weight = 1.0
        while form.multiple_of is not None:
            factor, form = form.multiple_of
            weight = self._algebra.product(weight, factor)
        return weight, form

    def _of_var(self, key: int) -> int:
        if key not in self._positions:
            self._positions[key] = len(self.forms)
            self.forms.append(Linear(0.0, {key: 1.0}))
        return self._positions[key]

    def _position(self, form: Linear) -> int:
        terms = {key: c for key, c in form.coefficients.items() if c != 0}
        if form.constant == 0 and list(terms.values()) == [1.0]:
            return self._of_var(*terms)
        mark = fingerprint(form.constant), frozenset((k, fingerprint(c)) for k, c in terms.items())
        if mark not in self._positions:
            self._positions[mark] = len(self.forms)
            self.forms.append(Linear(form.constant, terms))
        return self._positions[mark]
