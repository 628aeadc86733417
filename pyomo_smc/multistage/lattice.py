"""The outcomes that cuts are made from: all of a finite law's, or a sample."""

import heapq
from collections.abc import Mapping

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.lp.parametric import INFINITE
from pyomo_smc.multistage.cuts import Place
from pyomo_smc.multistage.graph import Graph, Stage
from pyomo_smc.sampling.importance.mixture import Mixture
from pyomo_smc.sampling.samplers import Address, generator

_DRAWS_A_CELL = 128
# Cell means are used while they keep all but this share of the noise's variance.
_MOST_LOST = 0.02
# Importance sampling raises the variance of a normal slot less than twofold.
_MOSTLY_RARE = 8.0


class Lattice:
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

    Each draw counts alike in a cell's width, so that rare outcomes get cells of their own. A slot
    that varies only in those counts as much as the most variable one.
    """
    drawn = values.var(axis=1)
    true = (values - (values @ chances)[:, None]) ** 2 @ chances
    emphasis = np.where(drawn > _MOSTLY_RARE * true, drawn.max() / np.maximum(drawn, 1e-300), 1.0)

    def cell(members: np.ndarray) -> tuple[float, int, np.ndarray, Floats, Floats]:
        own, weights = values[:, members], chances[members]
        mean = np.clip(own @ weights / weights.sum(), own.min(axis=1), own.max(axis=1))
        spread = emphasis * own.var(axis=1) * len(members)
        return -float(spread.sum()), int(members[0]), members, mean, spread

    cells = [cell(np.arange(len(chances)))]
    whole = -cells[0][0]
    while len(cells) < count and -cells[0][0] > 1e-12 * whole:
        _, _, members, _, spread = cells[0]
        low = (along := values[spread.argmax(), members]) <= along.mean()
        if low.all():
            break
        heapq.heapreplace(cells, cell(members[low]))
        heapq.heappush(cells, cell(members[~low]))
    if -sum(one[0] for one in cells) > _MOST_LOST * whole:
        return None
    cells.sort(key=lambda one: one[3].tolist())
    means = np.column_stack([one[3] for one in cells])
    return means, np.array([chances[one[2]].sum() for one in cells])
