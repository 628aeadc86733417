"""The law that samples are drawn from in place of the true one, and their likelihood ratios."""

from functools import cached_property

import numpy as np
from scipy import sparse

from pyomo_smc.arrays import Floats, Ints
from pyomo_smc.laws.distribution import Distribution
from pyomo_smc.sampling.importance.mixture import Mixture
from pyomo_smc.sampling.importance.tilts import Tilt, pool_starts


class Proposal:
    """The usual tilt, alone or mixed with laws that are aimed at rare events.

    ``uses`` is a ``(families, factors)`` matrix, non-zero where a family depends on a factor.
    """

    def __init__(self, distribution: Distribution, uses: sparse.csr_array) -> None:
        self._laws, self._uses, self.tilt = distribution, uses, Tilt(distribution, uses)

    def moved(self, points: Floats, mixture: Mixture | None) -> tuple[Floats, Floats, Ints]:
        """Return the uniforms for some even points, rows of weights, and each family's row.

        With a mixture, the points have a first row more, which picks its component.
        """
        if mixture is None:
            return points, self.tilt.apply(points), self.tilt.weight_row
        selector, even = points[0], points[1:]
        uniforms = even.copy()
        self.tilt.apply(uniforms)
        mixture.move(even, uniforms, selector)
        logs, (users, pools) = self.tilt.log_weights(uniforms), self._users
        weights = np.exp(users @ (pools @ logs)) / mixture.densities(uniforms, logs, users, pools)
        return uniforms, np.vstack([np.ones(len(selector)), weights]), 1 + np.arange(len(weights))

    @cached_property
    def _users(self) -> tuple[sparse.csc_array, sparse.csc_array]:
        """Two matrices, whose product is 1 where a family (row) depends on a uniform (column)."""
        owner = np.zeros(self._laws.dimension, dtype=np.int64)
        for k, factor in enumerate(self._laws.factors):
            owner[factor.uniforms] = k
        starts = pool_starts(self._laws, owner)
        uniforms = np.arange(len(owner))
        pools = sparse.csr_array((np.ones(len(owner)), uniforms, np.append(starts, len(owner))))
        return sparse.csc_array(self._uses)[:, owner[starts]], sparse.csc_array(pools)
