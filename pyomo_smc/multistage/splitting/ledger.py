"""Looking through Vars that only keep accounts, so that they are no states.

Such a Var stands in one equality, apart from those of other such Vars, and its bounds cannot bind.
Its cost is passed on to what defines it.
"""

import heapq

import numpy as np
from scipy import sparse

from pyomo_smc.arrays import Bools, Floats, Ints
from pyomo_smc.lp.parametric import Kind
from pyomo_smc.multistage.splitting.draft import Draft, gathered
from pyomo_smc.multistage.splitting.numbers import Numbers

_DUST = 1e-13


class Ledger:
    """Takes the accounts out of a draft, given the ends of the entries' supports.

    ``rows``, ``stages`` and ``prices`` are those of their equalities; the prices are the duals.
    """

    def __init__(self, draft: Draft, low: Floats, high: Floats) -> None:
        matrix, allowed = draft.matrix(), ~draft.columns["integer"]
        allowed[draft.pieces["column"][draft.pieces["column"] >= 0]] = False
        rows, columns = _peeled(draft, matrix, allowed)
        loose = _loose(draft, matrix, rows, columns, (low, high))
        allowed = np.isin(np.arange(len(allowed)), columns[loose])
        pairs = dict(zip(columns.tolist(), rows.tolist(), strict=True))
        self.rows, self._columns = _peeled(draft, matrix, allowed, pairs)
        self._matrix, self.stages = matrix[self.rows], draft.rows["stage"][self.rows]

        place = np.full(len(draft.rows) + 1, -1)
        place[self.rows] = np.arange(len(self.rows))
        sides = draft.weights(Kind.ROW_LOWER)[self.rows]
        self._sides = Numbers(draft.formulas, draft.rows["lower"][self.rows], sides)
        random = draft.pieces[(draft.pieces["kind"] == Kind.W) & (place[draft.pieces["row"]] >= 0)]
        self._random, count = (place[random["row"]], random["column"]), len(random)
        weights = gathered(
            random["weight"], np.arange(count), random["term"], (count, sides.shape[1])
        )
        self._coefficients = Numbers(draft.formulas, np.zeros(count), weights)

        self.prices = self._pass_on(draft.columns["cost"])
        draft.constant += float(self.prices @ draft.rows["lower"][self.rows])
        passed = -self.prices[place[random["row"]]] * random["weight"]
        draft.add_pieces(Kind.COST, -1, random["column"], random["term"], passed)
        constants = self.prices @ sides
        draft.add_terms(np.flatnonzero(constants), constants[constants != 0])
        draft.drop(self.rows, self._columns)

    def fill(self, columns: Floats, draws: Floats, stages: int) -> None:
        """Work out the accounts of the first stages, in a row of columns for each draw."""
        if not len(self.rows):
            return
        (row, column), count = self._random, len(columns)
        sides = self._sides(draws, count)
        np.subtract.at(sides, row, self._coefficients(draws, count) * columns[:, column].T)
        for k in np.flatnonzero(self.stages < stages)[::-1].tolist():
            others, values = _row(self._matrix, k)
            own = others == self._columns[k]
            rest = sides[k] - columns[:, others[~own]] @ values[~own]
            columns[:, self._columns[k]] = rest / values[own]

    def _pass_on(self, cost: Floats) -> Floats:
        prices, sizes = np.zeros(len(self.rows)), np.abs(cost)
        for k, column in enumerate(self._columns.tolist()):
            others, values = _row(self._matrix, k)
            prices[k] = cost[column] / values[others == column][0]
            cost[others] -= prices[k] * values
            sizes[others] += np.abs(prices[k] * values)
        cost[np.abs(cost) < _DUST * sizes] = 0.0
        return prices


def _row(matrix: sparse.csr_array, row: int) -> tuple[Ints, Floats]:
    span = slice(matrix.indptr[row], matrix.indptr[row + 1])
    return matrix.indices[span], matrix.data[span]


def _peeled(
    draft: Draft, matrix: sparse.csr_array, allowed: Bools, pairs: dict[int, int] | None = None
) -> tuple[Ints, Ints]:
    """Pair columns with the one equality that is left to each, from the outermost inwards."""
    columns, equal, stages = draft.columns, draft.equalities(), draft.rows["stage"]
    counts = np.bincount(matrix.indices, minlength=len(columns))
    # Once a column has one row left, the sum of its rows is that row.
    sums = np.bincount(matrix.indices, matrix.tocoo().row, len(columns)).astype(np.int64)
    ends = np.isfinite(columns["lower"]).astype(int) + np.isfinite(columns["upper"])
    rank = ends + 3 * (draft.horizon.column_stage >= 0)
    waiting = sorted((rank[j], j) for j in np.flatnonzero(allowed & (counts == 1)).tolist())
    found = []
    while waiting:
        row = int(sums[column := heapq.heappop(waiting)[1]])
        if counts[column] != 1 or not equal[row] or stages[row] != columns["stage"][column]:
            continue
        if pairs is None or pairs[column] == row:
            found.append((row, column))
            others = _row(matrix, row)[0]
            counts[others] -= 1
            sums[others] -= row
            for other in others[allowed[others] & (counts[others] == 1)].tolist():
                heapq.heappush(waiting, (rank[other], other))
    both = np.array(found, dtype=np.int64).reshape(-1, 2)
    return both[:, 0], both[:, 1]


def _loose(
    draft: Draft, matrix: sparse.csr_array, rows: Ints, columns: Ints, ends: tuple[Floats, Floats]
) -> Bools:
    """Tell which of these columns their equalities keep within their bounds."""
    unknown = np.full(len(draft.formulas.terms), np.inf)
    terms = np.array([np.append(ends[0], -unknown), np.append(ends[1], unknown)])
    ranges = np.array([draft.columns["lower"], draft.columns["upper"]])
    for side, kind in enumerate((Kind.LOWER, Kind.UPPER)):
        ranges[side, np.diff(draft.weights(kind).indptr) > 0] = (-np.inf, np.inf)[side]
    sides, loose = draft.weights(Kind.ROW_LOWER), np.zeros(len(rows), dtype=bool)
    random = np.sort(draft.pieces[draft.pieces["kind"] == Kind.W], order="row")
    spans = np.searchsorted(random["row"], [rows, rows + 1])
    for k in range(len(rows))[::-1]:
        (others, values), (used, weights) = _row(matrix, rows[k]), _row(sides, rows[k])
        own, pieces = others == columns[k], random[spans[0, k] : spans[1, k]]
        factors = _times(terms[:, pieces["term"]], -pieces["weight"][None])
        with np.errstate(invalid="ignore"):
            total = (
                draft.rows["lower"][rows[k]]
                + _times(terms[:, used], weights[None]).sum(axis=1)
                + _times(ranges[:, others[~own]], -values[None, ~own]).sum(axis=1)
                + _times(ranges[:, pieces["column"]], factors).sum(axis=1)
            )
        low, high = np.sort(np.where(np.isnan(total), [-np.inf, np.inf], total) / values[own])
        lower, upper = ranges[:, columns[k]]
        loose[k] = lower <= low and high <= upper
        ranges[:, columns[k]] = max(low, lower), min(high, upper)
    return loose


def _times(left: Floats, right: Floats) -> Floats:
    """Multiply intervals, whose ends are in rows. Zero times infinity is zero."""
    with np.errstate(invalid="ignore"):
        products = left[:, None] * right
    products[np.isnan(products)] = 0.0
    return np.array([products.min(axis=(0, 1)), products.max(axis=(0, 1))])
