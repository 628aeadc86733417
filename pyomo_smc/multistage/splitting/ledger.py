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
from pyomo_smc.problem.intervals import activities, product

_DUST = 1e-13


class Ledger:
    """Takes the accounts out of a draft, given the ends of the entries' supports.

    They are ``columns``. Their equalities have the ``rows``, ``stages`` and dual ``prices``.
    """

    def __init__(self, draft: Draft, low: Floats, high: Floats) -> None:
        matrix, (ranges, totals) = draft.matrix(), _ranges(draft, low, high)
        tried = _peeled(draft, matrix, *_candidates(draft, matrix, ranges, totals))
        loose = _loose(matrix, *tried, ranges, totals)
        self.rows, self.columns = _peeled(draft, matrix, tried[0][loose], tried[1][loose])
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
        draft.drop(self.rows, self.columns)

    def fill(self, columns: Floats, draws: Floats, stages: int) -> None:
        """Work out the first stages' accounts that are NaN, in a row of columns for each draw."""
        if not len(self.rows):
            return
        (row, column), count = self._random, len(columns)
        sides = self._sides(draws, count)
        np.subtract.at(sides, row, self._coefficients(draws, count) * columns[:, column].T)
        for k in np.flatnonzero(self.stages < stages)[::-1].tolist():
            others, values = _row(self._matrix, k)
            own = others == self.columns[k]
            rest = sides[k] - columns[:, others[~own]] @ values[~own]
            held = columns[:, self.columns[k]]
            np.copyto(held, rest / values[own], where=np.isnan(held))

    def _pass_on(self, cost: Floats) -> Floats:
        prices, sizes = np.zeros(len(self.rows)), np.abs(cost)
        for k, column in enumerate(self.columns.tolist()):
            others, values = _row(self._matrix, k)
            prices[k] = cost[column] / values[others == column][0]
            cost[others] -= prices[k] * values
            sizes[others] += np.abs(prices[k] * values)
        cost[np.abs(cost) < _DUST * sizes] = 0.0
        return prices


def _row(matrix: sparse.csr_array, row: int) -> tuple[Ints, Floats]:
    span = slice(matrix.indptr[row], matrix.indptr[row + 1])
    return matrix.indices[span], matrix.data[span]


def _ranges(draft: Draft, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """Return the ends of each column, and of what the fixed cells of each equality add up to."""
    unknown = np.full(len(draft.formulas.terms), np.inf)
    terms = np.array([np.append(low, -unknown), np.append(high, unknown)])
    ranges = np.array([draft.columns["lower"], draft.columns["upper"]])
    for side, kind in enumerate((Kind.LOWER, Kind.UPPER)):
        ranges[side, np.diff(draft.weights(kind).indptr) > 0] = (-np.inf, np.inf)[side]
    pieces = draft.pieces[np.isin(draft.pieces["kind"], [Kind.ROW_LOWER, Kind.W])]
    factors = np.where(pieces["kind"] == Kind.W, -ranges[:, pieces["column"]], 1.0)
    parts = product(product(terms[:, pieces["term"]], pieces["weight"][None]), factors)
    sums = np.array([np.bincount(pieces["row"], end, len(draft.rows)) for end in parts])
    return ranges, sums + np.where(draft.equalities(), draft.rows["lower"], 0.0)


def _candidates(
    draft: Draft, matrix: sparse.csr_array, ranges: Floats, sides: Floats
) -> tuple[Ints, Ints]:
    """Return the cells whose equality may define their column, and keep it within its bounds.

    A row with a free column passes, since only that one's own equality can tell its range.
    """
    cells, columns = matrix.tocoo(), draft.columns
    row, column, ends = cells.row, cells.col, product(ranges[:, cells.col], cells.data[None])
    within = np.ones(cells.nnz, dtype=bool)
    least, greatest = activities(row, ends, matrix.shape[0])
    for side, sign, others in ((0, -1, greatest), (1, 1, least)):
        # How far one end of a cell lies beyond where the other cells can push it.
        reach = others.remainders(sides[side])
        within &= sign * reach <= sign * ends[side] + _DUST * others.sizes()[row]
    within |= np.bincount(row, np.isinf(ends).all(axis=0))[row] > 0
    plain = ~columns["integer"] & ~np.isin(np.arange(len(columns)), draft.pieces["column"])
    timely = draft.rows["stage"][row] == columns["stage"][column]
    chosen = within & plain[column] & timely & draft.equalities()[row]
    return row[chosen].astype(np.int64), column[chosen].astype(np.int64)


def _peeled(draft: Draft, matrix: sparse.csr_array, rows: Ints, columns: Ints) -> tuple[Ints, Ints]:
    """Of these cells, take each whose column has no other row left, from the outermost inwards."""
    pairs, table = set(zip(rows.tolist(), columns.tolist(), strict=True)), draft.columns
    counts = np.bincount(matrix.indices, minlength=len(table))
    # Once a column has one row left, the sum of its rows is that row.
    sums = np.bincount(matrix.indices, matrix.tocoo().row, len(table)).astype(np.int64)
    ends = np.isfinite(table["lower"]).astype(int) + np.isfinite(table["upper"])
    rank, found = ends + 3 * (draft.horizon.column_stage >= 0), []
    waiting = sorted((rank[j], j) for j in columns[counts[columns] == 1].tolist())
    while waiting:
        row = int(sums[column := heapq.heappop(waiting)[1]])
        if counts[column] == 1 and (row, column) in pairs:
            found.append((row, column))
            others = _row(matrix, row)[0]
            counts[others] -= 1
            sums[others] -= row
            for other in others[counts[others] == 1].tolist():
                heapq.heappush(waiting, (rank[other], other))
    both = np.array(found, dtype=np.int64).reshape(-1, 2)
    return both[:, 0], both[:, 1]


def _loose(
    matrix: sparse.csr_array, rows: Ints, columns: Ints, ranges: Floats, sides: Floats
) -> Bools:
    """Tell which of these columns their equalities keep within their bounds, from the inside."""
    ranges, loose = ranges.copy(), np.zeros(len(rows), dtype=bool)
    for k in range(len(rows))[::-1]:
        others, values = _row(matrix, rows[k])
        own = others == columns[k]
        rest = product(ranges[:, others[~own]], -values[None, ~own]).sum(axis=1)
        low, high = np.sort((sides[:, rows[k]] + rest) / values[own])
        lower, upper = ranges[:, columns[k]]
        loose[k] = lower <= low and high <= upper
        ranges[:, columns[k]] = max(low, lower), min(high, upper)
    return loose
