"""Samples: recipes for weighted draws, which anyone can follow one chunk at a time."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from pyomo_smc.arrays import Floats, Ints
from pyomo_smc.lp.basis import Bases
from pyomo_smc.sampling.control_variate import ControlVariate
from pyomo_smc.sampling.design import Design
from pyomo_smc.sampling.importance.mixture import Mixture
from pyomo_smc.sampling.samplers import SAMPLERS, Address, Sampler, generator

# The fewest draws that can be tilted towards rare outcomes.
LEAST_TILTED = 32
_KEPT_NUMBERS = 1 << 23
_UNUSED = generator((0,))


@dataclass(frozen=True)
class Chunk:
    """Consecutive draws of a sample, a column for each.

    Block ``b`` weighs them by row ``weight_row[b]`` of ``weights``, and skips those of
    weight zero. Means divide by the sum of the weights over the whole sample. With
    ``stand_ins``, the first draw of each endless family holds the place of an integral.
    """

    start: int
    values: Floats
    weights: Floats
    weight_row: Ints
    correction: ControlVariate | None = None
    bases: Bases = field(default_factory=dict)
    stand_ins: bool = False

    @property
    def size(self) -> int:
        """The number of draws."""
        return int(self.weights.shape[1])


class Sample(ABC):
    """``size`` draws of the slots. A sample is small to send, since it holds no draws."""

    size: int
    replicates: int = 1

    def starts(self, design: Design) -> range:
        """Where each chunk begins."""
        return range(0, self.size, design.chunk_size)

    def remember(self, bases: dict[int, Bases]) -> None:  # noqa: B027
        """Take the bases that each chunk ended at. Only a sample that is used again keeps them."""

    def part(self, starts: range) -> "Sample":
        """Return the same sample, with only what these chunks need on their way to a worker."""
        return self

    @abstractmethod
    def chunk(self, design: Design, start: int) -> Chunk:
        """Make the chunk that begins at ``start``."""

    def stacked(self, design: Design) -> tuple[Floats, Floats, Ints]:
        """Return all the chunks' values and weights side by side, and each block's weight row."""
        chunks = [self.chunk(design, start) for start in self.starts(design)]
        values = np.hstack([chunk.values for chunk in chunks])
        return values, np.hstack([chunk.weights for chunk in chunks]), chunks[0].weight_row

    def entries(self, design: Design, start: int) -> Floats:
        """Return the random entries behind a chunk of a joint design, where they are known."""
        raise NotImplementedError


@dataclass(frozen=True)
class Drawn(Sample):
    """A random sample. Samples with different addresses are independent.

    Draw ``i`` belongs to the independent replicate ``i % replicates``. That count is a power
    of two, unless the sample fits in one chunk.
    """

    sampler: str
    address: Address
    size: int
    tilted: bool = True
    replicates: int = 1
    mixture: Mixture | None = None

    def chunk(self, design: Design, start: int) -> Chunk:
        """Make the chunk that begins at ``start``."""
        draws, weights, weight_row = self.draws(design, start)
        return Chunk(start, design.values(draws), weights, weight_row)

    def entries(self, design: Design, start: int) -> Floats:
        return self.draws(design, start)[0]

    def draws(self, design: Design, start: int, count: int = 0) -> tuple[Floats, Floats, Ints]:
        """Return the chunk's random entries, with its weights and each block's row of them.

        A ``count`` takes the place of the design's chunk size.
        """
        laws, count = design.distribution, min(count or design.chunk_size, self.size - start)
        points = self._points(laws.dimension + bool(self.mixture), start, count)
        if self.mixture or self.tilted:
            points, weights, rows = design.proposal.moved(points, self.mixture)
            weight_row = rows[design.family_of]
        else:
            weights, weight_row = np.ones((1, count)), np.zeros_like(design.family_of)
        rng = generator((*self.address, 3, start)) if laws.opaque else _UNUSED
        return laws.draw(points, rng), weights, weight_row

    def _points(self, dimension: int, start: int, count: int) -> Floats:
        many, each = self.replicates, max(count // self.replicates, 1)
        sampler = _sampler(self.sampler, self.address, dimension, self.size // many, many)
        points = sampler.points(start // many, each)
        if many == 1:
            return points
        mixed = points.reshape(many, dimension, each).transpose(1, 2, 0)
        return mixed.reshape(dimension, many * each)[:, start % many :][:, :count]


@dataclass(frozen=True)
class Enumeration(Sample):
    """Every scenario of every family, with its probability as its weight.

    An endless family has its mean draw alone, which the oracle replaces by the integral.
    """

    size: int

    @staticmethod
    def of(design: Design) -> "Enumeration":
        """Return the enumeration of a design."""
        return Enumeration(int(design.listed_scenarios))

    def chunk(self, design: Design, start: int) -> Chunk:
        """Make the chunk that begins at ``start``."""
        count = min(design.chunk_size, self.size - start)
        values = np.repeat(design.central[:, None], count, axis=1)
        weights = np.zeros((len(design.families), count))
        for family, scenarios in enumerate(design.family_scenarios):
            if design.endless_families[family]:
                weights[family, 0] = start == 0
            elif scenarios > start:
                live, slots = min(count, int(scenarios) - start), design.family_slots[family]
                factors = design.families[family]
                draws, weights[family, :live] = design.distribution.scenarios(factors, start, live)
                values[slots, :live] = design.program.slots.formulas.some(slots, draws, live)
        design.require_finite(np.arange(len(values)), values)
        stand_ins = start == 0 and bool(design.endless_families.any())
        return Chunk(start, values, weights, design.family_of, stand_ins=stand_ins)

    def entries(self, design: Design, start: int) -> Floats:
        count = min(design.chunk_size, self.size - start)
        laws = design.distribution
        draws = np.repeat(laws.mean[:, None], count, axis=1)
        for entry, values in laws.scenarios(design.families[0], start, count)[0].items():
            draws[entry] = values
        return draws


@dataclass(frozen=True)
class Listed(Sample):
    """Given values of the slots, equally likely."""

    values: Floats
    size: int

    def chunk(self, design: Design, start: int) -> Chunk:
        """Make the chunk that begins at ``start``."""
        values = np.ascontiguousarray(self.values[:, start : start + design.chunk_size])
        return Chunk(start, values, np.ones((1, values.shape[1])), np.zeros_like(design.family_of))


def central(design: Design) -> Listed:
    """Return the sample whose one draw has every Param at its mean."""
    return Listed(design.central[:, None], 1)


@dataclass
class Kept(Sample):
    """A sample that is used again and again, and so keeps its first chunks in memory.

    It also keeps the basis at which each draw of a large block last ended. These travel with a
    task, so they follow from the run's own history and not from the worker.
    """

    sample: Sample
    _bases: dict[int, Bases] = field(default_factory=dict, repr=False)
    _chunks: dict[int, Chunk] = field(default_factory=dict, init=False, repr=False)

    def __post_init__(self) -> None:
        self.size, self.replicates = self.sample.size, self.sample.replicates

    def __reduce__(self) -> tuple[type["Kept"], tuple[Sample, dict[int, Bases]]]:
        return Kept, (self.sample, self._bases)

    def remember(self, bases: dict[int, Bases]) -> None:
        self._bases = self._bases | bases

    def part(self, starts: range) -> Sample:
        if not self._bases:
            return self
        part = Kept(self.sample, {start: self._bases.get(start, {}) for start in starts})
        part._chunks = self._chunks
        return part

    def chunk(self, design: Design, start: int) -> Chunk:
        """Make the chunk that begins at ``start``, unless it has been kept."""
        chunk = self._chunks.get(start) or self.sample.chunk(design, start)
        if start * (len(chunk.values) + len(chunk.weights)) < _KEPT_NUMBERS:
            self._chunks[start] = chunk
        return replace(chunk, bases=self._bases[start]) if start in self._bases else chunk

    def entries(self, design: Design, start: int) -> Floats:
        return self.sample.entries(design, start)


@lru_cache(maxsize=8)
def _sampler(name: str, address: Address, dimension: int, size: int, copies: int) -> Sampler:
    return SAMPLERS[name](address, dimension, size, copies)
