"""The outcomes that cuts are made from: all of a finite law's, or a sample."""

import heapq

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.lp.parametric import INFINITE
from pyomo_smc.multistage.cuts import Place
from pyomo_smc.multistage.graph import Graph, Stage
from pyomo_smc.sampling.samplers import Address, generator

_DRAWS_A_CELL = 128
# Cell means are used while they keep all but this share of the noise's variance.
_MOST_LOST = 0.02


class Lattice:
    """Lists each node's outcomes. A stage with more than ``listed`` of them gets ``size``.

    The optimum over a sample is on average no higher than the true one. Where the cost is convex
    in the noise, Jensen's inequality says the same of the means of a far larger sample's cells.
    """

    def __init__(self, listed: float, size: int, address: Address) -> None:
        self.listed, self.size, self._address = listed, size, address
        self.rough = False
        self._known: dict[Place, tuple[Floats, Floats]] = {}

    def outcomes(self, graph: Graph, stage: int, node: int, _: int = 1) -> tuple[Floats, Floats]:
        """Return the slots' values and their probabilities, which all states share."""
        if (stage, node) not in self._known:
            own, address = graph.stages[stage], (*self._address, stage)
            if own.noises <= self.listed:
                found = own.outcomes(node, int(own.noises), generator(address))
            else:
                values, chances = self._sampled(own, node, address)
                corners = own.extremes(node, endless=False)
                found = np.hstack([values, corners]), np.pad(chances, (0, corners.shape[1]))
            self._known[stage, node] = found
        return self._known[stage, node]

    def _sampled(self, stage: Stage, node: int, address: Address) -> tuple[Floats, Floats]:
        values, chances = stage.outcomes(node, _DRAWS_A_CELL * self.size, generator(address))
        varies, problem = np.ptp(values, axis=1) > 0, stage.problem
        convex = not np.any(varies & (problem.in_cost | problem.in_W))
        finite = np.all(np.abs(values) < INFINITE)
        if convex and finite and (cells := _cell_means(values, chances, self.size)):
            return cells
        self.rough = True
        return stage.outcomes(node, 2 * self.size, generator(address))


def _cell_means(values: Floats, chances: Floats, count: int) -> tuple[Floats, Floats] | None:
    """Halve the widest cell again and again; None if that leaves too much variance within them."""

    def cell(members: np.ndarray) -> tuple[float, int, np.ndarray, Floats, Floats]:
        own, weights = values[:, members], chances[members]
        mean = np.clip(own @ weights / weights.sum(), own.min(axis=1), own.max(axis=1))
        spread = (own - mean[:, None]) ** 2 @ weights
        return -float(spread.sum()), int(members[0]), members, mean, spread

    cells = [cell(np.arange(len(chances)))]
    whole = -cells[0][0]
    while len(cells) < count and -cells[0][0] > 1e-12 * whole:
        _, _, members, mean, spread = cells[0]
        low = values[(axis := spread.argmax()), members] <= mean[axis]
        if low.all():
            break
        heapq.heapreplace(cells, cell(members[low]))
        heapq.heappush(cells, cell(members[~low]))
    if -sum(one[0] for one in cells) > _MOST_LOST * whole:
        return None
    cells.sort(key=lambda one: one[3].tolist())
    means = np.column_stack([one[3] for one in cells])
    return means, np.array([chances[one[2]].sum() for one in cells])
