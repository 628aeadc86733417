"""Which limits of rows and columns tell how large a program's quantities are.

A limit of 1e9 often stands for none, and one of 1e-17 for zero. Scaling to such numbers would
push the true quantities below the solvers' tolerances.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pyomo_smc.arrays import Bools, Floats
from pyomo_smc.lp.parametric import INFINITE

_HUGE, _SMALL, _DUST = 1e8, 1e-3, 1e-12
_LEAP, _ENDLESS = 1e5, 1e15
# Powers of two, from the level of the most credible limits.
_ABOVE, _BELOW = 13, 30
_RANDOM, _SIDE, _BOUND, _DOUBTFUL, _ABSENT = range(5)


def usual_sizes(values: Floats) -> Floats:
    """Return each row's mean absolute value, without outcomes that stand for "unlimited".

    Those are huge, and far above all the others with nothing in between.
    """
    sizes = np.sort(np.abs(np.nan_to_num(values, posinf=0.0, neginf=0.0)), axis=1)
    below, above = sizes[:, :-1], sizes[:, 1:]
    leap = np.where(below > _DUST, (above >= _HUGE) & (above > _LEAP * below), above >= _ENDLESS)
    usual = np.pad(np.cumsum(leap, axis=1) == 0, ((0, 0), (1, 0)), constant_values=True)
    means: Floats = np.mean(sizes, axis=1, where=usual)
    return means


def telling_sizes(matrix: sparse.coo_array, limits: Floats, random: Bools, logs: Floats) -> Floats:
    """Return the size of each row and then of each column, or zero where nothing tells it.

    ``limits`` and ``random`` have a row for lower ends and one for upper ends. ``logs`` are the
    logarithms of factors that make limits comparable within a connected part of the matrix.
    """
    rows, nodes = matrix.shape[0], limits.shape[1]
    graph = sparse.coo_array((matrix.data, (matrix.row, rows + matrix.col)), shape=(nodes, nodes))
    count, labels = connected_components(graph, directed=False)
    part, sizes = np.broadcast_to(labels, limits.shape), np.abs(limits)
    excludes_zero = np.array([limits[0] > 0, limits[1] < 0])
    present, loose = (sizes > 0) & (sizes < INFINITE), (sizes >= _HUGE) & ~excludes_zero
    heights = np.log2(np.where(present, sizes, 1.0)) + logs
    # A random limit is believed, unless it is huge and would leave another no digits.
    ceiling, ordinary = np.full(count, np.inf), present & (sizes >= _SMALL) & ~loose
    room = np.where(random, np.log2(_LEAP), _BELOW - 3)
    np.minimum.at(ceiling, part[ordinary], (heights + room)[ordinary])
    rank = np.select(
        [
            ~present,
            random & ~(loose & (heights > ceiling[part])),
            (sizes < _DUST) | loose,
            np.arange(nodes) < rows,
        ],
        [_ABSENT, _RANDOM, _DOUBTFUL, _SIDE],
        _BOUND,
    )
    best = np.full(count, _ABSENT)
    np.minimum.at(best, part.ravel(), rank.ravel())

    credible = present & (rank == best[part])
    members = np.bincount(part[credible], minlength=count)
    ordered = heights[credible][np.lexsort((heights[credible], part[credible]))]
    medians = np.append(ordered, 0.0)[np.cumsum(members) - members // 2 - 1]
    excess = heights - medians[part]

    telling = present & (excess > -_BELOW) & (excludes_zero | (excess < _ABOVE))
    telling &= credible | (np.arange(nodes) < rows)
    if np.any(best < _DOUBTFUL):
        telling &= excludes_zero | (best[part] < _DOUBTFUL)
    largest: Floats = np.where(telling, sizes, 0.0).max(axis=0)
    return largest
