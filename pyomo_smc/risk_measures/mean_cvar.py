"""A blend of the mean and the conditional value at risk, after Rockafellar and Uryasev (2000).

The mean of the worst ``1 - alpha`` share of a cost z is the least, over thresholds t, of
``t + E max(z - t, 0) / (1 - alpha)``. With two stages, t joins the first stage as its last column.
A last second-stage row, which constrains nothing, holds ``t - c.x`` in T: the level above which
the second-stage cost counts as excess.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pyomo_smc.arrays import Floats, Ints
from pyomo_smc.lp.builder import widened, with_columns, with_rows
from pyomo_smc.lp.linear_program import LinearProgram
from pyomo_smc.risk_measures.base import Auxiliary, Links, RiskMeasure, Stages
from pyomo_smc.risk_measures.expectation import Expectation

_NAME = ("the CVaR threshold",)


@dataclass(frozen=True)
class MeanCVaR(RiskMeasure):
    """``(1 - weight) * mean + weight * CVaR`` at the level ``alpha``."""

    alpha: float
    weight: float

    @property
    def tail(self) -> float:
        return 1 - self.alpha

    @property
    def mean_share(self) -> float:
        return 1 - self.weight

    @property
    def _excess_price(self) -> float:
        return self.weight / self.tail

    def adjust_probabilities(self, chances: Floats, owners: Ints, values: Floats) -> Floats:
        order = np.lexsort((-values, owners))
        chance, owner = chances[order], owners[order]
        before = np.cumsum(chance) - chance
        before -= before[np.searchsorted(owner, owner)]
        worst = np.empty(len(order))
        worst[order] = np.clip(self.tail - before, 0.0, chance) / self.tail
        return self.mean_share * chances + self.weight * worst

    def with_auxiliary(self, stages: Stages) -> Stages:
        """The threshold has units in which it moves the cost as much as the other columns do."""
        first, second, T = stages
        unit = float(np.abs(first.cost).sum()) or 1.0
        level = sparse.csr_array(np.append(-first.cost, unit)[None])
        discounted = replace(first, cost=self.mean_share * first.cost)
        return (
            with_columns(discounted, 1, cost=self.weight * unit, lower=-np.inf, names=_NAME),
            with_rows(second, sparse.csr_array((1, second.columns)), names=_NAME),
            sparse.csr_array(sparse.vstack([widened(T, first.columns + 1), level])),
        )

    def auxiliary(self, stages: Stages) -> Auxiliary:
        first, second, T = stages
        level = T[[-1]].toarray()[0]
        column, row = np.array([first.columns - 1]), np.array([second.rows - 1])
        return Auxiliary(column, row, level, -level[:-1])

    def integrand(self, costs: Floats, level: float) -> tuple[Floats, Floats]:
        extra = np.where(costs > level, self._excess_price, 0.0)
        return self.mean_share + extra, extra

    def refitted(
        self, auxiliary: Auxiliary, decision: Floats, quantile: Callable[[float], float]
    ) -> Floats:
        """The best threshold is the value at risk: the ``alpha`` quantile of the whole cost."""
        if not np.isfinite(level := quantile(self.alpha)):
            return decision
        threshold = (level + auxiliary.plain_cost(decision)) / auxiliary.level[-1]
        return np.append(decision[:-1], threshold)

    def with_epigraph(
        self, form: LinearProgram, level: Floats, costs: sparse.csr_array, chances: Floats
    ) -> LinearProgram:
        count = len(chances)
        levels = widened(sparse.csr_array(np.tile(level, (count, 1))), form.columns)
        excess = form.columns + np.arange(count)
        form = with_columns(form, count, cost=self._excess_price * chances)
        return _with_excess_rows(form, excess, levels, costs)

    def nested(self, form: LinearProgram, sizes: Ints, links: Links) -> LinearProgram:
        """Each branch gets a value, each but the root an excess, each but a leaf a threshold."""
        if not (self.alpha and self.weight and len(links) > 1):
            return Expectation().nested(form, sizes, links)
        starts = np.cumsum([0, *(len(odds) for _, odds in links)])
        count, inner, own = int(starts[-1]), int(starts[-2]), form.columns
        parent = np.concatenate([up + at for (up, _), at in zip(links[1:], starts, strict=False)])
        odds, child = np.concatenate([odds for _, odds in links[1:]]), np.arange(count - 1)
        owner = np.repeat(np.arange(count), sizes)
        costs = sparse.csr_array((form.cost, (owner, np.arange(own))), (count, own))
        means = sparse.csr_array((odds, (parent, child)), (count, count - 1))
        children = sparse.eye_array(count - 1, count, k=1)
        value = sparse.eye_array(count) - self.mean_share * means @ children
        tail = self._excess_price * means, self.weight * sparse.eye_array(count, inner)

        added = 2 * count - 1 + inner
        cost, lower = np.zeros(added), np.full(added, -np.inf)
        cost[0], lower[count : 2 * count - 1] = 1.0, 0.0
        form = with_columns(replace(form, cost=np.zeros(own)), added, cost=cost, lower=lower)
        definitions = sparse.block_array([[-costs, value, -tail[0], -tail[1]]], format="coo")
        form = with_rows(form, definitions, lower=0.0, upper=0.0)
        thresholds = _selecting(own + 2 * count - 1 + parent, form.columns)
        values = _selecting(own + 1 + child, form.columns)
        return _with_excess_rows(form, own + count + child, thresholds, values)

    def parts(self, values: Floats, means: Floats) -> list[Floats]:
        """The plain mean, and the CVaR."""
        return [means, means + (values - means) / self.weight]

    def part_margin(self, margin: float) -> float:
        return margin / self.weight


def _with_excess_rows(
    form: LinearProgram, excess: Ints, thresholds: sparse.csr_array, costs: sparse.csr_array
) -> LinearProgram:
    """Add the epigraph of ``max(cost - threshold, 0)``: ``excess + threshold - cost >= 0``."""
    width = form.columns
    rows = _selecting(excess, width) + widened(thresholds, width) - widened(costs, width)
    return with_rows(form, rows, lower=0.0)


def _selecting(columns: Ints, width: int) -> sparse.csr_array:
    """Return a row for each of these columns, with a 1 there."""
    count = len(columns)
    return sparse.csr_array((np.ones(count), columns, np.arange(count + 1)), shape=(count, width))
