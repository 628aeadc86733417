"""A symmetric matrix as a weighted sum of squares, if it is one."""

from typing import TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pyomo_smc.arrays import Bools, Floats, Ints

Row: TypeAlias = tuple[float, Ints, Floats]
"""``weight * (values @ v[columns])**2``."""

_MOST_DENSE = 1500
# These are shares of the diagonal, so the units of the Vars do not matter.
_SPENT, _TOLERANCE, _NOISE = 1e-12, 1e-9, 1e-15
_RELUCTANCE = 1e-3


def factored(matrix: sparse.csr_array, last: Bools) -> list[Row] | None:
    """Write ``v @ matrix @ v`` as squares, or return None if it can be negative.

    The columns marked ``last`` are eliminated last where that is stable. Eliminating a
    first-stage Var early would join all the parts of the second stage that it touches.
    """
    used = np.flatnonzero(abs(matrix).sum(axis=1))
    matrix = matrix[used][:, used]
    if (matrix.diagonal() <= 0).any():
        return None
    scale = np.sqrt(matrix.diagonal())
    unit = sparse.diags_array(1 / scale) @ matrix @ sparse.diags_array(1 / scale)
    roots = _pivoted(unit.toarray(), last[used]) if len(used) <= _MOST_DENSE else _shifted(unit)
    if roots is None:
        return None
    rows = []
    for columns, root in roots:
        values = root * scale[columns]
        lead = values[np.abs(root).argmax()]
        rows.append((float(lead**2), used[columns], values / lead))
    return rows


def _pivoted(unit: Floats, last: Bools) -> list[tuple[Ints, Floats]] | None:
    """Cholesky's method with the largest pivot first, which stops at the rank."""
    roots, left, rank = np.zeros_like(unit), np.ones(len(unit)), 0
    preference, waiting = np.where(last, _RELUCTANCE, 1.0), np.ones(len(unit), dtype=bool)
    while (usable := waiting & (left > _SPENT)).any():
        pivot = np.argmax(left * preference * usable)
        earlier = np.flatnonzero(roots[:rank, pivot])
        # Unlike BLAS, einsum gives the same bits on any number of threads.
        row = unit[pivot] - np.einsum("k,kj->j", roots[earlier, pivot], roots[earlier])
        roots[rank] = np.where(waiting & (np.abs(row) > _NOISE), row, 0.0) / np.sqrt(left[pivot])
        left -= roots[rank] ** 2
        if left.min() < -_TOLERANCE:
            return None
        waiting[pivot], rank = False, rank + 1
    rest = roots[:rank, waiting]
    if np.abs(unit[np.ix_(waiting, waiting)] - rest.T @ rest).max(initial=0.0) > _TOLERANCE:
        return None
    return [(np.flatnonzero(root), root[root != 0]) for root in roots[:rank]]


def _shifted(unit: sparse.csr_array) -> list[tuple[Ints, Floats]] | None:
    """Sparse elimination, which cannot pick its pivots and so needs a definite matrix."""
    size = unit.shape[0]
    shifted = sparse.csc_array(unit + _SPENT * sparse.eye_array(size))
    try:
        lu = splu(shifted, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    except RuntimeError:
        return None
    pivots = lu.U.diagonal()
    if (pivots <= 0).any() or (lu.perm_r != lu.perm_c).any():
        return None
    roots = sparse.csr_array(sparse.diags_array(pivots**-0.5) @ lu.U)[:, lu.perm_c]
    ends = roots.indptr[1:-1]
    rows = zip(np.split(roots.indices, ends), np.split(roots.data, ends), strict=True)
    # The shift alone leaves a square in each direction that is flat.
    return [(columns, root) for columns, root in rows if root @ root > 4 * size * _SPENT]
