"""The plans under which a scenario can be served, as rows on the first stage alone.

They come from eliminating the second stage (Fourier and Motzkin), which only small ones allow.
"""

import numpy as np
from scipy import sparse

from pyomo_smc.arrays import Floats
from pyomo_smc.constraints.chance.big_m.switched import Inequalities, Switched
from pyomo_smc.lp.blocks import Partition
from pyomo_smc.runtime.clock import Clock

_MOST_COLUMNS, _MOST_PAIRS, _MOST_FACETS = 64, 3000, 200_000
_DUST = 1e-11


def facets(problem: Switched, clock: Clock) -> Inequalities | None:
    """Return rows that all hold just where their switch's scenario can be served, if they are few.

    The largest violation among them is the least by which the service rows can be missed.
    """
    base, n, count = problem.base, problem.first, len(problem.weight)
    if not problem.service.any() or np.any(base.integer & (problem.column_switch >= 0)):
        return None
    hard, owner = Inequalities.of(base), problem.column_switch
    entries, hard_switch = sparse.coo_array(hard.matrix), np.full(len(hard), -1)
    np.maximum.at(hard_switch, entries.row, owner[entries.col])
    # A risk measure's rows price a response, and never rule one out.
    hard_switch[entries.row[problem.auxiliary[entries.col]]] = -1
    rows = problem.rows + Inequalities(hard.matrix, hard.limit, hard_switch)
    own_rows, own_columns = Partition(rows.switch + 1, count + 1), Partition(owner + 1, count + 1)
    known: dict[tuple[int, bytes], Floats | None] = {}
    found, total = [], 0
    for switch in np.flatnonzero(problem.service).tolist():
        clock.check()
        row, column = own_rows[switch + 1], own_columns[switch + 1]
        if len(column) > _MOST_COLUMNS:
            return None
        some, axes = rows.matrix[row], np.eye(len(column))
        limit = np.concatenate([rows.limit[row], base.upper[column], -base.lower[column]])
        W = np.vstack([some[:, column].toarray(), axes, -axes])[limit < np.inf]
        if (key := (len(W), W.tobytes())) not in known:
            known[key] = _cancelling(W)
        if (weights := known[key]) is None:
            return None
        slack = weights[:, : len(row)] @ (row < len(problem.rows))
        weights = weights[slack > 0] / slack[slack > 0, None]
        if (total := total + len(weights)) > _MOST_FACETS:
            return None
        T = _combined(weights[:, : len(row)], some[:, :n].toarray())
        found.append((sparse.csr_array(T), weights @ limit[limit < np.inf], [switch] * len(T)))
    matrices, limits, switches = zip(*found, strict=True)
    matrix = sparse.csr_array(sparse.vstack(matrices))
    matrix.resize((total, base.columns))
    return Inequalities(matrix, np.concatenate(limits), np.concatenate(switches).astype(np.int64))


def _combined(weights: Floats, matrix: Floats) -> Floats:
    """Multiply, with zero for what has cancelled."""
    product = weights @ matrix
    return np.where(np.abs(product) > _DUST * (weights @ np.abs(matrix)), product, 0.0)


def _cancelling(W: Floats) -> Floats | None:
    """The extreme weightings of the rows under which every column cancels."""
    weights, done = np.eye(len(W)), 0
    while np.any(left := _combined(weights, W)):
        above, below = left > 0, left < 0
        pairs = above.sum(axis=0) * below.sum(axis=0)
        j = np.argmin(np.where(left.any(axis=0), pairs, np.inf))
        if pairs[j] + len(weights) > _MOST_PAIRS or (done := done + 1) > W.shape[1]:
            return None
        up, down = (weights[s[:, j]] / np.abs(left[s[:, j], j, None]) for s in (above, below))
        mixed = (up[:, None] + down).reshape(-1, len(W))
        weights = np.vstack([weights[left[:, j] == 0], mixed / mixed.max(axis=1, keepdims=True)])
        weights = weights[np.sort(np.unique(weights > 0, axis=0, return_index=True)[1])]
        # A weighting that uses all the rows of another is a sum of simpler ones.
        used = (weights > 0).astype(np.float32)
        weights = weights[np.sum(used @ (1 - used).T == 0, axis=0) == 1]
    return weights
