"""What the numerical layers hand back, in the user's units and sense."""

from dataclasses import dataclass, field, replace

from pyomo_smc.arrays import Floats
from pyomo_smc.multistage.graph import Graph
from pyomo_smc.multistage.rule import Rule
from pyomo_smc.sampling.estimate import Estimate


@dataclass(frozen=True)
class Figures:
    """What one decision is worth.

    Attributes
    ----------
    objective
        Its mean is infinitely bad if a draw was infeasible, and NaN if nothing is known.
    draws
        How many fresh draws, or enumerated scenarios, stand behind the figures.
    infeasible_fraction
        The estimated probability that the second stage has no solution.
    infeasible_bound
        An upper confidence bound on that probability; the probability itself if exact.
    notes
        Sentences that the user should read beside the figures.
    expected, cvar
        Under a risk measure, the two parts of the objective.
    chances
        For each chance constraint, the probability with which the decision meets it.
    """

    objective: Estimate
    exact: bool
    draws: int
    scenario_solves: int
    infeasible_fraction: float
    infeasible_bound: float
    notes: tuple[str, ...] = ()
    expected: Estimate | None = None
    cvar: Estimate | None = None
    chances: tuple[Estimate, ...] = field(default=(), kw_only=True)


@dataclass(frozen=True)
class Answer:
    """The end of a solve.

    Attributes
    ----------
    termination
        The name of a member of Pyomo's ``TerminationCondition``.
    message
        Why the run ended and, unless it is optimal, what to do about it.
    decision
        One value for each first-stage column; None if no feasible decision was found.
    tolerance
        In the objective's units.
    prices
        If asked for and known, the objective's rate of change with each first-stage row's bound.
    chance_prices
        For each chance constraint, the objective's change for one more point (0.01) of
        probability; NaN if unknown.
    policy
        With periods, the rule that was found, and the stages that it stands on.
    """

    termination: str
    message: str
    decision: Floats | None
    figures: Figures
    gap: float
    tolerance: float
    method: str
    history: tuple[dict[str, float | str], ...] = ()
    prices: Floats | None = None
    chance_prices: tuple[float, ...] = ()
    policy: tuple[Graph, Rule] | None = None

    def with_notes(self, *notes: str) -> "Answer":
        """Add sentences that the user should read beside the figures."""
        return replace(self, figures=replace(self.figures, notes=(*self.figures.notes, *notes)))
