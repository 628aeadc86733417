"""Packing blocks for the kernel, and calling it."""

import threading
from functools import lru_cache

import numpy as np
from scipy import sparse

from pyomo_smc.arrays import Floats, Ints
from pyomo_smc.lp.kernel import batch
from pyomo_smc.lp.kernel.jit import is_ready
from pyomo_smc.lp.kernel.storage import Data, Layout, Tableau, Work
from pyomo_smc.problem.blocks import Blocks
from pyomo_smc.problem.program import Kind, Program
from pyomo_smc.recourse.solution import Solved
from pyomo_smc.sampling.sample import Chunk


def is_compiled() -> bool:
    """Whether the kernel can run without a pause for compiling."""
    return is_ready(batch.sweep)


class Kernel:
    """Solves the chosen blocks for chunks of draws. Threads may share it.

    The starting basis depends only on the decision and on ``anchor``, so a chunk gives the
    same bits wherever and whenever it is solved.
    """

    def __init__(
        self, program: Program, blocks: Blocks, chosen: Ints, central: Floats, anchor: Floats
    ) -> None:
        self._program, self._chosen, self._central = program, chosen, central[:, None].copy()
        self._rows = np.concatenate([blocks.rows[b] for b in chosen])
        self._columns = np.concatenate([blocks.columns[b] for b in chosen])
        self._pack(blocks)
        # Not a threading.local: Python 3.11 deadlocks if it collects one under Dask's profiler.
        self._scratches: dict[int, tuple[Work, Tableau]] = {}
        self._lock = threading.Lock()
        self._origin: Tableau | None = None
        self._origin = self._settle(anchor.tobytes())[1]
        self._at = lru_cache(maxsize=4)(self._settle)

    def solve(self, decision: Floats, chunk: Chunk, group: Ints, into: Solved) -> None:
        """Fill in the chosen blocks' results, leaving ``UNSETTLED`` what it cannot verify."""
        with self._lock:
            fixed, tableau = self._at(decision.tobytes())
        work, spare = self._scratch()
        everything = len(self._chosen) == len(into.costs)
        costs = into.costs if everything else into.costs[self._chosen]
        status = into.status if everything else into.status[self._chosen]
        weight_row = chunk.weight_row[self._chosen]
        arrays = (
            chunk.values,
            chunk.weights,
            weight_row,
            group,
            costs,
            status,
            into.duals,
            into.responses,
        )
        batch.sweep(self._layout, fixed, _copy(fixed), tableau, spare, work, *arrays)
        if not everything:
            into.costs[self._chosen], into.status[self._chosen] = costs, status

    def release_scratch(self) -> None:
        """Free the working memory of the calling thread, which has solved its last chunk."""
        del self._scratches[threading.get_ident()]

    def _scratch(self) -> tuple[Work, Tableau]:
        if (thread := threading.get_ident()) not in self._scratches:
            self._scratches[thread] = Work.empty(self._layout), Tableau.empty(self._layout)
        return self._scratches[thread]

    def _settle(self, key: bytes) -> tuple[Data, Tableau]:
        decision = np.frombuffer(key)
        shift = np.concatenate([np.zeros(len(self._columns)), self._T @ decision])
        lower_factor, upper_factor = self._data.lower_factor.copy(), self._data.upper_factor.copy()
        lower_factor[self._in_T] = upper_factor[self._in_T] = -decision[self._T_columns]
        fixed = self._data._replace(
            lower=self._data.lower - shift,
            upper=self._data.upper - shift,
            lower_factor=lower_factor,
            upper_factor=upper_factor,
        )
        work, tableau = self._scratch()[0], Tableau.empty(self._layout)
        origin, warm = self._origin or tableau, self._origin is not None
        batch.settle(self._layout, fixed, _copy(fixed), self._central, origin, tableau, work, warm)
        return fixed, tableau

    def _pack(self, blocks: Blocks) -> None:
        program, rows, columns, chosen = self._program, self._rows, self._columns, self._chosen
        second, slots = program.second, program.slots
        twin = program.twin_slots
        by_block = [blocks.slots[b][twin[blocks.slots[b]] <= blocks.slots[b]] for b in chosen]
        source = np.concatenate(by_block)
        kind, both = slots.kind[source], twin[source] != source
        # The spare element at the end answers the -1 of a slot without a row or column.
        row_at, column_at = np.zeros(second.rows + 1, int), np.zeros(second.columns + 1, int)
        row_at[rows], column_at[columns] = np.arange(len(rows)), np.arange(len(columns))
        row = row_at[slots.row[source]]
        column = column_at[np.where(kind == Kind.T, -1, slots.column[source])]

        W = sparse.coo_array(second.matrix[rows][:, columns])
        w_row = np.concatenate([W.row, row[kind == Kind.W]])
        w_column = np.concatenate([W.col, column[kind == Kind.W]])
        order = np.argsort(w_column, kind="stable")
        on_row = np.isin(kind, [Kind.ROW_LOWER, Kind.ROW_UPPER, Kind.T])
        target = np.where(on_row, len(columns) + row, column)
        target[kind == Kind.W] = np.argsort(order)[W.nnz :]

        heights, widths = blocks.rows.sizes[chosen], blocks.columns.sizes[chosen]
        owner = np.repeat(np.arange(len(chosen)), [len(some) for some in by_block])
        self._T, self._in_T = program.T[rows], kind == Kind.T
        self._T_columns = slots.column[source][self._in_T]
        self._layout = Layout(
            blocks=len(chosen),
            columns=len(columns),
            column_start=_starts(widths),
            row_start=_starts(heights),
            slot_start=_starts(np.bincount(owner, minlength=len(chosen))),
            tableau_start=_starts(heights * widths),
            w_start=_starts(np.bincount(w_column, minlength=len(columns))).astype(np.uint32),
            w_row=w_row[order].astype(np.uint32),
            slot_kind=kind.astype(np.int64),
            slot_source=source.astype(np.uint32),
            slot_target=target.astype(np.uint32),
            slot_output=program.dual_of_slot[source],
            row_output=rows.astype(np.uint32),
            column_output=columns.astype(np.uint32),
            random_costs=np.bincount(owner[kind == Kind.COST], minlength=len(chosen)),
            random_matrix=np.bincount(owner[kind == Kind.W], minlength=len(chosen)),
        )
        self._data = Data(
            lower=np.concatenate([second.lower[columns], second.row_lower[rows]]),
            upper=np.concatenate([second.upper[columns], second.row_upper[rows]]),
            cost=np.concatenate([second.cost[columns], np.zeros(len(rows))]),
            w_value=np.concatenate([W.data, np.zeros(len(w_row) - W.nnz)])[order],
            lower_factor=1.0 * (both | np.isin(kind, [Kind.ROW_LOWER, Kind.LOWER])),
            upper_factor=1.0 * (both | np.isin(kind, [Kind.ROW_UPPER, Kind.UPPER])),
        )


def _starts(sizes: Ints) -> Ints:
    return np.concatenate([[0], np.cumsum(sizes)])


def _copy(data: Data) -> Data:
    return Data(*(array.copy() for array in data))
