"""Phase one: by how much, and where, a set of constraints cannot be met."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pyomo_smc.arrays import Floats
from pyomo_smc.lp.highs.checked import Highs
from pyomo_smc.lp.linear_program import LinearProgram
from pyomo_smc.runtime.clock import Clock


@dataclass(frozen=True)
class Violation:
    """The least total violation, and how fast it rises with each lower and upper limit.

    The limits are those of the columns, followed by those of the rows.
    """

    total: float
    lower: Floats
    upper: Floats
    point: Floats

    @property
    def involved(self) -> Floats:
        """For each column and row, how much it has to do with the violation."""
        weight: Floats = np.abs(self.lower) + np.abs(self.upper)
        return np.where(weight > 1e-9, weight, 0.0)


def least_violation(lp: LinearProgram, clock: Clock) -> Violation:
    """Let every limit be broken at a price of 1, ignoring costs and integrality."""
    limits = sparse.csr_array(sparse.vstack([sparse.eye_array(lp.columns), lp.matrix]))
    lower = np.concatenate([lp.lower, lp.row_lower])
    upper = np.concatenate([lp.upper, lp.row_upper])
    below, above = np.flatnonzero(np.isfinite(lower)), np.flatnonzero(np.isfinite(upper))
    count = len(below) + len(above)
    sides = sparse.vstack([limits[below], -limits[above]])
    elastic = LinearProgram(
        cost=np.concatenate([np.zeros(lp.columns), np.ones(count)]),
        lower=np.concatenate([np.full(lp.columns, -np.inf), np.zeros(count)]),
        upper=np.full(lp.columns + count, np.inf),
        integer=np.zeros(lp.columns + count, dtype=bool),
        matrix=sparse.csr_array(sparse.hstack([sides, sparse.eye_array(count)])),
        row_lower=np.concatenate([lower[below], -upper[above]]),
        row_upper=np.full(count, np.inf),
    )
    highs = Highs(elastic, clock)
    highs.solve()
    on_lower, on_upper, duals = np.zeros(len(lower)), np.zeros(len(lower)), highs.duals
    on_lower[below], on_upper[above] = duals[: len(below)], -duals[len(below) :]
    return Violation(highs.value, on_lower, on_upper, highs.primal[: lp.columns])
