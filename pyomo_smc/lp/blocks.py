"""Splitting a linear program into blocks that share no variable and no row."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pyomo_smc.arrays import Bools, Ints


class Partition:
    """Items sorted into numbered parts; ``partition[k]`` lists the items of part or parts ``k``."""

    def __init__(self, owner: Ints, count: int) -> None:
        self.owner = owner
        self.sizes: Ints = np.bincount(owner, minlength=count)
        self._items = np.argsort(owner, kind="stable")
        self._starts = np.concatenate([[0], np.cumsum(self.sizes)])

    def __getitem__(self, part: int | Ints) -> Ints:
        if isinstance(part, np.ndarray):
            return np.sort(np.concatenate([self[one] for one in part.tolist()]))
        return self._items[self._starts[part] : self._starts[part + 1]]


@dataclass(frozen=True)
class Blocks:
    """A program's rows, columns and slots, by connected component of W."""

    rows: Partition
    columns: Partition
    slots: Partition

    def __len__(self) -> int:
        return len(self.rows.sizes)


def split(matrix: sparse.csr_array, row: Ints, column: Ints, in_W: Bools) -> Blocks:
    """Find the blocks. A row without any column, or a column without any row, is one too."""
    W, rows, nodes = sparse.coo_array(matrix), matrix.shape[0], sum(matrix.shape)
    tails = np.concatenate([W.row, row[in_W]])
    heads = rows + np.concatenate([W.col, column[in_W]])
    graph = sparse.coo_array((np.ones(len(tails)), (tails, heads)), shape=(nodes, nodes))
    count, labels = connected_components(graph, directed=False)
    owner = labels.astype(np.int64)
    parts = owner[:rows], owner[rows:], owner[np.where(row >= 0, row, rows + column)]
    return Blocks(*(Partition(part, count) for part in parts))
