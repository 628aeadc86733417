"""The kernel as Python sees it: it packs an LP's blocks, and calls the compiled code."""

import threading
from functools import lru_cache

import numpy as np
from scipy import sparse

from pyomo_smc.arrays import Floats, Ints
from pyomo_smc.lp.batch import Batch, Solutions
from pyomo_smc.lp.kernel.storage import Data, Layout, Sketch, Tableau, Work
from pyomo_smc.lp.kernel.sweep import COLD, DRAWS, WARM, sweep
from pyomo_smc.lp.parametric import Kind, ParametricLP


class Kernel:
    """Solves the chosen blocks for batches of draws. Threads may share it.

    The starting basis depends only on x and on ``anchor``, so a batch gives the
    same bits wherever and whenever it is solved.
    """

    def __init__(
        self, problem: ParametricLP, chosen: Ints, central: Floats, anchor: Floats
    ) -> None:
        blocks, self._chosen, self._central = problem.blocks, chosen, central[:, None].copy()
        self._rows = np.concatenate([blocks.rows[b] for b in chosen])
        self._columns = np.concatenate([blocks.columns[b] for b in chosen])
        self._pack(problem)
        # Not a threading.local: Python 3.11 deadlocks if it collects one under Dask's profiler.
        self._scratches: dict[int, tuple[Work, Tableau]] = {}
        self._lock = threading.Lock()
        self._origin: Tableau | None = None
        self._origin = self._settle(anchor.tobytes())[1]
        self._at = lru_cache(maxsize=4)(self._settle)

    def solve(self, x: Floats, batch: Batch, into: Solutions) -> None:
        """Fill in the chosen blocks' results, leaving ``UNSETTLED`` what it cannot verify."""
        with self._lock:
            fixed, tableau, sketch = self._at(x.tobytes())
        work, spare = self._scratch()
        everything = len(self._chosen) == len(into.costs)
        costs = into.costs if everything else into.costs[self._chosen]
        status = into.status if everything else into.status[self._chosen]
        draws = batch.values, batch.weights, batch.weight_row[self._chosen], batch.group
        results = costs, status, into.duals, into.primals
        sweep(
            self._layout, fixed, _copy(fixed), tableau, sketch, spare, work, *draws, *results, DRAWS
        )
        if not everything:
            into.costs[self._chosen], into.status[self._chosen] = costs, status

    def release_scratch(self) -> None:
        """Free the working memory of the calling thread, which has solved its last batch."""
        del self._scratches[threading.get_ident()]

    def _scratch(self) -> tuple[Work, Tableau]:
        if (thread := threading.get_ident()) not in self._scratches:
            self._scratches[thread] = Work.empty(self._layout), Tableau.empty(self._layout)
        return self._scratches[thread]

    def _settle(self, key: bytes) -> tuple[Data, Tableau, Sketch]:
        x = np.frombuffer(key)
        shift = np.concatenate([np.zeros(len(self._columns)), self._T @ x])
        lower_factor, upper_factor = self._data.lower_factor.copy(), self._data.upper_factor.copy()
        lower_factor[self._in_T] = upper_factor[self._in_T] = -x[self._T_columns]
        fixed = self._data._replace(
            lower=self._data.lower - shift,
            upper=self._data.upper - shift,
            lower_factor=lower_factor,
            upper_factor=upper_factor,
        )
        work, tableau = self._scratch()[0], Tableau.empty(self._layout)
        origin, task = (self._origin, WARM) if self._origin else (tableau, COLD)
        sketch, table, row = Sketch.empty(self._layout), np.empty((0, 0)), np.empty(0, np.int64)
        draws = self._central, table, row, row
        results = table, table.astype(np.int8), table, table
        sweep(
            self._layout, fixed, _copy(fixed), origin, sketch, tableau, work, *draws, *results, task
        )
        return fixed, tableau, sketch

    def _pack(self, problem: ParametricLP) -> None:
        rows, columns, chosen = self._rows, self._columns, self._chosen
        lp, blocks, twin = problem.fixed, problem.blocks, problem.twin
        by_block = [blocks.slots[b][twin[blocks.slots[b]] <= blocks.slots[b]] for b in chosen]
        source = np.concatenate(by_block)
        kind, both = problem.kind[source], twin[source] != source
        # The spare element at the end answers the -1 of a slot without a row or column.
        row_at, column_at = np.zeros(lp.rows + 1, int), np.zeros(lp.columns + 1, int)
        row_at[rows], column_at[columns] = np.arange(len(rows)), np.arange(len(columns))
        row = row_at[problem.row[source]]
        column = column_at[np.where(kind == Kind.T, -1, problem.column[source])]

        W = sparse.coo_array(lp.matrix[rows][:, columns])
        w_row = np.concatenate([W.row, row[kind == Kind.W]])
        w_column = np.concatenate([W.col, column[kind == Kind.W]])
        order = np.argsort(w_column, kind="stable")
        by_row = np.argsort(w_row[order], kind="stable")
        on_row = np.isin(kind, [Kind.ROW_LOWER, Kind.ROW_UPPER, Kind.T])
        target = np.where(on_row, len(columns) + row, column)
        target[kind == Kind.W] = np.argsort(order)[W.nnz :]

        heights, widths = blocks.rows.sizes[chosen], blocks.columns.sizes[chosen]
        owner = np.repeat(np.arange(len(chosen)), [len(some) for some in by_block])
        self._T, self._in_T = problem.T[rows], kind == Kind.T
        self._T_columns = problem.column[source][self._in_T]
        self._layout = Layout(
            blocks=len(chosen),
            columns=len(columns),
            column_start=_starts(widths),
            row_start=_starts(heights),
            slot_start=_starts(np.bincount(owner, minlength=len(chosen))),
            tableau_start=_starts(heights * widths),
            w_start=_starts(np.bincount(w_column, minlength=len(columns))).astype(np.uint32),
            w_row=w_row[order].astype(np.uint32),
            by_row_start=_starts(np.bincount(w_row, minlength=len(rows))).astype(np.uint32),
            by_row_entry=by_row.astype(np.uint32),
            by_row_column=w_column[order][by_row].astype(np.uint32),
            slot_kind=kind.astype(np.int64),
            slot_source=source.astype(np.uint32),
            slot_target=target.astype(np.uint32),
            slot_output=problem.dual_of_slot[source],
            row_output=rows.astype(np.uint32),
            column_output=columns.astype(np.uint32),
            random_costs=np.bincount(owner[kind == Kind.COST], minlength=len(chosen)),
            random_matrix=np.bincount(owner[kind == Kind.W], minlength=len(chosen)),
        )
        self._data = Data(
            lower=np.concatenate([lp.lower[columns], lp.row_lower[rows]]),
            upper=np.concatenate([lp.upper[columns], lp.row_upper[rows]]),
            cost=np.concatenate([lp.cost[columns], np.zeros(len(rows))]),
            w_value=np.concatenate([W.data, np.zeros(len(w_row) - W.nnz)])[order],
            lower_factor=1.0 * (both | np.isin(kind, [Kind.ROW_LOWER, Kind.LOWER])),
            upper_factor=1.0 * (both | np.isin(kind, [Kind.ROW_UPPER, Kind.UPPER])),
        )


def _starts(sizes: Ints) -> Ints:
    return np.concatenate([[0], np.cumsum(sizes)])


def _copy(data: Data) -> Data:
    return Data(*(array.copy() for array in data))
