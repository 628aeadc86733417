"""From a reduced system back to a program."""

from dataclasses import replace
from itertools import compress

import numpy as np
from scipy import sparse

from pyomo_smc.arrays import Bools, Floats, Ints
from pyomo_smc.lp.linear_program import LinearProgram
from pyomo_smc.lp.parametric import Kind
from pyomo_smc.problem.formulas import Formulas
from pyomo_smc.problem.presolve.pruning import shifted
from pyomo_smc.problem.presolve.system import Entries, System, entries, summed
from pyomo_smc.problem.program import Program, Slots

_HELPER = "a random part of the objective"


def program_of(system: System, original: Program) -> Program:
    """Return what is left, in the original's order and names. The first stage keeps its rows."""
    second, formulas, n = original.second, original.slots.formulas, original.second.columns
    rows, columns = system.staying, system.left
    outside = (system.entries.row == system.cost_row) & ~columns[system.entries.column]
    first_cost, helpers, count = _costs_outside(system.entries.at(outside), system, formulas)
    row, column, factor, value = system.entries.at(~outside)

    # The new numbering has the helpers after the rows and after y, and then x and the one.
    height, width = int(rows.sum()) + count, int(columns.sum()) + count
    row_at = np.append(np.cumsum(rows)[:-1] - 1, height)
    column_at = np.append(np.cumsum(columns[:n]) - 1, width + np.arange(len(columns) - n))
    own, one = np.arange(-count, 0), int(column_at[-1])
    whole = summed(
        Entries(row_at[row], column_at[column], factor, value),
        helpers._replace(row=height - count + helpers.row, column=column_at[helpers.column]),
        entries(height + own, width + own, 0, -np.ones(count)),
        entries(height, width + own, 0, np.ones(count)),
    )
    constant, inner = whole.at(whole.column == one), whole.at(whole.column != one)
    kind = np.select([inner.row == height, inner.column < width], [Kind.COST, Kind.W], Kind.T)

    def padded(ends: Floats | Ints, kept: Bools, lower: float, upper: float) -> Floats:
        return np.hstack([ends[:, kept], np.tile([[lower], [upper]], count)])

    numbers = _Numbers(formulas)
    limits, bounds = (
        padded(system.limits, rows, 0, 0),
        padded(system.bounds, columns, -np.inf, np.inf),
    )
    limit_factors = padded(system.limit_factors, rows, 0, 0).astype(np.int64)
    bound_factors = padded(system.bound_factors, columns, 0, 0).astype(np.int64)
    row_ends = [
        numbers.ends(Kind(Kind.ROW_LOWER + end), limits[end], limit_factors[end], constant)
        for end in (0, 1)
    ]
    nothing = constant.at(np.arange(0))
    column_ends = [
        numbers.ends(Kind(Kind.LOWER + end), bounds[end], bound_factors[end], nothing)
        for end in (0, 1)
    ]
    costs, in_T = inner.at(kind == Kind.COST), inner.at(kind == Kind.T)
    cost = numbers.matrix(Kind.COST, costs._replace(row=0 * costs.row), (1, width)).toarray()[0]
    T = numbers.matrix(Kind.T, in_T._replace(column=in_T.column - width), (height, one - width))
    W = numbers.matrix(Kind.W, inner.at(kind == Kind.W), (height, width))

    row_names = (*second.row_names, *(f"bounds of {second.column_names[j]}" for j in system.pinned))
    reduced = LinearProgram(
        cost,
        column_ends[0],
        column_ends[1],
        np.zeros(width, dtype=bool),
        W,
        row_ends[0],
        row_ends[1],
        (*compress(second.column_names, columns.tolist()), *[_HELPER] * count),
        (*compress(row_names, rows.tolist()), *[_HELPER] * count),
        np.append(second.curvature[columns[:n]], np.zeros(count)),
    )
    sources = system.bound_rows[:, columns]
    bound_rows = {(e, j): row_names[sources[e, j]] for e, j in np.argwhere(sources >= 0).tolist()}
    first = replace(original.first, cost=original.first.cost + first_cost[n:-1])
    return replace(
        original,
        first=first,
        second=reduced,
        T=T,
        bound_rows=bound_rows,
        slots=numbers.slots(),
        constant=original.constant + float(first_cost[-1]),
    )


def _costs_outside(
    costs: Entries, system: System, formulas: Formulas
) -> tuple[Floats, Entries, int]:
    """Split the costs of x and the constant into a fixed part, and rows for helper columns.

    Each random entry or term gets a helper of its own, so that independent ones stay apart.
    Their factors are numbered after the slots'.
    """
    count = len(formulas.offset) + 1
    by_factor = sparse.csr_array(
        (costs.value, (costs.column, costs.factor)), shape=(system.one + 1, count)
    )
    by_term = sparse.coo_array(by_factor[:, 1:] @ formulas.matrix)
    terms, helper = np.unique(by_term.col, return_inverse=True)
    helpers = entries(helper, by_term.row, count + by_term.col, by_term.data)
    return by_factor @ np.append(1.0, formulas.offset), helpers, len(terms)


class _Numbers:
    """Sorts sums of entries into fixed numbers and slots. Slots must come in order of kind."""

    def __init__(self, formulas: Formulas) -> None:
        self._formulas = formulas
        terms = formulas.matrix.shape[1]
        parts = [sparse.csr_array((1, terms)), formulas.matrix, sparse.eye_array(terms)]
        self._matrix = sparse.csr_array(sparse.vstack(parts))
        self._offset = np.concatenate([[1.0], formulas.offset, np.zeros(terms)])
        self._places: list[Ints] = []
        self._sums: list[Entries] = []
        self._outwards: list[Floats] = []

    def matrix(self, kind: Kind, found: Entries, shape: tuple[int, int]) -> sparse.csr_array:
        """Return the fixed ones among sorted entries, and note the random ones."""
        place = found.row * shape[1] + found.column
        random = np.unique(place[found.factor > 0])
        row, column = np.divmod(random, max(shape[1], 1))
        fixed = found.at(
            self._note(kind, -1 if kind == Kind.COST else row, column, random, place, found)
        )
        return sparse.csr_array((fixed.value, (fixed.row, fixed.column)), shape=shape)

    def ends(self, kind: Kind, ends: Floats, factors: Ints, constant: Entries) -> Floats:
        """Return one side's limits or bounds less the rows' constants, and note the random ones."""
        given, ends = np.flatnonzero(factors), np.where(factors > 0, 0.0, ends)
        constant = constant.at(np.isfinite(ends)[constant.row])
        fixed, moving = constant.at(constant.factor == 0), constant.at(constant.factor > 0)
        ends = shifted(ends, np.bincount(fixed.row, fixed.value, len(ends)).astype(float))
        random = np.union1d(given, moving.row)
        found = summed(
            entries(random, 0, 0, ends[random]),
            entries(given, 0, factors[given], np.ones(len(given))),
            moving._replace(value=-moving.value),
        )
        on_row = kind <= Kind.ROW_UPPER
        self._note(
            kind, random if on_row else -1, -1 if on_row else random, random, found.row, found
        )
        if self._formulas.outwards is not None:
            self._outwards[-1] = np.append(0.0, self._formulas.outwards)[factors[random]]
        ends[random] = 0.0
        return ends

    def _note(
        self,
        kind: Kind,
        row: Ints | int,
        column: Ints | int,
        random: Ints,
        place: Ints,
        found: Entries,
    ) -> Bools:
        """Make a slot for each place in ``random``, and tell which entries are in none."""
        here, before = np.isin(place, random), sum(map(len, self._outwards))
        self._places.append(np.array(np.broadcast_arrays(int(kind), row, column), dtype=np.int64))
        self._sums.append(
            found.at(here)._replace(row=before + np.searchsorted(random, place[here]))
        )
        self._outwards.append(np.zeros(len(random)))
        return ~here

    def slots(self) -> Slots:
        """Return all that was noted."""
        kind, row, column = np.hstack(self._places)
        slot, _, factor, value = summed(*self._sums)
        mix = sparse.csr_array((value, (slot, factor)), shape=(len(kind), len(self._offset)))
        matrix, outwards = sparse.csr_array(mix @ self._matrix), np.concatenate(self._outwards)
        matrix.sort_indices()
        formulas = replace(
            self._formulas,
            offset=mix @ self._offset,
            matrix=matrix,
            outwards=outwards if outwards.any() else None,
        )
        return Slots(kind, row, column, formulas)
