"""Drawing tails and rare outcomes more often than they occur, with weights to make up for it.

An interval is only as good as the draws behind it: a costly outcome that no replicate has
seen looks like no variance at all. We know the laws, so we can make sure that it is seen.
Weights multiply, so a block with many random entries tilts only the dangerous ones, and
the more of those it has, the more gently.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pyomo_smc.arrays import Bools, Floats, Ints
from pyomo_smc.laws.distribution import Distribution
from pyomo_smc.laws.joint.process import Process

EDGE = 2.0**-53

_FEW = 3
_TAIL_SHARE = 1 / 8
_RARE_SHARE = 1 / 4
_RARE, _VERY_RARE = 0.02, 0.002
# How many interquartile ranges lie between the median and the 1e-6 quantile of a heavy
# tail. A normal law has 3.5 and an exponential one 12.
_HEAVY = 8.0


@dataclass(frozen=True)
class _Boost:
    """A finite law's uniform, with other probabilities for its outcomes."""

    uniform: int
    edges: Floats
    middles: Floats
    weights: Floats


class Tilt:
    """A change of measure on the uniforms.

    Parameters
    ----------
    uses
        A ``(families, factors)`` matrix that is non-zero where a family of blocks depends
        on a factor.

    Attributes
    ----------
    weight_row
        For each family, its row of the weights. Row 0 is all ones.
    """

    def __init__(self, distribution: Distribution, uses: sparse.csr_array) -> None:
        factors = distribution.factors
        crowd = _most(uses, np.array([len(factor.uniforms) for factor in factors]))
        few, heavy = crowd <= _FEW, _heavy_entries(distribution)
        rare: dict[int, Bools] = {}
        stretched: list[int] = []
        load = np.zeros(len(factors))
        for k in np.flatnonzero(crowd).tolist():
            factor = factors[k]
            if factor.atoms is not None:
                p = factor.atoms.probabilities
                limit = min(_RARE if few[k] else _VERY_RARE, 1 / (8 * len(p)))
                if np.any(chosen := (p < limit) & (p > 4 * EDGE)):
                    rare[k], load[k] = chosen, 1
            elif few[k] or np.any(heavy[factor.entries]):
                stretched.append(k)
                load[k] = len(factor.uniforms)
        strength = 1.0 / np.maximum(1.0, _most(uses, load) / 2)

        tails = [(u, k) for k in stretched for u in factors[k].uniforms]
        self._tails = np.array([u for u, _ in tails], dtype=np.int64)
        self._share = _TAIL_SHARE * strength[[k for _, k in tails]][:, None]
        self._boosts = [_boost(distribution, k, rare[k], strength[k]) for k in rare]
        owners = [*(k for _, k in tails), *rare]
        self._pools = pool_starts(distribution, np.array(owners, dtype=np.int64))
        owners = [owners[at] for at in self._pools]
        tilted = sparse.csr_array(uses[:, owners])
        weighted = np.diff(tilted.indptr) > 0
        self.weight_row: Ints = np.cumsum(weighted) * weighted
        self._products = sparse.csr_array(tilted[np.flatnonzero(weighted)].sign())
        self.rows = 1 + int(weighted.sum())

    def apply(self, uniforms: Floats) -> Floats:
        """Move the uniforms in place, and return ``(rows, n)`` weights."""
        weights = np.ones((self.rows, uniforms.shape[1]))
        if self.rows == 1:
            return weights
        each = np.empty((len(self._tails) + len(self._boosts), uniforms.shape[1]))
        uniforms[self._tails], each[: len(self._tails)] = _stretch(
            uniforms[self._tails], self._share
        )
        for row, boost in enumerate(self._boosts, len(self._tails)):
            outcome = np.searchsorted(boost.edges, uniforms[boost.uniform])
            uniforms[boost.uniform], each[row] = boost.middles[outcome], boost.weights[outcome]
        if len(self._pools) < len(each):
            each = np.multiply.reduceat(each, self._pools)
        if self._products.nnz == self.rows - 1:
            weights[1:] = each[self._products.indices]
        else:
            weights[1:] = np.exp(self._products @ np.log(each))
        return weights

    def log_weights(self, moved: Floats) -> Floats:
        """Return the logarithm of the weight that each uniform has where it now lies."""
        logs, tails = np.zeros(moved.shape), moved[self._tails]
        slope = 1.0 / (1.0 - 1.5 * self._share)
        depth = np.minimum(4 * np.minimum(tails, 1.0 - tails) / (slope * self._share), 1.0)
        logs[self._tails] = np.log(slope) + 0.75 * np.log(depth)
        for boost in self._boosts:
            between = (boost.middles[1:] + boost.middles[:-1]) / 2
            outcome = np.searchsorted(between, moved[boost.uniform])
            logs[boost.uniform] = np.log(boost.weights[outcome])
        return logs


def _stretch(points: Floats, share: Floats) -> tuple[Floats, Floats]:
    """Map the outer ``share`` at each end by a fourth power, and the middle linearly."""
    slope = 1.0 / (1.0 - 1.5 * share)
    distance = np.minimum(points, 1.0 - points)
    ratio = np.minimum(distance / share, 1.0)
    weight = slope * ratio * ratio * ratio
    moved = weight * (distance - 0.75 * share * ratio)
    np.maximum(moved, EDGE, out=moved)
    return np.where(points < 0.5, moved, 1.0 - moved), weight


def _boost(distribution: Distribution, k: int, rare: Bools, strength: float) -> _Boost:
    factor = distribution.factors[k]
    assert factor.atoms is not None
    p, share = factor.atoms.probabilities, _RARE_SHARE * strength
    extra = np.where(rare, p**0.25, 0.0)
    drawn = (1.0 - share) * p + share * extra / extra.sum()
    middles = np.clip(np.cumsum(p) - p / 2, EDGE, 1.0 - EDGE)
    return _Boost(int(factor.uniforms[0]), np.cumsum(drawn)[:-1], middles, p / drawn)


def _most(uses: sparse.csr_array, load: Floats) -> Floats:
    """For each factor, the largest total load of a family that depends on it."""
    pairs, most = sparse.coo_array(uses), np.zeros(uses.shape[1])
    np.maximum.at(most, pairs.col, (uses.sign() @ load)[pairs.row])
    return most


def pool_starts(distribution: Distribution, owners: Ints) -> Ints:
    """Given the factor of each uniform in turn, return where each pool of weights begins.

    A process's uniforms form one pool, and any other is its own. Otherwise each of a process's
    many families would list each of its many uniforms.
    """
    pooled = np.array([isinstance(f.source, Process) for f in distribution.factors], dtype=bool)
    return np.flatnonzero(~pooled[owners] | (np.diff(owners, prepend=-1) != 0))


def _heavy_entries(distribution: Distribution) -> Bools:
    levels = np.tile([1e-6, 0.25, 0.5, 0.75, 1 - 1e-6], (distribution.dimension, 1))
    low, first, median, third, high = distribution.tamed(
        distribution.draw(levels, np.random.default_rng(0))
    ).T
    heavy: Bools = np.maximum(abs(high - median), abs(median - low)) > _HEAVY * abs(third - first)
    return heavy
