"""The risk-neutral measure, which changes nothing."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pyomo_smc.arrays import Floats, Ints
from pyomo_smc.lp.linear_program import LinearProgram
from pyomo_smc.risk_measures.base import Auxiliary, Links, RiskMeasure, Stages


@dataclass(frozen=True)
class Expectation(RiskMeasure):
    """The plain mean."""

    @property
    def tail(self) -> float:
        return 1.0

    def adjust_probabilities(self, chances: Floats, owners: Ints, values: Floats) -> Floats:
        return chances

    def with_auxiliary(self, stages: Stages) -> Stages:
        return stages

    def auxiliary(self, stages: Stages) -> Auxiliary:
        first, none = stages[0], np.zeros(0, dtype=np.int64)
        return Auxiliary(none, none, np.zeros(first.columns), first.cost)

    def integrand(self, costs: Floats, level: float) -> tuple[Floats, Floats]:
        return np.ones(len(costs)), np.zeros(len(costs))

    def refitted(
        self, auxiliary: Auxiliary, decision: Floats, quantile: Callable[[float], float]
    ) -> Floats:
        return decision

    @property
    def mean_share(self) -> float:
        return 1.0

    def with_epigraph(
        self, form: LinearProgram, level: Floats, costs: sparse.csr_array, chances: Floats
    ) -> LinearProgram:
        return form

    def nested(self, form: LinearProgram, sizes: Ints, links: Links) -> LinearProgram:
        reached = [links[0][1]]
        for parents, odds in links[1:]:
            reached.append(reached[-1][parents] * odds)
        return replace(form, cost=form.cost * np.repeat(np.concatenate(reached), sizes))

    def parts(self, values: Floats, means: Floats) -> list[Floats]:
        return []

    def part_margin(self, margin: float) -> float:
        return margin
