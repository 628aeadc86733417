"""The flat arrays that the kernel works in.

Indices are unsigned, which spares Numba a test for negative ones at every access.
"""

from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from pyomo_smc.arrays import Floats, Ints
from pyomo_smc.lp.kernel.jit import WORD

Index: TypeAlias = NDArray[np.uint32]
Singles: TypeAlias = NDArray[np.float32]

LINE = 8
LANES = 32
MAX_PIVOTS = 1500
MAX_BUNCHES = 64
MAX_BUNCH_SLOTS = 12
TERMS = MAX_BUNCH_SLOTS + 1


def indices(size: int) -> Index:
    """Return a zeroed index array."""
    return np.zeros(size, dtype=np.uint32)


def aligned(size: int, fill: float | None = None) -> Floats:
    """Return a vector that starts on a cache line, which SIMD code reads faster."""
    spare = np.empty(size + LINE) if fill is None else np.full(size + LINE, fill)
    return spare[-spare.ctypes.data // 8 % LINE :][:size]


class Layout(NamedTuple):
    """The blocks of a program, packed one after the other.

    The ``*_start`` arrays have an element for each block and one more. W is stored by
    column, and ``by_row_*`` lists its entries by row.

    A slot adds its value, times a factor, to the bounds of the variable that is its
    target; or it replaces a cost, or the entry of W that is its target.
    """

    blocks: int
    columns: int
    column_start: Ints
    row_start: Ints
    slot_start: Ints
    tableau_start: Ints
    w_start: Index
    w_row: Index
    by_row_start: Index
    by_row_entry: Index
    by_row_column: Index
    slot_kind: Ints
    slot_source: Index
    slot_target: Index
    slot_output: Ints
    row_output: Index
    column_output: Index
    random_costs: Ints
    random_matrix: Ints


class Data(NamedTuple):
    """The numbers of a program at one x: bounds and costs by variable."""

    lower: Floats
    upper: Floats
    cost: Floats
    w_value: Floats
    lower_factor: Floats
    upper_factor: Floats


class Lines(NamedTuple):
    """The rows, or the columns, of a sparse matrix."""

    start: Index
    end: Index
    place: Index
    value: Floats

    @staticmethod
    def empty(count: int, capacity: int, kind: type = np.float64) -> "Lines":
        """Make room for ``count`` lines with ``capacity`` entries in all."""
        return Lines(
            indices(count), indices(count), np.empty(capacity, np.uint32), np.empty(capacity, kind)
        )


class Basis(NamedTuple):
    """Which variable stands at each position, and its value.

    ``move`` is 1 for a nonbasic variable at its lower bound, -1 at its upper bound, 0 if
    it is fixed and ``FREE`` if it has no bound. ``guide`` holds the reduced costs made dual
    feasible and perturbed; they steer the dual simplex method.
    """

    basic: Index
    nonbasic: Index
    basic_value: Floats
    nonbasic_value: Floats
    move: Floats
    reduced: Floats
    guide: Floats
    edge_weight: Floats

    @staticmethod
    def of_slacks(rows: int, columns: int) -> "Basis":
        """Return the basis in which every row's activity is basic."""
        return Basis(
            np.arange(columns, columns + rows, dtype=np.uint32),
            np.arange(columns, dtype=np.uint32),
            aligned(rows, 0.0),
            aligned(columns, 0.0),
            aligned(columns, 1.0),
            aligned(columns, 0.0),
            aligned(columns, 0.0),
            aligned(rows, 1.0),
        )


class Tableau(NamedTuple):
    """A basis with its tableau, both by row and by column, and the costs it was priced at."""

    basis: Basis
    rows: Lines
    columns: Lines
    cost: Floats

    @staticmethod
    def empty(layout: Layout) -> "Tableau":
        """Make room for a tableau of every block."""
        rows, columns = int(layout.row_start[-1]), int(layout.column_start[-1])
        capacity = int(layout.tableau_start[-1]) + 1
        return Tableau(
            Basis.of_slacks(rows, columns),
            Lines.empty(rows, capacity),
            Lines.empty(columns, capacity),
            np.zeros(rows + columns),
        )


class Trail(NamedTuple):
    """The pivots so far. Pivot k subtracted ``outer(columns[k], rows[k]) * inverse[k]``.

    The vectors are dense, and as long as the block at hand is tall or wide.
    """

    rows: Floats
    columns: Floats
    inverse: Floats


class Sketch(NamedTuple):
    """A tableau's rows and guide, in single precision and by lane. ``width`` counts the lanes.

    ``position`` is a nonbasic variable's column position, and -1 - i for the variable that is
    basic in row i of its block. ``lane`` and ``column`` map positions to lanes and back.
    """

    width: Ints
    rows: Lines
    guide: Singles
    move: Floats
    position: Ints
    lane: Ints
    column: Index

    @staticmethod
    def empty(layout: Layout) -> "Sketch":
        """Make room for a sketch of every block."""
        rows, columns = int(layout.row_start[-1]), int(layout.column_start[-1])
        return Sketch(
            np.zeros(layout.blocks, np.int64),
            Lines.empty(rows, int(layout.tableau_start[-1]) + 1, np.float32),
            np.empty(columns, np.float32),
            np.empty(columns),
            np.empty(rows + columns, np.int64),
            np.empty(columns, np.int64),
            indices(columns),
        )


class Etas(NamedTuple):
    """The pivots of a shortcut: their sparse columns, and their sketched rows.

    The columns' entries are numbered from 1. Those in one row are chained, from ``latest``
    through ``earlier`` to 0.
    """

    # By pivot
    start: Index
    row: Index
    position: Index
    lane: Index
    inverse: Floats
    move: Singles
    rows: Singles
    # By entry
    place: Index
    value: Floats
    pivot: Index
    earlier: Index
    # By row
    latest: Index
    urgency: NDArray[np.int32]
    cost: Floats
    column: Floats
    # By lane
    guide: Singles
    slope: Singles

    @staticmethod
    def empty(pivots: int, tall: int, wide: int) -> "Etas":
        """Make room for so many pivots in a block of this size."""
        entries = pivots * tall + 2

        def singles(size: int) -> Singles:
            return aligned(size // 2 + 1).view(np.float32)

        return Etas(
            start=indices(pivots + 1) + np.uint32(1),
            row=indices(pivots),
            position=indices(pivots),
            lane=indices(pivots),
            inverse=np.empty(pivots),
            move=singles(pivots),
            rows=singles(pivots * (wide + LANES)),
            place=indices(entries),
            value=np.empty(entries),
            pivot=indices(entries),
            earlier=indices(entries),
            latest=indices(tall),
            urgency=np.zeros(tall + LANES, np.int32),
            cost=np.zeros(tall + WORD),
            column=aligned(tall + WORD, 0.0),
            guide=singles(wide + LANES),
            slope=singles(wide + LANES),
        )


class Bunches(NamedTuple):
    """Optimal bases of one block, each with the draws for which it stays optimal.

    Each ``TERMS`` numbers of ``value`` and ``limit`` are an affine function of the block's
    slots, the constant last. A basis is optimal where none of its limits is negative.
    """

    value: Floats
    limit: Floats
    limit_start: Index
    duals: Floats
    rates: Floats
    point: Floats
    height: Floats


class Work(NamedTuple):
    """Everything that one thread changes while it solves."""

    basis: Basis
    basic_lower: Floats
    basic_upper: Floats
    trail: Trail
    primal: Floats
    dual: Floats
    residual: Floats
    dense: Floats
    nonzero: Index
    used: Index
    error: Floats
    bunches: Bunches
    etas: Etas

    @staticmethod
    def empty(layout: Layout) -> "Work":
        """Make room for solving any block of the layout."""
        rows, columns = int(layout.row_start[-1]), int(layout.column_start[-1])
        tall, wide = int(np.diff(layout.row_start).max()), int(np.diff(layout.column_start).max())
        pivots = min(MAX_PIVOTS, 50 + 5 * (tall + wide)) + 1
        bunches = Bunches(
            np.empty(MAX_BUNCHES * TERMS),
            np.empty(MAX_BUNCHES * (2 * tall + TERMS) * TERMS),
            indices(MAX_BUNCHES + 1),
            np.empty(MAX_BUNCHES * tall),
            np.empty(tall * TERMS),
            np.empty(TERMS),
            np.empty(MAX_BUNCHES),
        )
        return Work(
            Basis.of_slacks(rows, columns),
            aligned(rows, 0.0),
            aligned(rows, 0.0),
            Trail(
                aligned(pivots * (wide + LINE)), aligned(pivots * (tall + LINE)), np.empty(pivots)
            ),
            np.zeros(rows + columns + WORD),
            np.zeros(rows + columns + WORD),
            np.zeros(rows),
            np.empty(int(np.diff(layout.tableau_start).max())),
            indices(tall),
            indices(max(tall, wide)),
            np.zeros(columns + WORD),
            bunches,
            Etas.empty(pivots, tall, wide),
        )
