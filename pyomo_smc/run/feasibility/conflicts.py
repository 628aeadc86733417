"""One proof of infeasibility, taken apart into conflicts that hold each on its own.

A large block tends to fail in many unrelated places at once. One cut for their sum lets the next
decision trade one failure for another, whereas a cut for each rules them all out in one pass.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pyomo_smc.arrays import Bools, Floats
from pyomo_smc.lp.elastic import Violation
from pyomo_smc.lp.parametric import Block, Kind
from pyomo_smc.lp.status import FEASIBILITY

_ZERO = 1e-9


def separate_cuts(
    part: Block, violation: Violation, decision: Floats, draws: Floats
) -> list[tuple[Floats, float]]:
    """Return a slope and a limit for each conflict, if there are several.

    ``draws`` has a column for each of some possible draws, first the one that was measured.
    Each cut is for the draw that its conflict suits least.
    """
    values, n = draws[:, 0], part.fixed.columns
    lp, duals = part.lp(decision, values), (violation.lower + violation.upper)[n:]
    on_rows = _conflicts(lp.matrix, np.where(np.abs(duals) > _ZERO, duals, 0.0))
    if on_rows.shape[0] < 2:
        return []
    on_columns = -(on_rows @ lp.matrix)
    on_columns.data[np.abs(on_columns.data) <= _ZERO] = 0.0
    weights = sparse.csr_array(sparse.hstack([on_columns, on_rows]))
    on_lower, on_upper = weights.multiply(weights > 0), weights.multiply(weights < 0)
    lower, upper = np.append(lp.lower, lp.row_lower), np.append(lp.upper, lp.row_upper)
    totals = on_lower @ lower + on_upper @ upper

    def of_slots(rates: sparse.csr_array, factors: Floats | Bools) -> sparse.csr_array:
        places = part.variable, np.arange(len(values))
        return rates @ sparse.csr_array((factors, places), shape=(len(lower), len(values)))

    x = np.zeros(len(values))
    x[part.in_T] = decision[part.column[part.in_T]]
    rates = (
        of_slots(on_lower, np.isin(part.kind, [Kind.ROW_LOWER, Kind.LOWER]))
        + of_slots(on_upper, np.isin(part.kind, [Kind.ROW_UPPER, Kind.UPPER]))
        - of_slots(weights, x)
    )
    gains = rates @ (draws - values[:, None])
    # With other coefficients in its rows, a conflict is no proof.
    gains[of_slots(abs(weights), part.in_W).sum(axis=1) > 0] = 0.0
    totals, worst = totals + gains.max(axis=1), gains.argmax(axis=1)

    cuts = []
    for k in np.flatnonzero(totals > 10 * FEASIBILITY):
        slope = part.slope(on_rows[[k]].toarray()[0], draws[:, worst[k]])
        if np.abs(slope).max(initial=0.0) > _ZERO:
            cuts.append((slope, float(slope @ decision - totals[k])))
    return cuts


def _conflicts(matrix: sparse.csr_array, duals: Floats) -> sparse.csr_array:
    """Split the duals into a row for each conflict. Rows belong together if their terms cancel."""
    rows = np.flatnonzero(duals)
    terms = sparse.coo_array(matrix[rows] * duals[rows, None])
    columns, nodes = matrix.shape[1], len(rows) + matrix.shape[1]
    rising, falling = (np.bincount(terms.col, s * terms.data > 0, columns) > 0 for s in (1, -1))
    tying = (rising & falling)[terms.col]
    edges = terms.row[tying], len(rows) + terms.col[tying]
    graph = sparse.coo_array((np.ones(tying.sum()), edges), shape=(nodes, nodes))
    labels = connected_components(graph, directed=False)[1][: len(rows)]
    found, conflict = np.unique(labels, return_inverse=True)
    return sparse.csr_array((duals[rows], (conflict, rows)), shape=(len(found), len(duals)))
