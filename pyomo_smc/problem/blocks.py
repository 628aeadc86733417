"""Splitting the second stage into blocks that share no variable and no row."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pyomo_smc.arrays import Ints
from pyomo_smc.problem.program import Kind, Program


class Partition:
    """Items sorted into numbered parts; ``partition[k]`` lists the items of part ``k``."""

    def __init__(self, owner: Ints, count: int) -> None:
        self.owner = owner
        self.sizes: Ints = np.bincount(owner, minlength=count)
        self._items = np.argsort(owner, kind="stable")
        self._starts = np.concatenate([[0], np.cumsum(self.sizes)])

    def __getitem__(self, part: int) -> Ints:
        return self._items[self._starts[part] : self._starts[part + 1]]


@dataclass(frozen=True)
class Blocks:
    """The second stage's rows, columns and slots, by connected component of W."""

    rows: Partition
    columns: Partition
    slots: Partition

    def __len__(self) -> int:
        return len(self.rows.sizes)


def split(program: Program) -> Blocks:
    """Find the blocks. A row without any column, or a column without any row, is one too."""
    second, slots = program.second, program.slots
    W, random = sparse.coo_array(second.matrix), slots.kind == Kind.W
    tails = np.concatenate([W.row, slots.row[random]])
    heads = second.rows + np.concatenate([W.col, slots.column[random]])
    nodes = second.rows + second.columns
    graph = sparse.coo_array((np.ones(len(tails)), (tails, heads)), shape=(nodes, nodes))
    count, labels = connected_components(graph, directed=False)
    owner = labels.astype(np.int64)
    slot_node = np.where(slots.row >= 0, slots.row, second.rows + slots.column)
    return Blocks(
        Partition(owner[: second.rows], count),
        Partition(owner[second.rows :], count),
        Partition(owner[slot_node], count),
    )
