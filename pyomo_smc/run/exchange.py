"""What a method and the certificate tell each other. All figures are in scaled units."""

from collections.abc import Generator
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.runtime.clock import Stop
from pyomo_smc.sampling.estimate import Estimate

Solution = TypeVar("Solution")
"""A first-stage decision, or with periods a decision rule."""


@dataclass(frozen=True)
class Candidate(Generic[Solution]):
    """A solution that a method hands over, with what its own work has shown.

    Attributes
    ----------
    size
        Of the sample that chose it.
    lower
        A certain bound on the optimum, if the method has proved one over all scenarios.
    radius
        How far from it the optimum of another sample is likely to lie.
    improvable
        Whether the method works by chance, so that it may do better however often it has failed.
    prices
        The duals of the first stage's rows, or under chance constraints the cost of a whole unit
        of each probability, if the method has them.
    value
        Its exact cost, if the method has solved every scenario for it.
    excess
        By how much it aims above each required probability.
    last
        Whether no other will follow, so that it is judged in full however poor it looks.
    supersedes
        Whether it is likely to beat every earlier one, and so deserves the end of a budget.
    notes
        Sentences for the user, should it be reported.
    """

    solution: Solution
    size: int = 0
    lower: float | None = None
    radius: float | None = None
    improvable: bool = False
    prices: Floats | None = None
    value: float | None = None
    excess: Floats | None = None
    last: bool = False
    supersedes: bool = False
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Interval:
    """A confidence interval for a solution's cost.

    Attributes
    ----------
    mean
        Infinite if a draw was infeasible, and NaN if nothing is known.
    offenders
        Outcomes under which the solution is infeasible. With periods they may be so rare that
        the mean is finite.
    parts
        Under a risk measure, the mean and half-width of the plain mean and, if known, of the CVaR.
    evidence
        What the evaluator saw besides, for the gap estimator or the method of the same class.
    """

    mean: float = np.nan
    half_width: float = np.inf
    draws: int = 0
    infeasible_fraction: float = 0.0
    infeasible_bound: float = 0.0
    offenders: tuple[Any, ...] = ()
    parts: tuple[tuple[float, float], ...] = ()
    evidence: Any = None
    exact: bool = False


@dataclass(frozen=True)
class GapBound:
    """What a gap estimator has shown, in either or both of two forms.

    Attributes
    ----------
    paired
        An upper confidence bound on the gap, from the same draws for solution and optimum.
    lower
        A lower confidence bound on the optimum.
    margin
        The part of ``paired`` that allows for chance.
    interval
        The solution's cost on the estimator's own draws, if it has any.
    growth
        How much larger the method's sample should be, to do well enough next time.
    complete
        False if the estimator gave up early, on a solution that was clearly too poor.
    hopeless
        Whether no better solution and no further draws would close the gap.
    """

    paired: float = np.inf
    lower: float = -np.inf
    margin: float = 0.0
    interval: Interval | None = None
    growth: int = 2
    complete: bool = True
    hopeless: bool = False
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Attainment:
    """An interval for each stochastic constraint, and whether they show that all are met."""

    estimates: tuple[Estimate, ...] = ()
    met: bool = True
    draws: int = 0
    # What one draw adds to the variance of each estimate, if that has been measured.
    variances: Floats | None = None


@dataclass(frozen=True)
class Verdict(Generic[Solution]):
    """What has been shown of a candidate. ``gap`` is the most that it can lose to the optimum."""

    candidate: Candidate[Solution]
    interval: Interval = field(default_factory=Interval)
    bound: GapBound = field(default_factory=GapBound)
    attainment: Attainment = field(default_factory=Attainment)
    gap: float = np.inf
    tolerance: float = np.nan

    @property
    def solution(self) -> Solution:
        """What was judged."""
        return self.candidate.solution

    @property
    def feasible(self) -> bool:
        """Whether the hard rows held in every draw, and the stochastic constraints are met."""
        return self.attainment.met and not self.interval.offenders

    @property
    def accepted(self) -> bool:
        """Whether it is feasible, and the interval and the gap are both within the tolerance."""
        return self.feasible and bool(max(self.gap, self.interval.half_width) <= self.tolerance)


Proposals = Generator[Candidate[Solution], Verdict[Solution], Stop]
"""A method yields candidates, and is sent the verdict on each one that does not end the run.

If it has nothing better to offer, it returns the reason.
"""
