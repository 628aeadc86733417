"""Arithmetic on numbers that depend on a draw, keeping whatever is affine explicit."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from pyomo_smc.arrays import Floats
from pyomo_smc.problem.formulas import Call, Entry, Formulas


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
    return Random(offset, weights) if weights else offset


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
    """The terms of a model: first its random entries, then each distinct nonlinear call."""

    def __init__(self, entries: int) -> None:
        self._entries = entries
        self._calls: list[Call] = []
        self._known: dict[Hashable, Random] = {}

    def product(self, left: Number, right: Number) -> Number:
        """Multiply two numbers."""
        if not isinstance(left, Random):
            return scaled(right, left)
        if not isinstance(right, Random):
            return scaled(left, right)
        (a, left), (b, right) = _factored(left), _factored(right)
        return scaled(self.call(np.multiply, *sorted((left, right), key=_key)), a * b)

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
        key = (function, *map(_key, arguments))
        if key not in self._known:
            self._known[key] = Random(0.0, {self._entries + len(self._calls): 1.0})
            self._calls.append(Call(function, tuple(map(self._argument, arguments))))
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
        return Formulas(offsets, matrix, tuple(self._calls[t - self._entries] for t in used))

    def _term(self, term: int) -> Call | Entry:
        return Entry(term) if term < self._entries else self._calls[term - self._entries]

    def _argument(self, number: Number) -> Call | Entry | float:
        if not isinstance(number, Random):
            return number
        if number.offset == 0 and list(number.weights.values()) == [1.0]:
            return self._term(next(iter(number.weights)))
        pairs = [part for t, w in number.weights.items() for part in (w, self._term(t))]
        return Call(_weighted_sum, (number.offset, *pairs))


def _key(number: Number) -> tuple[float, tuple[tuple[int, float], ...]]:
    if isinstance(number, Random):
        return number.offset, tuple(sorted(number.weights.items()))
    return number, ()


def _factored(number: Random) -> tuple[float, Random]:
    """Take the weight out of a lone term, so that ``2 p q`` and ``3 p q`` share ``p q``."""
    if number.offset == 0 and len(number.weights) == 1:
        ((term, weight),) = number.weights.items()
        return weight, Random(0.0, {term: 1.0})
    return 1.0, number


def _weighted_sum(offset: float, *pairs: Any) -> Floats:
    return np.asarray(sum((w * t for w, t in zip(pairs[::2], pairs[1::2], strict=True)), offset))
