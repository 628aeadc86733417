"""Arithmetic on numbers that depend on a draw, keeping whatever is affine explicit."""

from collections.abc import Callable, Hashable, Sequence
from math import inf, isinf
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from pyomo_smc.modeling.compiler.expressions.ranges import Range, range_of
from pyomo_smc.problem.formulas import Formulas
from pyomo_smc.problem.terms import Call, Plan, weighted_sum

LONG = 32
"""The number of terms beyond which copying a sum at each link of a chain is avoided."""


class UnreadableError(Exception):
    """An expression cannot be used. The text goes on from the name of its component."""


class Random:
    """``offset + sum(weight * term)``, over the terms of an `Algebra`. Never changed."""

    __slots__ = ("offset", "weights")

    def __init__(self, offset: float, weights: dict[int, float]) -> None:
        self.offset = offset
        self.weights = weights


Number: TypeAlias = float | Random


def total(numbers: Sequence[Number]) -> Number:
    """Add numbers up."""
    offset = 0.0
    weights: dict[int, float] = {}
    for number in numbers:
        if isinstance(number, Random):
            offset += number.offset
            for term, weight in number.weights.items():
                weights[term] = weights.get(term, 0.0) + weight
        else:
            offset += number
    if 0.0 in weights.values():
        weights = {term: weight for term, weight in weights.items() if weight}
    return Random(offset, weights) if weights and not isinf(offset) else offset


def scaled(number: Number, factor: float) -> Number:
    """Multiply a number by a fixed factor."""
    if not isinstance(number, Random):
        return number * factor
    if factor == 1:
        return number
    if factor == 0:
        return 0.0
    return Random(number.offset * factor, {t: w * factor for t, w in number.weights.items()})


class Algebra:
    """The terms of a model: first its random entries, then each distinct nonlinear call.

    ``ranges`` is asked for the range of each entry, if the sign of a number is needed.
    """

    def __init__(self, entries: int, ranges: Callable[[], list[Range]] | None = None) -> None:
        self._entry_ranges = ranges or (lambda: [(-inf, inf)] * entries)
        self._ranges: list[Range] = []
        self._long_inputs: dict[int, dict[int, float]] = {}
        self._entries = entries
        self._calls: list[Call] = []
        self._known: dict[Hashable, Number] = {}
        self._sums: dict[Hashable, int] = {}

    def sum(self, numbers: Sequence[Number]) -> Number:
        """Add numbers up, keeping short a sum that feeds on itself, as in ``p = p + g * p``.

        A term and the long sum that it was computed from become one term. That depends on the
        same entries, so nothing independent is joined.
        """
        number = total(numbers)
        if not isinstance(number, Random) or len(number.weights) <= LONG:
            return number
        weights = number.weights
        if (last := max(weights.keys() & self._long_inputs.keys(), default=None)) is None:
            return number
        joined = {t: weights[t] for t in (*self._long_inputs[last], last) if t in weights}
        if len(joined) <= LONG:
            return number
        rest = {term: weight for term, weight in weights.items() if term not in joined}
        return Random(number.offset, rest | {self._term(Random(0.0, joined)): 1.0})

    def product(self, left: Number, right: Number) -> Number:
        """Multiply two numbers."""
        if not isinstance(left, Random):
            if not isinstance(right, Random):
                return left * right
            left, right = right, left
        if not isinstance(right, Random):
            return right * self._sign(left) if isinf(right) else scaled(left, right)
        (a, left), (b, right) = _factored(left), _factored(right)
        return scaled(self.call(np.multiply, *sorted((left, right), key=fingerprint)), a * b)

    def quotient(self, top: Number, bottom: Number) -> Number:
        """Divide one number by another."""
        if not isinstance(bottom, Random):
            return scaled(top, 1 / bottom) if isinstance(top, Random) else top / bottom
        factor, bottom = _factored(bottom)
        return self.product(top, scaled(self.call(np.divide, 1.0, bottom), 1 / factor))

    def call(self, function: Callable[..., Any], *arguments: Number) -> Number:
        """Apply an elementwise function: at once, if no argument is random."""
        if not any(isinstance(argument, Random) for argument in arguments):
            with np.errstate(all="ignore"):
                return float(function(*arguments))
        key = (function, *map(fingerprint, arguments))
        if key not in self._known:
            inputs = [self._term(a) if isinstance(a, Random) else float(a) for a in arguments]
            term = self._added(Call(function, tuple(inputs)))
            self._known[key] = Random(0.0, {term: 1.0})
            sums = [a.weights for a in arguments if isinstance(a, Random)]
            sums += [self._long_inputs[t] for s in sums for t in s if t in self._long_inputs]
            if long := next((weights for weights in sums if len(weights) > LONG), None):
                self._long_inputs[term] = long
            if inf in inputs or -inf in inputs:
                low, high = self._range(term)
                if low == high:
                    self._known[key] = low
        return self._known[key]

    def formulas(self, numbers: Sequence[Random]) -> Formulas:
        """Return the formulas for these numbers, with only the nonlinear terms that they use."""
        columns = np.array([t for number in numbers for t in number.weights], dtype=np.int64)
        weights = np.array([w for number in numbers for w in number.weights.values()])
        starts = np.cumsum([0, *(len(number.weights) for number in numbers)])
        nonlinear = columns >= self._entries
        used, renumbered = np.unique(columns[nonlinear], return_inverse=True)
        columns[nonlinear] = self._entries + renumbered
        shape = (len(numbers), self._entries + len(used))
        matrix = sparse.csr_array((weights, columns, starts), shape=shape, dtype=np.float64)
        matrix.sort_indices()
        offsets = np.array([number.offset for number in numbers], dtype=np.float64)
        calls = Plan(self._calls, self._entries, used.tolist()).calls
        new = {term: self._entries + at for at, term in enumerate(calls)}
        kept = tuple(
            Call(c.function, tuple(new.get(a, a) if isinstance(a, int) else a for a in c.arguments))
            for c in calls.values()
        )
        return Formulas(offsets, matrix, tuple(new[term] for term in used.tolist()), kept)

    def range(self, number: Number) -> Range:
        """Return two ends between which a number lies in every draw."""
        return self._range(self._term(number)) if isinstance(number, Random) else (number, number)

    def _added(self, call: Call) -> int:
        self._calls.append(call)
        return self._entries + len(self._calls) - 1

    def _term(self, number: Random) -> int:
        """Return a single term that equals the number."""
        if number.offset == 0 and list(number.weights.values()) == [1.0]:
            return next(iter(number.weights))
        if (key := fingerprint(number)) not in self._sums:
            pairs = [part for t, w in number.weights.items() for part in (float(w), t)]
            self._sums[key] = self._added(Call(weighted_sum, (float(number.offset), *pairs)))
        return self._sums[key]

    def _range(self, term: int) -> Range:
        known = self._ranges = self._ranges or self._entry_ranges()
        while len(known) <= term:
            known.append(range_of(self._calls[len(known) - self._entries], known))
        return known[term]

    def _sign(self, number: Random) -> float:
        low, high = self.range(number)
        if low <= 0 <= high:
            raise UnreadableError(
                "multiplies infinity by a random number that may be zero or change its sign. "
                "Use a finite number, or keep the draws from zero with clip=(low, high) in "
                "smc.random_param."
            )
        return 1.0 if low > 0 else -1.0


def fingerprint(number: Number) -> tuple[float, tuple[tuple[int, float], ...]]:
    """Return what equal numbers share, and can be hashed and sorted."""
    if isinstance(number, Random):
        return number.offset, tuple(sorted(number.weights.items()))
    return number, ()


def _factored(number: Random) -> tuple[float, Random]:
    """Take the weight out of a lone term, so that ``2 p q`` and ``3 p q`` share ``p q``."""
    if number.offset == 0 and len(number.weights) == 1:
        ((term, weight),) = number.weights.items()
        return weight, Random(0.0, {term: 1.0})
    return 1.0, number
