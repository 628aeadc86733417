"""Phase one: by how much, and where, a set of constraints cannot be met."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pyomo_smc.arrays import Floats
from pyomo_smc.lp.highs.checked import Highs
from pyomo_smc.lp.linear_program import LinearProgram
from pyomo_smc.runtime.clock import Clock

_LARGE = 100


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
    """Let every limit be broken at a price of 1, ignoring costs and integrality.

    A large program keeps within its columns' bounds, if it can, which is several times faster.
    """
    uncrossed = np.all(lp.lower <= lp.upper) and np.all(lp.row_lower <= lp.row_upper)
    if lp.rows >= _LARGE and uncrossed:
        return _of_rows(lp, clock)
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


def _of_rows(lp: LinearProgram, clock: Clock) -> Violation:
    eye = sparse.eye_array(lp.rows, format="csc")
    slacks = [eye[:, np.isfinite(lp.row_lower)], -eye[:, np.isfinite(lp.row_upper)]]
    matrix = sparse.csr_array(sparse.hstack([lp.matrix, *slacks]))
    count = matrix.shape[1] - lp.columns
    elastic = LinearProgram(
        cost=np.append(np.zeros(lp.columns), np.ones(count)),
        lower=np.append(lp.lower, np.zeros(count)),
        upper=np.append(lp.upper, np.full(count, np.inf)),
        integer=np.zeros(matrix.shape[1], dtype=bool),
        matrix=matrix,
        row_lower=lp.row_lower,
        row_upper=lp.row_upper,
    )
    highs = Highs(elastic, clock, presolve="off")
    highs.solve()
    duals = highs.duals
    rates = np.append(-(lp.matrix.T @ duals), duals)
    on_lower = np.maximum(rates, 0.0) * np.isfinite(np.append(lp.lower, lp.row_lower))
    on_upper = np.minimum(rates, 0.0) * np.isfinite(np.append(lp.upper, lp.row_upper))
    return Violation(highs.value, on_lower, on_upper, highs.primal[: lp.columns])
