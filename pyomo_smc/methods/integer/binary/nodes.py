"""The open nodes of a search tree, and what past branches say of where to branch next."""

import heapq
from dataclasses import dataclass, field
from itertools import count

import numpy as np

from pyomo_smc.arrays import Bools, Floats
from pyomo_smc.lp.linear_program import LinearProgram


@dataclass(order=True)
class Node:
    """Bounds on the first stage, and on the cost within them.

    Until it is first solved, ``branch`` holds the side, column and distance that made it.
    """

    bound: float
    order: int
    lower: Floats = field(compare=False)
    upper: Floats = field(compare=False)
    branch: tuple[int, int, float] | None = field(default=None, compare=False)


class Nodes:
    """Open nodes, the lowest bound first, and the newest of equals."""

    def __init__(self, first: LinearProgram) -> None:
        self._first = first
        self._order, self._heap = count(0, -1), list[Node]()
        self._gains, self._tries = np.zeros((2, 2, first.columns))
        self.restart(-np.inf)

    def __len__(self) -> int:
        return len(self._heap)

    @property
    def bound(self) -> float:
        """The lowest bound of an open node."""
        return self._heap[0].bound if self._heap else np.inf

    def restart(self, bound: float) -> None:
        """Put the root in the place of all nodes."""
        first = self._first
        lower = np.where(first.integer, np.ceil(first.lower), first.lower)
        upper = np.where(first.integer, np.floor(first.upper), first.upper)
        self._heap = [Node(bound, next(self._order), lower, upper)]

    def take(self) -> Node:
        """Remove and return the first node."""
        return heapq.heappop(self._heap)

    def put(self, node: Node) -> None:
        """Open a node again."""
        heapq.heappush(self._heap, node)

    def raise_bound(self, node: Node, bound: float) -> None:
        """Give a node that has been taken its new bound, and learn what its branch gained."""
        if node.branch:
            side, column, distance = node.branch
            self._gains[side, column] += max(bound - node.bound, 0.0) / max(distance, 1e-3)
            self._tries[side, column] += 1
        node.bound, node.branch = max(node.bound, bound), None

    def split(self, node: Node, point: Floats, fractional: Bools) -> Node:
        """Branch by pseudo-costs. Return the more promising child, and open the other."""
        below = point - np.floor(point)
        distances = np.array([below, 1.0 - below])
        usual = (self._gains.sum() + 1e-12) / (self._tries.sum() + 1.0)
        rates = (self._gains + usual) / (self._tries + 1.0)
        j = int(np.argmax(np.where(fractional, np.prod(rates * distances, axis=0), -1.0)))
        lower, upper = node.lower.copy(), node.upper.copy()
        upper[j], lower[j] = np.floor(point[j]), np.ceil(point[j])
        children = [
            Node(node.bound, next(self._order), *ends, (side, j, distances[side, j]))
            for side, ends in enumerate([(node.lower, upper), (lower, node.upper)])
        ]
        better = int(np.argmin(rates[:, j] * distances[:, j]))
        self.put(children[1 - better])
        return children[better]
