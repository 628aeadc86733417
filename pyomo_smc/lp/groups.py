"""Sums by group, where draw ``i`` of a run of draws belongs to group ``i % groups``.

They have a row for each group, or for each draw if those are fewer.
"""

import numpy as np

from pyomo_smc.arrays import Floats


def folded(terms: Floats, groups: int) -> Floats:
    """Sum terms that have a column for each draw."""
    count = terms.shape[1]
    groups = min(groups, count)
    whole = count - count % groups
    sums = terms[:, :whole].reshape(len(terms), whole // groups, groups).sum(axis=1)
    sums[:, : count - whole] += terms[:, whole:]
    return sums.T


def extended(sums: Floats, draws: int, later: Floats, groups: int) -> Floats:
    """Add to the sums over some draws, in place if possible, those over the next ones."""
    if draws + len(later) <= groups:
        return np.vstack([sums, later])
    if not len(later):
        return sums
    sums, first = filled(sums, groups), draws % groups
    fitting = min(len(later), groups - first)
    sums[first : first + fitting] += later[:fitting]
    sums[: len(later) - fitting] += later[fitting:]
    return sums


def filled(sums: Floats, groups: int) -> Floats:
    """Give each group that has no draw a row of zeros."""
    return sums if len(sums) >= groups else np.pad(sums, ((0, groups - len(sums)), (0, 0)))
