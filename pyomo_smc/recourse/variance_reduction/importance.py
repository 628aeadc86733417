"""Importance sampling: of many cheap draws, a few are picked to be solved."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from pyomo_smc.arrays import Floats, Ints
from pyomo_smc.sampling.design import Design
from pyomo_smc.sampling.sample import Chunk, Drawn, Sample
from pyomo_smc.sampling.samplers import generator


class Approximation(Protocol):
    """A cheap guess at the second-stage cost. A poor one costs accuracy, but adds no bias."""

    def heights(self, design: Design, entries: Floats, values: Floats) -> Floats:
        """Return each family's approximate cost for each draw, but for a constant."""


@dataclass(frozen=True)
class Resampled(Sample):
    """One in ``ratio`` of the draws of ``cheap``, picked by each family for itself.

    A sample of several replicates must fit in one chunk.
    """

    cheap: Drawn
    ratio: int
    approximation: Approximation
    size: int
    replicates: int

    def chunk(self, design: Design, start: int) -> Chunk:
        """Make the chunk that begins at ``start``."""
        _, values, picks, weights = self._picked(design, start)
        owner = design.family_slots.owner
        return Chunk(start, np.take_along_axis(values, picks[owner], 1), weights, design.family_of)

    def entries(self, design: Design, start: int) -> Floats:
        entries, _, picks, _ = self._picked(design, start)
        return entries[:, picks[0]]

    def _picked(self, design: Design, start: int) -> tuple[Floats, Floats, Ints, Floats]:
        """The cheap draws' entries and slots, and each family's picks with their weights."""
        count, many = min(design.chunk_size, self.size - start), self.replicates
        entries, tilts, by_block = self.cheap.draws(design, self.ratio * start, self.ratio * count)
        values = design.values(entries)
        heights = self.approximation.heights(design, entries, values)
        rows = np.zeros(len(heights), dtype=np.int64)
        rows[design.family_of] = by_block
        picks = np.empty((len(heights), count), dtype=np.int64)
        weights = generator((*self.cheap.address, 4, start)).random(picks.shape)
        for family, row in enumerate(rows):
            parts = (heights[family], tilts[row] / self.ratio, weights[family])
            chosen, weight = pick(*(part.reshape(-1, many).T for part in parts))
            picks[family] = (many * chosen.T + np.arange(many)).ravel()
            weights[family] = weight.T.ravel()
        return entries, values, picks, weights


def pick(heights: Floats, weights: Floats, uniforms: Floats) -> tuple[Ints, Floats]:
    """Pick a draw for each uniform, row by row, and return their columns and new weights.

    The draws are sorted by height and cut into strata of equal mass, which is weight times
    importance. Half of the mass follows the height above the lowest, and half the weight alone,
    so no outcome is picked less than half as often as it occurs, whatever the heights' signs.

    A stratum picks by mass and divides by the importance, so a rare, dear draw is not lost
    among common ones. The lowest picks by weight and takes what weight is left. That is its
    own on average, and never negative because the importance rises from stratum to stratum.
    So any weighted sum keeps its expectation, and the weights keep their total.
    """
    (many, width), count = heights.shape, uniforms.shape[1]
    order, row = np.argsort(heights, axis=1), np.arange(many)[:, None]
    heights, weights = heights[row, order], weights[row, order]
    total, excess = weights.sum(axis=1, keepdims=True), heights - heights[:, :1]
    mean = np.sum(weights * excess, axis=1, keepdims=True) / total
    importance = excess + np.where(mean > 0, mean, 1.0)
    importance /= np.sum(weights * importance, axis=1, keepdims=True)

    masses = np.append(0.0, np.cumsum(weights * importance))
    places = np.searchsorted(masses, row + (np.arange(count) + uniforms) / count, "right")
    sums = np.append(0.0, np.cumsum(weights))
    low, high = sums[row * width], np.interp(row + 1 / count, masses, sums)
    places[:, :1] = np.searchsorted(sums, low + uniforms[:, :1] * (high - low), "right")
    places = np.clip(places - 1 - row * width, 0, width - 1)

    shares = 1 / (count * importance[row, places])
    shares[:, :1] = np.maximum(total - shares[:, 1:].sum(axis=1, keepdims=True), 0.0)
    return order[row, places], shares
