"""What every gradient estimator gives, and the one that reads the second stage's duals."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.lp.groups import extended, filled, folded
from pyomo_smc.recourse.engine import Engine
from pyomo_smc.recourse.oracle import Outcome
from pyomo_smc.recourse.tail_weights import weigh_tail
from pyomo_smc.run.state import Run
from pyomo_smc.runtime.clock import Clock
from pyomo_smc.sampling.sample import Chunk, Sample

Terms = Callable[[Chunk, Engine, Clock], Floats]
"""Gives weighted terms for a chunk, a column for each draw. It must pickle."""


@dataclass(frozen=True)
class Gradients:
    """A decision's outcome, with the gradient over the whole sample and over each group.

    The gradients mean nothing if the outcome has offenders.
    """

    outcome: Outcome
    mean: Floats
    by_group: Floats


class GradientEstimator(ABC):
    """Estimates the gradient of the expected cost (Zilinskas 2007, chapter 4).

    One that does not apply to the model raises a ``ModelError`` that says why.

    Attributes
    ----------
    noisy
        True if it is right only on average, and not the slope of the sample's own cost.
    """

    noisy = False

    def __init__(self, run: Run) -> None:
        self._run = run

    @abstractmethod
    def __call__(self, decision: Floats, sample: Sample, groups: int = 1) -> Gradients:
        """Evaluate a decision. Draw ``i`` is in group ``i % groups``."""


class Duals(GradientEstimator):
    """``c - T'u`` for the duals ``u``, which come free with the costs."""

    def __call__(self, decision: Floats, sample: Sample, groups: int = 1) -> Gradients:
        outcome = self._run.oracle.outcome(decision, sample, groups)
        by_group = self._run.first.cost + groups * outcome.slopes.toarray()
        return Gradients(outcome, outcome.gradient, by_group)


class FromCosts(GradientEstimator):
    """An estimator that looks at costs alone."""

    def __call__(self, decision: Floats, sample: Sample, groups: int = 1) -> Gradients:
        outcome = self._run.oracle.outcome(decision, sample, groups)
        by_group = np.tile(self._run.first.cost, (groups, 1))
        if not outcome.offenders:
            by_group += self._slopes(decision, sample, groups)
        return Gradients(outcome, by_group.mean(axis=0), by_group)

    @abstractmethod
    def _slopes(self, decision: Floats, sample: Sample, groups: int) -> Floats:
        """Return each group's gradient of the second-stage cost."""

    def _means(self, terms: Terms, sample: Sample, groups: int, solves: int) -> Floats:
        """Average terms by group, where a draw takes this many more solves."""
        oracle, work = self._run.oracle, partial(_sums, terms, groups)
        [total] = oracle.charged_to(lambda draws: oracle.spend(solves * draws)).summaries(
            work, [sample]
        )
        return filled(total.sums, groups) * (groups / total.weight)


def block_costs(decision: Floats, chunk: Chunk, engine: Engine, clock: Clock) -> Floats:
    """Return the weighted cost of each block and draw; NaN where there is no solution."""
    solved = engine.solve(decision, chunk, 0, clock)
    if engine.design.program.risk:
        solved = weigh_tail(engine.design, decision, chunk, solved, 0)
    return np.where(solved.status, np.nan, solved.costs * chunk.weights[chunk.weight_row])


@dataclass(frozen=True)
class _Sums:
    draws: int
    groups: int
    sums: Floats
    weight: float

    def joined(self, later: "_Sums") -> "_Sums":
        sums = extended(self.sums, self.draws, later.sums, self.groups)
        return _Sums(self.draws + later.draws, self.groups, sums, self.weight + later.weight)


def _sums(
    terms: Terms, groups: int, sample: Sample, start: int, engine: Engine, clock: Clock
) -> _Sums:
    chunk = sample.chunk(engine.design, start)
    sums = folded(terms(chunk, engine, clock), groups)
    return _Sums(chunk.size, groups, sums, float(chunk.weights[0].sum()))
