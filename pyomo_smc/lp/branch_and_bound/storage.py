"""The flat arrays that a search works in. The variables are the columns, then the rows."""

from typing import NamedTuple

import numpy as np

from pyomo_smc.arrays import Floats, Ints

# With a larger big M, a gate that is ajar looks whole, and rounding errors reach the tolerances.
LARGEST_ENTRY = 1e8


class Problem(NamedTuple):
    """One draw of a block, with the bounds of the node at hand. The matrix is a list of entries.

    Below ``least_price``, a price that draws a variable towards a missing bound is rounding error.
    """

    rows: int
    columns: int
    least_price: float
    entries: int
    entry_row: Ints
    entry_column: Ints
    entry: Floats
    integer: Ints
    cost: Floats
    lower: Floats
    upper: Floats


class Tableau(NamedTuple):
    """The basic variables as multiples of the nonbasic: ``table`` has a row for each of the first.

    Its last row, which has no variable, holds the reduced costs. ``spent[0]`` counts the
    multiplications so far.
    """

    table: Floats
    basic: Ints
    nonbasic: Ints
    basic_value: Floats
    nonbasic_value: Floats
    candidates: Ints
    spent: Ints

    @staticmethod
    def empty(rows: int, columns: int) -> "Tableau":
        """Make room for a block of this size."""
        return Tableau(
            table=np.zeros((rows + 1) * columns),
            basic=np.zeros(rows, np.int64),
            nonbasic=np.zeros(columns, np.int64),
            basic_value=np.zeros(rows),
            nonbasic_value=np.zeros(columns),
            candidates=np.zeros(columns, np.int64),
            spent=np.zeros(1, np.int64),
        )


class Path(NamedTuple):
    """The changes of bounds that lead to the node at hand, each with what it replaced.

    ``split`` is NaN, unless the change is a branch whose other side is still to be searched:
    then it is the value branched on, and ``bound`` is that of the node it was made in.
    """

    room: int
    column: Ints
    lower: Floats
    upper: Floats
    split: Floats
    bound: Floats

    @staticmethod
    def empty(room: int) -> "Path":
        """Make room for so many changes."""
        return Path(room, np.zeros(room, np.int64), *(np.zeros(room) for _ in range(4)))


class Work(NamedTuple):
    """What a node works out, and the ``best`` whole point so far."""

    # By variable
    price: Floats
    point: Floats
    lower: Floats
    upper: Floats
    # By row
    above: Floats
    below: Floats
    # By column
    best: Floats

    @staticmethod
    def empty(rows: int, columns: int) -> "Work":
        """Make room for a block of this size."""
        return Work(*(np.zeros(size) for size in [rows + columns] * 4 + [rows, rows, columns]))
