"""Rescaling a program, so that absolute tolerances mean the same in any units."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pyomo_smc.arrays import Floats, Ints
from pyomo_smc.problem.program import Kind, Program, Stage

_PASSES = 12
_MARGIN_WEIGHT = 0.2


@dataclass(frozen=True)
class Units:
    """How the scaled program's numbers turn back into the user's.

    This is the only place where the sense and the objective's constant come back in.
    """

    first: Floats
    second: Floats
    first_rows: Floats
    cost: float
    constant: float
    sense: int

    def objective(self, value: float) -> float:
        """Convert a value of the objective."""
        return float(self.sense * (value * self.cost + self.constant)) + 0.0

    def amount(self, difference: float) -> float:
        """Convert a gap, a width or a tolerance."""
        return float(difference * self.cost)


def scale(program: Program, typical: Floats) -> tuple[Program, Units]:
    """Bring entries, costs and right-hand sides near 1, given each slot's typical size.

    The factors are powers of two, so no digit is lost. Integer columns keep their units.
    """
    first, slots = program.first, program.slots
    second, T = program.realised(typical)
    n, m = first.columns, first.rows
    nothing = sparse.csr_array((m, second.columns))
    whole = sparse.vstack(
        [sparse.hstack([first.matrix, nothing]), sparse.hstack([T, second.matrix])]
    )
    side = np.concatenate([_size(s.row_lower, s.row_upper) for s in (first, second)])
    bound = np.concatenate([_size(s.lower, s.upper) for s in (first, second)])
    if np.any(side) or np.any(np.isin(slots.kind, [Kind.LOWER, Kind.UPPER])):
        # A fixed bound is often just a big number, and says nothing of the units.
        telling = n + slots.column[np.isin(slots.kind, [Kind.LOWER, Kind.UPPER])]
        bound = np.where(np.isin(np.arange(len(bound)), telling), bound, 0.0)
    cost = np.abs(np.concatenate([first.cost, second.cost]))

    log_row, log_column = _balance(sparse.coo_array(whole), side, bound, cost)
    sizes = np.concatenate([_logs(side, log_row), _logs(bound, -log_column)])
    shift = float(np.median(sizes)) if len(sizes) else 0.0
    row, column = 2.0 ** np.round(log_row - shift), 2.0 ** np.round(log_column + shift)
    prices = _logs(cost, np.log2(column))
    unit = 2.0 ** round(np.quantile(prices, [0.1, 0.9]).mean()) if len(prices) else 1.0
    column[np.concatenate([first.integer, second.integer])] = 1.0

    slot_row = np.append(row[m:], 1.0)[slots.row]
    slot_column = np.append(column, 1.0)[np.where(slots.kind == Kind.T, 0, n) + slots.column]
    factors = np.select(
        [slots.kind <= Kind.ROW_UPPER, slots.kind <= Kind.UPPER, slots.kind == Kind.COST],
        [slot_row, 1.0 / slot_column, slot_column / unit],
        slot_row * slot_column,
    )
    scaled = Program(
        _scaled(first, row[:m], column[:n], unit),
        _scaled(program.second, row[m:], column[n:], unit),
        _scaled_matrix(program.T, row[m:], column[:n]),
        replace(slots, formulas=slots.formulas.times(factors)),
    )
    return scaled, Units(column[:n], column[n:], row[:m], unit, program.constant, program.sense)


def _size(lower: Floats, upper: Floats) -> Floats:
    sizes = np.abs([lower, upper])
    largest: Floats = np.where(sizes < 1e20, sizes, 0.0).max(axis=0)
    return largest


def _logs(sizes: Floats, shift: Floats) -> Floats:
    logs: Floats = np.log2(sizes[sizes > 0]) + shift[sizes > 0]
    return logs


def _balance(
    matrix: sparse.coo_array, side: Floats, bound: Floats, cost: Floats
) -> tuple[Floats, Floats]:
    """Least squares on the logarithms (Curtis and Reid), with the margins weighing less."""
    m, n = matrix.shape
    present = matrix.data != 0
    i, j, logs = matrix.row[present], matrix.col[present], np.log2(np.abs(matrix.data[present]))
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
        quantity = middle(log_side + row[sided], log_bound - column[bounded])
        row = means(m, (i, -logs - column[j]), (sided, quantity - log_side))
        price = middle(log_cost + column[priced])
        wishes = (priced, price - log_cost), (bounded, log_bound - quantity)
        column = means(n, (j, -logs - row[i]), *wishes)
    return row, column


def _scaled(stage: Stage, row: Floats, column: Floats, unit: float) -> Stage:
    def bounds(values: Floats, factor: Floats) -> Floats:
        return np.where(np.abs(values) >= 1e20, np.copysign(np.inf, values), values * factor)

    return replace(
        stage,
        cost=stage.cost * column / unit,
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
