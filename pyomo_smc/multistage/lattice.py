"""The outcomes that cuts are made from: all of a finite law's, or a sample."""

import heapq
from collections.abc import Mapping

import numpy as np

from pyomo_smc.arrays import Bools, Floats, Ints
from pyomo_smc.lp.parametric import INFINITE
from pyomo_smc.multistage.cuts import Place
from pyomo_smc.multistage.graph import Graph, Stage
from pyomo_smc.runtime.workers import Bulky
from pyomo_smc.sampling.importance.mixture import Mixture
from pyomo_smc.sampling.samplers import Address, generator

_DRAWS_A_CELL = 128
# Cell means are used while they keep all but this share of the noise's variance.
_MOST_LOST = 0.02
# Importance sampling raises the variance of a normal slot less than twofold.
_MOSTLY_RARE = 8.0


class Lattice(Bulky):
    """Lists each node's outcomes. A stage with more than ``listed`` of them gets ``size``.

    The optimum over a sample is on average no higher than the true one. Where the cost is convex
    in the noise, Jensen's inequality says the same of the means of a far larger sample's cells.
    Samples are drawn by importance sampling, with each stage's mixture if it has one.
    """

    def __init__(
        self, listed: float, size: int, address: Address, mixtures: Mapping[int, Mixture]
    ) -> None:
        self.listed, self.size, self._address, self.mixtures = listed, size, address, mixtures
        self.rough = False
        self._known: dict[Place, tuple[Floats, Floats]] = {}

    def misses(self, mixtures: Mapping[int, Mixture]) -> bool:
        """Whether some stage has rare events, at none of which this lattice was aimed."""
        return not mixtures.keys() <= self.mixtures.keys()

    def outcomes(self, graph: Graph, stage: int, node: int, _: int = 1) -> tuple[Floats, Floats]:
        """Return the slots' values and their probabilities, which all states share."""
        if (stage, node) not in self._known:
            own, address = graph.stages[stage], (*self._address, stage)
            if own.noises <= self.listed:
                found = own.listed(np.array([node]))
            else:
                values, chances = self._sampled(own, node, address, self.mixtures.get(stage))
                corners = own.extremes(node, endless=False)
                found = np.hstack([values, corners]), np.pad(chances, (0, corners.shape[1]))
            self._known[stage, node] = found
        return self._known[stage, node]

    def _sampled(
        self, stage: Stage, node: int, address: Address, mixture: Mixture | None
    ) -> tuple[Floats, Floats]:
        def sample(count: int) -> tuple[Floats, Floats]:
            if stage.noises <= count:
                return stage.listed(np.array([node]))
            values, ratios = stage.sampled(node, count, generator(address), mixture)
            return values, ratios / ratios.sum()

        values, chances = sample(_DRAWS_A_CELL * self.size)
        varies, problem = np.ptp(values, axis=1) > 0, stage.problem
        convex = not np.any(varies & (problem.in_cost | problem.in_W))
        finite = np.all(np.abs(values) < INFINITE)
        if convex and finite and (cells := _cell_means(values, chances, self.size)):
            return cells
        self.rough = True
        return sample(2 * self.size * (1 + len(mixture.aims) if mixture else 1))


def _cell_means(values: Floats, chances: Floats, count: int) -> tuple[Floats, Floats] | None:
    """Halve the widest cell again and again; None if that leaves too much variance within them.

    Each draw counts alike in a cell's width, so that rare outcomes get cells of their own.
    """
    if not len(values):
        return values[:, :1], np.ones(1)
    places = _places(values, chances)

    def cell(members: Ints) -> tuple[float, int, Ints, Bools]:
        """Return minus the cell's sum of squares, its members, and those below its middle."""
        own = places.take(members, axis=1)
        own -= own.sum(axis=1, keepdims=True) / len(members)
        spread = np.einsum("ij,ij->i", own, own)
        return -float(spread.sum()), int(members[0]), members, own[spread.argmax()] <= 0

    cells = [cell(np.arange(len(chances)))]
    whole = -cells[0][0]
    while len(cells) < count and -cells[0][0] > 1e-12 * whole:
        _, _, members, low = cells[0]
        if low.all() or not low.any():
            break
        heapq.heapreplace(cells, cell(members[low]))
        heapq.heappush(cells, cell(members[~low]))
    if -sum(one[0] for one in cells) > _MOST_LOST * whole:
        return None
    members = np.concatenate([one[2] for one in cells])
    starts = np.cumsum([0, *(len(one[2]) for one in cells[:-1])])
    own, weights = values[:, members], np.add.reduceat(chances[members], starts)
    means = np.add.reduceat(own * chances[members], starts, axis=1) / weights
    means = means.clip(*(end.reduceat(own, starts, axis=1) for end in (np.minimum, np.maximum)))
    order = np.lexsort(means[::-1])
    return means[:, order], weights[order]


def _places(values: Floats, chances: Floats) -> Floats:
    """Return the coordinates in which cells are cut.

    A heavy tail is drawn in, or it would get all the cells. A slot that varies only in rare
    outcomes is stretched until it counts as much as the most variable one.
    """
    low, middle, high = np.quantile(values, [0.1, 0.5, 0.9], axis=1, keepdims=True)
    scale = np.where(high > low, high - low, np.ptp(values, axis=1, keepdims=True) + 1e-300)
    places = scale * np.arcsinh((values - middle) / scale)
    drawn, true = places.var(axis=1), (places - (places @ chances)[:, None]) ** 2 @ chances
    rare = drawn > _MOSTLY_RARE * true + 1e-24 * drawn.max(initial=0.0)
    places[rare] *= np.sqrt(drawn.max(initial=0.0) / drawn[rare])[:, None]
    return places
