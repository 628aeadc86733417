"""The joint law of all random entries, as independent factors."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from pyomo_smc.arrays import Bools, Floats, Ints

if TYPE_CHECKING:
    from pyomo_smc.laws.univariate.reading import Marginal


@dataclass(frozen=True)
class Atoms:
    """The outcomes of a finite law: ``(width, count)`` values, with positive probabilities."""

    values: Floats
    probabilities: Floats


class Source(ABC):
    """A law for ``width`` entries that turns uniforms into draws, many at a time.

    Arrays have a row for each entry or uniform, and a column for each draw.

    Attributes
    ----------
    width
        The number of entries.
    dimension
        The number of uniforms that one draw uses.
    joint
        False when entry ``i`` depends on uniform ``i`` alone, and rises with it.
    opaque
        True when nothing is known of the law but its draws, which come from the generator.
    has_density
        True when the entries are independent and continuous before any clipping.
    mean, low, high
        Each entry's mean and the ends of its support.
    exact_mean
        False when the means were found on a grid, so that no bound may rest on them.
    heavy
        For each entry's lower and upper tail, whether it is known to have no variance.
    """

    width: int
    dimension: int
    joint: bool
    opaque: bool = False
    has_density: bool = False
    mean: Floats
    low: Floats
    high: Floats
    exact_mean: bool = True
    heavy: Bools | bool = False

    @abstractmethod
    def draw(self, uniforms: Floats, rng: np.random.Generator) -> Floats:
        """Map ``(dimension, n)`` uniforms, strictly inside (0, 1), to ``(width, n)`` draws."""

    def score(self, draws: Floats) -> Floats:
        """Return the derivative of each entry's log density, if the law has a density."""
        raise NotImplementedError

    def part(self, members: Ints) -> "Source":
        """Return the law of some of the entries, if they are independent."""
        raise NotImplementedError

    def loosened(self) -> tuple["Source", Floats | sparse.sparray] | None:
        """For a law with correlated entries: one with the same support, and its mixing matrix.

        Each of its uniforms drives an entry of its own. The other entries, which only a singular
        correlation has, follow from those. An entry with a row of zeros is taken as it is drawn.
        """
        return None

    def curvature(self) -> Bools:
        """Which entries are known to be convex (first row) and concave (second row) functions.

        All are functions of one and the same vector, whose density is log-concave.
        """
        return np.tile(self.low == self.high, (2, 1))

    def tail_growth(self) -> Floats:
        """For each entry's two tails, the power of 1 / probability with which its quantiles grow.

        From 1 / k on there is no moment of order k. It is zero where nothing is known.
        """
        return np.zeros((self.width, 2))

    def normal_factor(self) -> sparse.csr_array | None:
        """Return F if the entries are their means plus F times independent standard normals."""
        return None

    def marginal(self, member: int) -> "Marginal | None":
        """Return one entry's own law, if that is known."""
        return None

    def atoms(self, member: int) -> Atoms | None:
        """List the outcomes of one entry, or of all if the law is joint; None if not finite.

        A finite law uses one uniform, which picks among the outcomes in this order.
        """
        return None


@dataclass(frozen=True)
class Factor:
    """Entries that are independent of all others, and the uniforms that drive them."""

    entries: Ints
    uniforms: Ints
    atoms: Atoms | None
    joint: bool
    opaque: bool
    source: Source


@dataclass(frozen=True)
class Distribution:
    """Independent sources, each with the positions of its entries in a draw."""

    names: tuple[str, ...]
    sources: Sequence[tuple[Source, Ints]]

    @cached_property
    def dimension(self) -> int:
        """The number of uniforms that one draw uses."""
        return sum(source.dimension for source, _ in self.sources)

    @cached_property
    def opaque(self) -> bool:
        """Whether some law is known only by its draws."""
        return any(source.opaque for source, _ in self.sources)

    @cached_property
    def factors(self) -> tuple[Factor, ...]:
        """The finest split into independent parts."""
        factors, start = [], 0
        for source, entries in self.sources:
            uniforms = np.arange(start, start + source.dimension)
            start += source.dimension
            if source.joint:
                atoms = source.atoms(0)
                factors.append(Factor(entries, uniforms, atoms, True, source.opaque, source))
            else:
                factors += [
                    Factor(
                        entries[i : i + 1],
                        uniforms[i : i + 1],
                        source.atoms(i),
                        False,
                        False,
                        source,
                    )
                    for i in range(source.width)
                ]
        return tuple(factors)

    @cached_property
    def outcomes(self) -> list[float]:
        """The number of outcomes of each factor; infinite unless they can be listed."""
        return [
            np.inf if f.atoms is None else float(f.atoms.probabilities.size) for f in self.factors
        ]

    @cached_property
    def factor_of(self) -> Ints:
        """The factor that each entry belongs to."""
        owner = np.zeros(len(self.names), dtype=np.int64)
        for index, factor in enumerate(self.factors):
            owner[factor.entries] = index
        return owner

    @cached_property
    def member_of(self) -> Ints:
        """Each entry's position among those of its source."""
        position = np.zeros(len(self.names), dtype=np.int64)
        for _, entries in self.sources:
            position[entries] = np.arange(len(entries))
        return position

    @cached_property
    def mean(self) -> Floats:
        """Each entry's mean."""
        return self._gathered("mean")

    @cached_property
    def low(self) -> Floats:
        """The lower end of each entry's support."""
        return self._gathered("low")

    @cached_property
    def high(self) -> Floats:
        """The upper end of each entry's support."""
        return self._gathered("high")

    @cached_property
    def unlimited(self) -> Bools:
        """Which entries have an infinite outcome, and so that mean. Their laws are finite."""
        return np.isinf(self.mean)

    def tamed(self, values: Floats, entries: Ints | slice = slice(None)) -> Floats:
        """Replace infinite outcomes, in a row for each entry, by ones well beyond all others."""
        if not self.unlimited.any():
            return values
        return np.where(np.isinf(values), self._beyond[entries, None], values)

    @cached_property
    def _beyond(self) -> Floats:
        sizes = np.zeros(len(self.names))
        for factor in self.factors:
            if factor.atoms is not None:
                values = np.abs(factor.atoms.values)
                sizes[factor.entries] = values.max(axis=1, where=values < np.inf, initial=0.0)
        return np.copysign(np.where(sizes > 0, 4 * sizes, 1.0), self.mean)

    @cached_property
    def heavy(self) -> Bools:
        """For each entry's lower and upper tail, whether it is known to have no variance."""
        tails = np.zeros((len(self.names), 2), dtype=bool)
        for source, entries in self.sources:
            tails[entries] = source.heavy
        return tails

    def tail_growth(self) -> Floats:
        """For each entry's two tails, the power of 1 / probability with which they grow."""
        growth = np.zeros((len(self.names), 2))
        for source, entries in self.sources:
            growth[entries] = source.tail_growth()
        return np.where(np.isinf([self.low, self.high]).T, growth, 0.0)

    def draw(self, uniforms: Floats, rng: np.random.Generator) -> Floats:
        """Map ``(dimension, n)`` uniforms to ``(entries, n)`` draws."""
        draws, start = np.empty((len(self.names), uniforms.shape[1])), 0
        for source, entries in self.sources:
            draws[entries] = source.draw(uniforms[start : start + source.dimension], rng)
            start += source.dimension
        return draws

    def scenarios(
        self, factors: Sequence[int], start: int, count: int
    ) -> tuple[dict[int, Floats], Floats]:
        """Return the values of finite factors' entries in some scenarios, and the probabilities."""
        draws: dict[int, Floats] = {}
        probabilities = np.ones(count)
        for k, outcome in self.outcome_numbers(factors, start, count):
            factor = self.factors[k]
            assert factor.atoms is not None
            probabilities *= factor.atoms.probabilities[outcome]
            draws.update(zip(factor.entries.tolist(), factor.atoms.values[:, outcome], strict=True))
        return draws, probabilities

    def outcome_numbers(
        self, factors: Sequence[int], start: int, count: int
    ) -> Iterator[tuple[int, Ints]]:
        """Yield each of these factors, with the number of its outcome in some scenarios.

        Scenarios are numbered with the last factor running fastest.
        """
        number = np.arange(start, start + count)
        for k in reversed(factors):
            number, outcome = np.divmod(number, int(self.outcomes[k]))
            yield k, outcome

    def _gathered(self, attribute: str) -> Floats:
        values = np.empty(len(self.names))
        for source, entries in self.sources:
            values[entries] = getattr(source, attribute)
        return values
