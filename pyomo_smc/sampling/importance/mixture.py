"""Sending some of a sample's draws towards the rare, costly events that have been found.

The rest are drawn as usual, and each draw is weighed against the whole mixture. So no weight
exceeds twice its usual size, however poor the aim is (Hesterberg 1995).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from pyomo_smc.arrays import Bools, Floats, Ints
from pyomo_smc.sampling.importance.tilts import EDGE

AIMED_SHARE = 0.5


@dataclass(frozen=True)
class Aim:
    """Some laws for a few uniforms, each independent and even within cells.

    Attributes
    ----------
    owner
        For each cell, its place in ``uniforms``. A uniform's cells are consecutive, in order.
    left, width
        Where each cell lies in the unit interval.
    atom
        Whether the cell is one outcome of a finite law.
    chances
        The cells' probabilities, a row for each law.
    """

    uniforms: Ints
    owner: Ints
    left: Floats
    width: Floats
    atom: Bools
    chances: Floats

    def moved(self, points: Floats, law: int) -> Floats:
        """Turn ``(uniforms, n)`` even points into draws from one of the laws."""
        starts, levels = self._starts[law], points + np.arange(len(points))[:, None]
        cells = self._find(starts, levels)
        within = np.clip((levels - starts[cells]) / self.chances[law, cells], 1e-3 * EDGE, 1.0)
        within[self.atom[cells]] = 0.5
        return np.clip(self.left[cells] + within * self.width[cells], EDGE, 1.0 - EDGE)

    def log_densities(self, points: Floats) -> Floats:
        """Return a ``(laws, uniforms, n)`` array for ``(uniforms, n)`` points."""
        cells = self._find(self.left + self.owner, points + np.arange(len(points))[:, None])
        return self._logs[:, cells]

    @cached_property
    def _logs(self) -> Floats:
        return np.log(self.chances / self.width)

    @cached_property
    def _starts(self) -> Floats:
        sums = np.cumsum(self.chances, axis=1) - self.chances
        return sums - sums[:, self._first[:-1]][:, self.owner] + self.owner

    @cached_property
    def _first(self) -> Ints:
        return np.searchsorted(self.owner, np.arange(len(self.uniforms) + 1))

    def _find(self, starts: Floats, levels: Floats) -> Ints:
        cells = np.searchsorted(starts, levels, "right") - 1
        return np.clip(cells, self._first[:-1, None], self._first[1:, None] - 1)


@dataclass(frozen=True)
class Mixture:
    """Aims that share ``AIMED_SHARE`` of the draws equally, as do the laws of each."""

    aims: tuple[Aim, ...]

    def move(self, even: Floats, uniforms: Floats, selector: Floats) -> None:
        """Overwrite the uniforms of the draws that the selector picks, from their even points."""
        # Folding keeps a point and its mirror image under the same law.
        place = (np.abs(2 * selector - 1) - 1 + AIMED_SHARE) * (len(self.aims) / AIMED_SHARE)
        for k, aim in enumerate(self.aims):
            laws = np.floor((place - k) * len(aim.chances))
            for law in range(len(aim.chances)):
                here = np.ix_(aim.uniforms, np.flatnonzero(laws == law))
                uniforms[here] = aim.moved(even[here], law)

    def densities(
        self,
        uniforms: Floats,
        log_weights: Floats,
        users: sparse.csc_array,
        pools: sparse.csc_array,
    ) -> Floats:
        """Return, for each family and draw, the mixture's density over the usual one.

        ``log_weights`` are each uniform's usual weights, and ``users @ pools`` has a row for each
        family and a column for each uniform.
        """
        total = np.full((users.shape[0], uniforms.shape[1]), 1 - AIMED_SHARE)
        for aim in self.aims:
            share, own = AIMED_SHARE / len(self.aims) / len(aim.chances), pools[:, aim.uniforms]
            used = np.unique(own.indices)
            uses, own = users[:, used], own[used]
            for logs in aim.log_densities(uniforms[aim.uniforms]) + log_weights[aim.uniforms]:
                total += share * np.exp(np.minimum(uses @ (own @ logs), 200.0))
        return total
