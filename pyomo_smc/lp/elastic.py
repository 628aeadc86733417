"""Phase one: by how much, and where, a set of constraints cannot be met."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pyomo_smc.arrays import Floats, Ints
from pyomo_smc.lp.builder import with_columns
from pyomo_smc.lp.highs.checked import Highs
from pyomo_smc.lp.linear_program import LinearProgram
from pyomo_smc.runtime.clock import Clock

# From this many rows on, it pays not to turn each bound of a column into a row with a slack.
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


def elastic_form(
    lp: LinearProgram,
    soft: Ints | None = None,
    *,
    groups: Ints | None = None,
    units: Floats | float = 1.0,
    floor: float = 0.0,
    names: tuple[str, ...] = (),
) -> LinearProgram:
    """Return the phase-one program, which minimises the sum of slacks by which rows give way.

    The program's own costs and squares are dropped, and its bounds and integers are kept. The
    slacks are the last columns: one for each finite lower limit of a soft row, and then one for
    each finite upper limit.

    Parameters
    ----------
    soft
        The rows that may be violated. By default all may.
    groups
        A number for each soft row. Slack k is then shared by the rows of group k, and measures
        their largest violation. Each such row must have at most one finite limit.
    units
        For each soft row, the violation that one unit of slack allows.
    floor
        The slacks' lower bound. Below zero, a slack also measures by how much its rows are met.
    names
        The slacks' names.
    """
    soft = np.arange(lp.rows) if soft is None else soft
    finite = np.isfinite([lp.row_lower[soft], lp.row_upper[soft]])
    is_upper, at = np.nonzero(finite)
    assert groups is None or not finite.all(axis=0).any(), "one slack cannot ease both limits"
    slack = np.arange(len(at)) if groups is None else groups[at]
    count = len(at) if groups is None else int(groups.max(initial=-1)) + 1
    data = np.where(is_upper, -1.0, 1.0) * np.broadcast_to(units, len(soft))[at]
    entries = sparse.csr_array((data, (soft[at], slack)), shape=(lp.rows, count))
    costless = replace(lp, cost=np.zeros(lp.columns), curvature=np.zeros(lp.columns))
    return with_columns(costless, count, cost=1.0, lower=floor, entries=entries, names=names)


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
    endless = np.full(lp.columns, np.inf)
    one_sided = replace(
        lp.relaxed(),
        lower=-endless,
        upper=endless,
        matrix=sparse.csr_array(sparse.vstack([limits[below], -limits[above]])),
        row_lower=np.concatenate([lower[below], -upper[above]]),
        row_upper=np.full(len(below) + len(above), np.inf),
        row_names=(),
    )
    highs = Highs(elastic_form(one_sided), clock)
    highs.solve()
    on_lower, on_upper, duals = np.zeros(len(lower)), np.zeros(len(lower)), highs.duals
    on_lower[below], on_upper[above] = duals[: len(below)], -duals[len(below) :]
    return Violation(highs.value, on_lower, on_upper, highs.primal[: lp.columns])


def _of_rows(lp: LinearProgram, clock: Clock) -> Violation:
    highs = Highs(elastic_form(lp.relaxed()), clock, presolve="off")
    highs.solve()
    duals = highs.duals
    rates = np.append(-(lp.matrix.T @ duals), duals)
    on_lower = np.maximum(rates, 0.0) * np.isfinite(np.append(lp.lower, lp.row_lower))
    on_upper = np.minimum(rates, 0.0) * np.isfinite(np.append(lp.upper, lp.row_upper))
    return Violation(highs.value, on_lower, on_upper, highs.primal[: lp.columns])
