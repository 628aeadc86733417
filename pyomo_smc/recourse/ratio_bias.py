"""Removing the bias of a mean that divides by its own sum of weights.

Dividing cancels most of the weights' noise, at the price of a bias of order 1/n in each block.
Over many blocks that bias adds up, while the noise does not. So a replicate's surplus of weight is
priced at the other replicates' mean instead of its own, which is exactly unbiased.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pyomo_smc.arrays import Floats


@dataclass(frozen=True)
class Ratios:
    """Each replicate's weighted sums and weights by block, and how many draws all have.

    Under a risk measure, all blocks have the same weights and ``plain`` sums the cost without it.
    """

    totals: Floats
    weight: Floats
    plain: Floats | None
    draws: int


def biases(parts: Sequence[Ratios]) -> Floats:
    """Return what to take off each replicate's value and, in a second row, off its plain mean."""
    weight = np.vstack([p.weight for p in parts])
    sizes = np.vstack([np.full((len(p.weight), 1), p.draws / len(p.weight)) for p in parts])
    if len(sizes) < 2 or np.all(weight == sizes):
        return np.zeros((2, len(sizes)))

    def bias(totals: Floats, weight: Floats) -> Floats:
        others = (totals.sum(axis=0) - totals) / (weight.sum(axis=0) - weight)
        return np.sum((totals / weight - others) * (1 - weight / sizes), axis=1)

    values = bias(np.vstack([p.totals for p in parts]), weight)
    plain = [p.plain for p in parts if p.plain is not None]
    return np.array([values, bias(np.hstack(plain)[:, None], weight[:, :1]) if plain else values])
