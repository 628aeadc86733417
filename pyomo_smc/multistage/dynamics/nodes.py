"""What a stage knows of the laws that have a memory: a node of each one's chain."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist

from pyomo_smc.arrays import Floats, Ints

_FAR = 1e100


@dataclass(frozen=True)
class Layer:
    """One law's nodes in one stage. Before its first layer and after its last, it has one node.

    Attributes
    ----------
    entries, values
        The entries that a node tells, new or remembered, and their ``(entries, nodes)`` values.
    transitions
        The probabilities of going from the nodes before to these.
    regimes
        Whether the values alone tell the node, whichever came before.
    """

    stage: int
    entries: Ints
    values: Floats
    transitions: sparse.csr_array
    regimes: bool = False

    def locate(self, draws: Floats, parents: Ints) -> Ints:
        """Return the regime, or else the child of its parent, that is nearest to each path."""
        moves, points = self.transitions, self._standard(draws[self.entries])
        nodes = moves.indices[moves.indptr[parents]].astype(np.int64)
        if self.regimes:
            return cdist(points, self._points, "cityblock").argmin(axis=1)
        for parent in np.unique(parents[np.diff(moves.indptr)[parents] > 1]).tolist():
            children = moves.indices[moves.indptr[parent] : moves.indptr[parent + 1]]
            distances = cdist(points[parents == parent], self._points[children], "cityblock")
            nodes[parents == parent] = children[distances.argmin(axis=1)]
        return nodes

    @cached_property
    def _points(self) -> Floats:
        return self._standard(self.values)

    @cached_property
    def _spread(self) -> Floats:
        spread: Floats = np.ptp(np.where(np.isinf(self.values), 0.0, self.values), axis=1)
        return np.where(spread > 0, spread, 1.0)

    def _standard(self, values: Floats) -> Floats:
        return np.clip(values.T / self._spread, -_FAR, _FAR)


class Nodes:
    """A stage's nodes: each combination of those of its layers."""

    def __init__(self, layers: Sequence[Layer]) -> None:
        self._layers, self.transitions = layers, sparse.csr_array(np.ones((1, 1)))
        for layer in layers:
            both = sparse.kron(self.transitions, layer.transitions, format="csr")
            self.transitions = sparse.csr_array(both)

    def entries(self, nodes: Ints) -> dict[int, Floats]:
        """Return the values that some nodes give to the entries."""
        known: dict[int, Floats] = {}
        for layer, own in zip(self._layers, self._digits(nodes, 1), strict=True):
            known.update(zip(layer.entries.tolist(), layer.values[:, own], strict=True))
        return known

    def locate(self, draws: Floats, parents: Ints) -> Ints:
        """Return each path's node, given that of the stage before."""
        nodes = np.zeros(len(parents), dtype=np.int64)
        for layer, own in zip(self._layers, self._digits(parents, 0), strict=True):
            nodes = nodes * layer.transitions.shape[1] + layer.locate(draws, own)
        return nodes

    def _digits(self, numbers: Ints, axis: int) -> list[Ints]:
        return digits(numbers, [layer.transitions.shape[axis] for layer in self._layers])


def digits(numbers: Ints, bases: Sequence[int]) -> list[Ints]:
    """Write numbers in a mixed base, whose last digit runs fastest."""
    found = []
    for base in reversed(bases):
        numbers, digit = np.divmod(numbers, base)
        found.append(digit)
    return found[::-1]
