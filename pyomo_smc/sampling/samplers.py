"""Samplers: seeded sets of uniform points, any chunk of which can be made on its own."""

from abc import ABC, abstractmethod
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.stats import qmc

from pyomo_smc.arrays import Floats

Address = tuple[int, ...]

_BITS = 52


def generator(address: Address) -> np.random.Generator:
    """Return the generator for a seed followed by a path; different paths are independent."""
    return np.random.default_rng(np.random.SeedSequence(address[0], spawn_key=address[1:]))


class Sampler(ABC):
    """``copies`` independent sets of ``size`` points, each point uniform on the open unit cube.

    The copies are stacked, so a chunk has ``copies * dimension`` rows.
    ``stratified`` says whether a small set already spreads evenly along each axis.
    """

    stratified = False

    def __init__(self, address: Address, dimension: int, size: int, copies: int = 1) -> None:
        self.address, self.size, self.copies = address, size, copies
        self.dimension = copies * dimension

    @abstractmethod
    def points(self, start: int, count: int) -> Floats:
        """Return a ``(dimension, count)`` chunk.

        ``start`` is a multiple of a power of two that is at least ``count``.
        """

    def _random(self, start: int, count: int) -> Floats:
        rng = generator((*self.address, 1, start))
        return _inside(rng.integers(1 << _BITS, size=(self.dimension, count), dtype=np.uint64))


class Plain(Sampler):
    """Independent points."""

    def points(self, start: int, count: int) -> Floats:
        """Return a ``(dimension, count)`` chunk."""
        return self._random(start, count)


class Antithetic(Sampler):
    """Independent points, each followed by its mirror image."""

    def points(self, start: int, count: int) -> Floats:
        """Return a ``(dimension, count)`` chunk."""
        points = np.repeat(self._random(start, (count + 1) // 2), 2, axis=1)
        points[:, 1::2] = 1.0 - points[:, 1::2]
        return points[:, :count]


class LatinHypercube(Sampler):
    """Each chunk has one point in each of ``count`` equal slices of every axis."""

    stratified = True

    def points(self, start: int, count: int) -> Floats:
        """Return a ``(dimension, count)`` chunk."""
        slices = np.tile(np.arange(count), (self.dimension, 1))
        generator((*self.address, 2, start)).permuted(slices, axis=1, out=slices)
        return np.minimum((slices + self._random(start, count)) / count, 1.0 - 2.0**-53)


class Sobol(Sampler):
    """Sobol points with Matousek's linear scramble and a digital shift.

    SciPy's engine needs time in proportion to ``start`` to reach a chunk, so only its
    direction numbers are used. Axes beyond the last of those get a Latin hypercube.
    """

    stratified = True

    def points(self, start: int, count: int) -> Floats:
        """Return a ``(dimension, count)`` chunk."""
        directions, shift = self._scrambled
        levels = (count - 1).bit_length()
        digits = np.empty((len(shift), 1 << levels), dtype=np.uint64)
        ones = [bit for bit in range(start.bit_length()) if start >> bit & 1]
        digits[:, 0] = shift ^ np.bitwise_xor.reduce(directions[:, ones], axis=1)
        for level in range(levels):
            half = 1 << level
            np.bitwise_xor(digits[:, :half], directions[:, level, None], digits[:, half : 2 * half])
        points = _inside(digits[:, :count])
        if len(shift) < self.dimension:
            rest = LatinHypercube(self.address, self.dimension - len(shift), self.size)
            parts = (points, rest.points(start, count))
            points = np.hstack([part.reshape(self.copies, -1) for part in parts]).reshape(-1, count)
        return points

    @cached_property
    def _scrambled(self) -> tuple[NDArray[np.uint64], NDArray[np.uint64]]:
        levels = (self.size - 1).bit_length()
        plain = _directions(min(self.dimension // self.copies, qmc.Sobol.MAXDIM))[:, :levels]
        plain = np.tile(plain, (self.copies, 1))
        rng = generator((*self.address, 0))
        noise = rng.integers(1 << _BITS, size=(levels + 1, len(plain)), dtype=np.uint64)
        digits = np.uint64(1 << (_BITS - 1)) >> np.arange(levels, dtype=np.uint64)[:, None]
        columns = digits | (noise[1:] & (digits - np.uint64(1)))
        terms = (plain & digits[:, :, None] != 0) * columns[:, :, None]
        return np.bitwise_xor.reduce(terms, axis=0), noise[0]


SAMPLERS: dict[str, type[Sampler]] = {
    "sobol": Sobol,
    "lhs": LatinHypercube,
    "antithetic": Antithetic,
    "mc": Plain,
}


@lru_cache(maxsize=8)
def _directions(dimension: int) -> NDArray[np.uint64]:
    engine = qmc.Sobol(max(dimension, 1), scramble=False, bits=_BITS, seed=0)
    return np.array(engine._sv[:dimension], dtype=np.uint64)


def _inside(digits: NDArray[np.uint64]) -> Floats:
    """Put each point in the middle of its cell, by writing its digits into a double in [1, 2)."""
    points = (digits | np.uint64(0x3FF0000000000000)).view(np.float64)
    points -= 1.0 - 2.0**-53
    return points
