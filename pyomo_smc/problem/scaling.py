"""Rescaling a program, so that absolute tolerances mean the same in any units."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pyomo_smc.arrays import Floats, Ints
from pyomo_smc.lp.linear_program import LinearProgram
from pyomo_smc.lp.parametric import INFINITE, Kind
from pyomo_smc.problem.magnitudes import telling_sizes
from pyomo_smc.problem.program import Program

_PASSES = 12
_MARGIN_WEIGHT = 0.2
_DUST = 1e-15
_COUNTLESS = 2.0**32


@dataclass(frozen=True)
class Units:
    """How the scaled program's numbers turn back into the user's.

    ``largest_count`` is how large the first stage's integers, which are not scaled, tend to be.
    """

    first: Floats
    second: Floats
    first_rows: Floats
    second_rows: Floats
    cost: float
    constant: float
    sense: int
    largest_count: float

    def decision(self, scaled: Floats) -> Floats:
        """Convert a decision, leaving out a risk threshold."""
        return scaled[: len(self.first)] * self.first

    def scaled(self, decision: Floats, columns: int) -> Floats:
        """Convert a user's decision to this many columns; a risk threshold starts at zero."""
        return np.pad(decision / self.first, (0, columns - len(decision)))

    def objective(self, value: float) -> float:
        """Convert a value of the objective."""
        return float(self.sense * (value * self.cost + self.constant)) + 0.0

    def amount(self, difference: float) -> float:
        """Convert a gap, a width or a tolerance."""
        return float(difference * self.cost)


def scale(program: Program, typical: Floats) -> tuple[Program, Units]:
    """Bring entries, costs and right-hand sides near 1, given each slot's typical size.

    The factors are powers of two, so no digit is lost. Integer columns keep their units,
    unless they count so many that one more is lost in the tolerances: those become continuous.
    """
    first, slots = program.first, program.slots
    second, T = program.recourse.realised(typical)
    n, m = first.columns, first.rows
    nothing = sparse.csr_array((m, second.columns))
    whole = _without_dust(
        sparse.vstack([sparse.hstack([first.matrix, nothing]), sparse.hstack([T, second.matrix])])
    )
    side, bound = _sizes(program, second, whole)
    cost = np.abs(np.concatenate([first.cost, second.cost]))

    if second.curved:
        bound = bound + _sizes_of_squares(
            whole, side, bound, cost, np.pad(second.curvature, (n, 0))
        )

    log_row, log_column = _balance(whole, side, bound, cost)
    sizes = np.concatenate([_logs(side, log_row), _logs(bound, -log_column)])
    shift = float(np.median(sizes)) if len(sizes) else 0.0
    row, column = 2.0 ** np.round(log_row - shift), 2.0 ** np.round(log_column + shift)
    integer = np.concatenate([first.integer, second.integer])
    span = np.concatenate([first.upper - first.lower, second.upper - second.lower])
    integer &= (column < _COUNTLESS) | (span < _COUNTLESS)
    # A square that is paid for nothing else has the price that it reaches at the column's size.
    cost[n:] = np.where(cost[n:] > 0, cost[n:], second.curvature * column[n:])
    prices = _logs(cost, np.log2(np.where(integer, np.maximum(column, 1.0), column)))
    unit = 2.0 ** round(np.quantile(prices, [0.1, 0.9]).mean()) if len(prices) else 1.0
    count = float(column[:n][integer[:n]].max(initial=1.0))
    column[integer] = 1.0
    # A row of integers alone has their units too.
    counting = np.bincount(whole.row, ~integer[whole.col], len(row)) == 0
    largest, smallest = _largest_in_rows(whole), np.full(len(row), np.inf)
    np.minimum.at(smallest, whole.row, np.abs(whole.data))
    counting &= largest > 0
    # Beside a big M, one unit of the other columns must stay well above the tolerances.
    row[counting] = 2.0 ** -np.round(np.log2(np.minimum(largest, 64 * smallest)[counting]))

    slot_row = np.append(row[m:], 1.0)[slots.row]
    slot_column = np.append(column, 1.0)[np.where(slots.kind == Kind.T, 0, n) + slots.column]
    factors = np.select(
        [slots.kind <= Kind.ROW_UPPER, slots.kind <= Kind.UPPER, slots.kind == Kind.COST],
        [slot_row, 1.0 / slot_column, slot_column / unit],
        slot_row * slot_column,
    )
    scaled = Program(
        _scaled(replace(first, integer=integer[:n]), row[:m], column[:n], unit),
        _scaled(replace(program.second, integer=integer[n:]), row[m:], column[n:], unit),
        _scaled_matrix(program.T, row[m:], column[:n]),
        replace(slots, formulas=slots.formulas.times(factors)),
        bound_rows=program.bound_rows,
    )
    units = Units(
        column[:n], column[n:], row[:m], row[m:], unit, program.constant, program.sense, count
    )
    return scaled, units


def _largest_in_rows(matrix: sparse.coo_array) -> Floats:
    largest = np.zeros(matrix.shape[0])
    np.maximum.at(largest, matrix.row, np.abs(matrix.data))
    return largest


def _without_dust(matrix: sparse.sparray) -> sparse.coo_array:
    """Leave out zeros, and entries so small beside their row's that they are rounding errors."""
    entries = sparse.coo_array(matrix)
    kept = np.abs(entries.data) > _DUST * _largest_in_rows(entries)[entries.row]
    places = entries.row[kept], entries.col[kept]
    return sparse.coo_array((entries.data[kept], places), shape=entries.shape)


def _sizes(
    program: Program, second: LinearProgram, whole: sparse.coo_array
) -> tuple[Floats, Floats]:
    """Return how large the rows and the columns are, as far as their limits tell."""
    first, slots, (m, n) = program.first, program.slots, whole.shape
    stages = first, second
    limits = np.hstack(
        [*([s.row_lower, s.row_upper] for s in stages), *([s.lower, s.upper] for s in stages)]
    )
    random = np.zeros(limits.shape, dtype=bool)
    place = np.where(slots.row >= 0, first.rows + slots.row, m + first.columns + slots.column)
    random[0, place[np.isin(slots.kind, [Kind.ROW_LOWER, Kind.LOWER])]] = True
    random[1, place[np.isin(slots.kind, [Kind.ROW_UPPER, Kind.UPPER])]] = True
    row, column = _balance(whole, np.zeros(m), np.zeros(n), np.zeros(n))
    sizes = telling_sizes(whole, limits, random, np.concatenate([row, -column]))
    return sizes[:m], sizes[m:]


def _sizes_of_squares(
    whole: sparse.coo_array, side: Floats, bound: Floats, cost: Floats, curvature: Floats
) -> Floats:
    """Where no limit tells a connected part's size, its squares grow until they match its costs."""
    (m, n), nodes = whole.shape, sum(whole.shape)
    graph = sparse.coo_array((whole.data, (whole.row, m + whole.col)), shape=(nodes, nodes))
    count, labels = connected_components(graph, directed=False)
    column, part = 2.0 ** _balance(whole, np.zeros(m), np.zeros(n), np.zeros(n))[1], labels[m:]
    price = np.zeros(count)
    np.maximum.at(price, part, cost * column)
    price[labels[np.append(side, bound) > 0]] = 0.0
    return np.divide(price[part], column * curvature, out=np.zeros(n), where=curvature > 0)


def _logs(sizes: Floats, shift: Floats) -> Floats:
    logs: Floats = np.log2(sizes[sizes > 0]) + shift[sizes > 0]
    return logs


def _balance(
    matrix: sparse.coo_array, side: Floats, bound: Floats, cost: Floats
) -> tuple[Floats, Floats]:
    """Least squares on the logarithms (Curtis and Reid), with the margins weighing less."""
    m, n = matrix.shape
    i, j, logs = matrix.row, matrix.col, np.log2(np.abs(matrix.data))
    sided, bounded, priced = np.flatnonzero(side), np.flatnonzero(bound), np.flatnonzero(cost)
    log_side, log_bound = np.log2(side[sided]), np.log2(bound[bounded])
    log_cost = np.log2(cost[priced])
    row, column = np.zeros(m), np.zeros(n)

    def means(count: int, *wishes: tuple[Ints, Floats]) -> Floats:
        total, weight = np.zeros(count), np.full(count, 1e-12)
        for k, (where, wish) in enumerate(wishes):
            share = _MARGIN_WEIGHT if k else 1.0
            total += share * np.bincount(where, wish, count)
            weight += share * np.bincount(where, minlength=count)
        return total / weight

    def middle(*parts: Floats) -> float:
        return float(np.median(np.concatenate(parts))) if sum(map(len, parts)) else 0.0

    for _ in range(_PASSES):
        before = column
        quantity = middle(log_side + row[sided], log_bound - column[bounded])
        row = means(m, (i, -logs - column[j]), (sided, quantity - log_side))
        price = middle(log_cost + column[priced])
        wishes = (priced, price - log_cost), (bounded, log_bound - quantity)
        column = means(n, (j, -logs - row[i]), *wishes)
        if np.abs(column - before).max(initial=0.0) < 0.05:
            break
    return row, column


def _scaled(stage: LinearProgram, row: Floats, column: Floats, unit: float) -> LinearProgram:
    def bounds(values: Floats, factor: Floats) -> Floats:
        return np.where(np.abs(values) >= INFINITE, np.copysign(np.inf, values), values * factor)

    return replace(
        stage,
        cost=stage.cost * column / unit,
        curvature=stage.curvature * column**2 / unit,
        lower=bounds(stage.lower, 1.0 / column),
        upper=bounds(stage.upper, 1.0 / column),
        matrix=_scaled_matrix(stage.matrix, row, column),
        row_lower=bounds(stage.row_lower, row),
        row_upper=bounds(stage.row_upper, row),
    )


def _scaled_matrix(matrix: sparse.csr_array, row: Floats, column: Floats) -> sparse.csr_array:
    scaled = matrix.astype(float)
    scaled.data *= np.repeat(row, np.diff(matrix.indptr)) * column[matrix.indices]
    return scaled
