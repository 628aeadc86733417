"""Writing a quadratic objective as a sum of squares, which proves it convex in every draw.

Products that share a form are judged together, and first as they are written, which keeps
``(y - d)**2`` one square. Those that fail are multiplied out. If they fail again, so is all that
shares Vars with them, since a convex sum may have terms that are not convex.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Container, Iterable, Sequence
from itertools import chain
from math import fsum, isfinite
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from pyomo_smc.listing import listed
from pyomo_smc.modeling.annotations.components import Namer
from pyomo_smc.modeling.compiler.expressions.algebra import (
    Number,
    Random,
    UnreadableError,
    scaled,
    total,
)
from pyomo_smc.modeling.compiler.expressions.combinations import Linear, added, times
from pyomo_smc.modeling.compiler.expressions.products import Product
from pyomo_smc.modeling.compiler.expressions.reader import ExpressionReader
from pyomo_smc.modeling.compiler.factoring import factored

_Group: TypeAlias = list[Product]
_Parts: TypeAlias = dict[tuple[int, int], list[float]]

_ROUNDING = 1e-14
_MOST_TERMS = 2_000_000
# Ranges leave out their ends, so that zero and infinity appear as numbers beyond these.
_TINY, _HUGE = 1e-25, 1e300


class Square(NamedTuple):
    """``weight * form**2``, with a weight that is never negative."""

    weight: Number
    form: Linear


def as_squares(
    reader: ExpressionReader, form: Linear, sense: int, first: Container[int] = ()
) -> tuple[Linear, list[Square]]:
    """Write a form as ``linear + sense * sum(squares)``. ``first`` has the first-stage Vars.

    Raises
    ------
    UnreadableError
        If ``sense * form`` is not known to be convex.
    """
    linear, products = reader.products.split(form)
    if not products:
        return linear, []
    proof = _Proof(reader, sense, first)
    failed = proof.attempt([p._replace(weight=scaled(p.weight, sense)) for p in products])
    if failed:
        failed = proof.attempt(proof.multiplied_out(failed))
    if failed:
        failed = proof.attempt(proof.multiplied_out(proof.with_neighbours(failed)))
    if failed:
        raise proof.refusal(failed[0])
    whole = added([linear, *(times(f, sense, reader.algebra) for f in proof.rest)], reader.algebra)
    squares = [square for _, own in proof.settled for square in own]
    return whole if isinstance(whole, Linear) else Linear(whole, {}), squares


class _Proof:
    """The groups that have become squares, and the linear ``rest`` of all that was expanded."""

    def __init__(self, reader: ExpressionReader, sense: int, first: Container[int]) -> None:
        self._reader, self._sense, self._first = reader, sense, first
        self._algebra, self._forms = reader.algebra, reader.products.forms
        self.settled: list[tuple[_Group, list[Square]]] = []
        self.rest: list[Linear] = []

    def attempt(self, products: list[Product]) -> list[_Group]:
        """Settle the groups that are convex, and return the others."""
        failed = []
        for members in _connected([product[1:] for product in products]):
            group = [products[at] for at in members]
            if (squares := self._squares(group)) is None:
                failed.append(group)
            else:
                self.settled.append((group, squares))
        return failed

    def multiplied_out(self, groups: list[_Group]) -> list[Product]:
        """Return products of single Vars, and keep what is linear."""
        products = list(chain(*groups))
        sizes = {at: len(self._forms[at].coefficients) for at in _forms_of(products)}
        counts = [sizes[product.left] * sizes[product.right] for product in products]
        if sum(counts) > _MOST_TERMS + 10 * (len(products) + sum(sizes.values())):
            raise UnreadableError(
                f"is not {self._shape} term by term in "
                f"{self._names([products[np.argmax(counts)]])}, and is too long to multiply out. "
                f"{self._cure}"
            )
        found = []
        for product in products:
            own, rest = self._reader.products.multiplied_out(product)
            found += own
            self.rest += rest
        return found

    def with_neighbours(self, failed: list[_Group]) -> list[_Group]:
        """Take back the settled groups that share Vars with failed ones, even through others."""
        # Multiplied out, a square with random coefficients would no longer show its sign.
        free = [at for at, (group, _) in enumerate(self.settled) if self._has_fixed_slopes(group)]
        groups = failed + [self.settled[at][0] for at in free]
        linked = _connected([self._variables(group) for group in groups])
        taken = sorted(at for members in linked if members[0] < len(failed) for at in members)
        gone = {free[at - len(failed)] for at in taken[len(failed) :]}
        self.settled = [pair for at, pair in enumerate(self.settled) if at not in gone]
        return [groups[at] for at in taken]

    def refusal(self, group: _Group) -> UnreadableError:
        """Say why a group of products of single Vars has failed."""
        names, shape = self._names(group), self._shape
        weights = [product.weight for product in group if isinstance(product.weight, Random)]
        if not weights:
            return UnreadableError(
                f"is not {shape} in {names}, so a local optimum could pass for the best. "
                f"{self._cure} Check the signs and the sense. A product with a binary Var can be "
                "written with linear constraints."
            )
        entries = np.unique(self._algebra.formulas(weights).dependence.indices)
        params = listed(repr(Namer()(self._reader.params[entry])) for entry in entries)
        if len(self._variables(group)) == 1:
            return UnreadableError(
                f"may not be {shape}: the weight of the square of {names} depends on random Param "
                f"{params}, and may have the wrong sign. Keep the draws on one side with "
                "clip=(low, high) in smc.random_param, or make the weight a Param of its own."
            )
        return UnreadableError(
            f"may not be {shape} in {names} for some draws of random Param {params}. "
            f"{self._cure} Random Params may stand inside the squares, and clip=(0, None) in "
            "smc.random_param keeps a random w from being negative."
        )

    @property
    def _shape(self) -> str:
        return "convex" if self._sense == 1 else "concave"

    @property
    def _cure(self) -> str:
        verbs = "minimised may add" if self._sense == 1 else "maximised may subtract"
        return f"What is {verbs} terms w * (linear expression)**2 with w >= 0."

    def _names(self, group: _Group) -> str:
        namer, variables = Namer(), self._reader.variables
        return f"Var {listed(repr(namer(variables[key])) for key in self._variables(group))}"

    def _variables(self, group: _Group) -> list[int]:
        return list({key: None for at in _forms_of(group) for key in self._forms[at].coefficients})

    def _has_fixed_slopes(self, group: _Group) -> bool:
        slopes = (c for at in _forms_of(group) for c in self._forms[at].coefficients.values())
        return not any(isinstance(slope, Random) for slope in slopes)

    def _squares(self, group: _Group) -> list[Square] | None:
        place = {form: at for at, form in enumerate(_forms_of(group))}
        fixed: _Parts = defaultdict(list)
        random: dict[int, _Parts] = defaultdict(lambda: defaultdict(list))
        for product in group:
            weight, i, j = product.weight, place[product.left], place[product.right]
            pair = (i, j) if i < j else (j, i)
            if isinstance(weight, Random):
                for term, slope in weight.weights.items():
                    random[term][pair].append(slope)
                weight = weight.offset
            if not isfinite(weight):
                raise UnreadableError(
                    f"has the weight {weight * self._sense} on a quadratic term in "
                    f"{self._names([product])}. Check the data behind it."
                )
            fixed[pair].append(weight)
        forms = [self._forms[at] for at in place]
        if len(forms) > 1:
            return self._joint_squares(forms, fixed, random)
        offset = _net(fixed[0, 0])
        weight = total([offset, *(Random(0.0, {t: _net(p[0, 0])}) for t, p in random.items())])
        if self._algebra.range(weight)[0] < -_ROUNDING * abs(offset):
            return None
        return [Square(weight, forms[0])] if weight != 0 else []

    def _joint_squares(
        self, forms: list[Linear], fixed: _Parts, random: dict[int, _Parts]
    ) -> list[Square] | None:
        """Factor the matrix of each random term, and the whole with each term at its worst."""
        own: list[tuple[int, float, list[Square]]] = []
        for term, parts in random.items():
            for sign in (1.0, -1.0):
                if (squares := self._factored(forms, _sum_of([(sign, parts)]))) is not None:
                    own += [(term, sign, squares)] if squares else []
                    break
            else:
                return None
        lows = [self._algebra.range(Random(0.0, {term: sign}))[0] for term, sign, _ in own]
        if min(lows, default=0.0) < -_HUGE:
            return None
        # Counting a positive term from zero gives fewer squares, where that is enough.
        choices: list[Callable[[float], float]] = [lambda low: min(low, 0.0), float]
        for floors in dict.fromkeys(tuple(c(v) * (abs(v) > _TINY) for v in lows) for c in choices):
            shifts = [(f * sign, random[t]) for f, (t, sign, _) in zip(floors, own, strict=True)]
            if (found := self._factored(forms, _sum_of([(1.0, fixed), *shifts]))) is not None:
                return found + [
                    Square(self._algebra.product(Random(-floor, {term: sign}), weight), form)
                    for floor, (term, sign, squares) in zip(floors, own, strict=True)
                    for weight, form in squares
                ]
        return None

    def _factored(self, forms: list[Linear], parts: _Parts) -> list[Square] | None:
        places, size = np.array(list(parts)).T, len(forms)
        half = sparse.csr_array(([_net(p) / 2 for p in parts.values()], places), (size, size))
        last = np.array([all(key in self._first for key in form.coefficients) for form in forms])
        if (rows := factored(sparse.csr_array(half + half.T), last)) is None:
            return None
        squares = []
        for weight, columns, values in rows:
            pairs = zip(columns.tolist(), values.tolist(), strict=True)
            form = added([times(forms[at], v, self._algebra) for at, v in pairs], self._algebra)
            assert isinstance(form, Linear)
            squares.append(Square(weight, form))
        return squares


def _forms_of(group: _Group) -> list[int]:
    return list({at: None for product in group for at in product[1:]})


def _net(parts: Collection[float]) -> float:
    """Add numbers up, and take what rounding alone has left for zero."""
    net = fsum(parts)
    return net if abs(net) > _ROUNDING * sum(map(abs, parts)) else 0.0


def _sum_of(multiples: Iterable[tuple[float, _Parts]]) -> _Parts:
    found: _Parts = defaultdict(list)
    for factor, parts in multiples:
        for pair, own in parts.items():
            found[pair] += [factor * part for part in own]
    return found


def _connected(items: Sequence[Sequence[int]]) -> list[list[int]]:
    """Group the positions of items that share a member, in the order of the items."""
    holders = defaultdict(list)
    for at, item in enumerate(items):
        for member in item:
            holders[member].append(at)
    groups, seen = [], set[int]()
    for start in range(len(items)):
        if start not in seen:
            seen.add(start)
            group = [start]
            for at in group:
                for member in items[at]:
                    if member in holders:
                        group += (new := set(holders.pop(member)) - seen)
                        seen |= new
            groups.append(sorted(group))
    return groups
