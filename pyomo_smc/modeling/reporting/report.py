"""``results.smc``: what a solve found, as attributes and as plain sentences."""

import math
from collections.abc import Sequence

import pandas as pd

from pyomo_smc.driver.answer import Answer
from pyomo_smc.driver.certification import CERTIFY
from pyomo_smc.listing import listed
from pyomo_smc.modeling.compiler.compiled import Compiled
from pyomo_smc.modeling.policy.policy import Policy
from pyomo_smc.modeling.reporting import phrases
from pyomo_smc.modeling.reporting.chances import (
    attained,
    for_objective,
    has_fixed_objective,
    priced,
)
from pyomo_smc.modeling.reporting.description import stage_names
from pyomo_smc.modeling.reporting.html import html_table
from pyomo_smc.problem.risk import CVaR
from pyomo_smc.sampling.estimate import Estimate

_HISTORY = ("iteration", "samples", "objective", "scenario_solves", "seconds")
_MOST_ROWS = 40


class Report:
    """What a solve found. Printing it says the same in sentences.

    Attributes
    ----------
    objective : Estimate
        The decision's expected objective, in the model's own sense. Under ``risk=`` it is
        the risk-adjusted blend, to which ``gap`` and ``tolerance`` then refer.
    expected : Estimate
        The plain expectation, which without ``risk=`` is ``objective``.
    cvar : Estimate or None
        Under ``risk=``, the mean of the worst outcomes. None with periods.
    chances : tuple of Estimate
        For each call of `chance`, in order, the probability with which its rows hold.
    chance_prices : tuple of float
        For each call, the change in the objective for one more point (0.01) of probability.
        It is an estimate with no interval, and NaN if it is not known.
    gap : float
        At the stated confidence, the decision is at most this much worse than the optimum.
        It is infinite without a certificate.
    tolerance : float
        What the gap and the half-width had to meet, in the objective's units.
    decision : pandas.Series
        The first-stage values by name, in declaration order; NaN if none was found. With
        periods, all that is chosen before anything random is seen.
    policy : Policy or None
        With periods, the decision rule for all of them, if one was found.
    history : pandas.DataFrame
        A row for each iteration.
    termination, message : str
        The name of Pyomo's termination condition, and the reason for it.
    converged : bool
        Whether the termination is ``"optimal"``.
    method : str
        The method that ran, or ``"certify"`` for a decision that was only judged.
    exact : bool
        Whether the figures are free of sampling error: enumerated, or integrated.
    seed, scenario_solves : int
        The seed, and the number of second-stage problems solved.
    infeasible_fraction, infeasible_bound : float
        The estimated probability that the second stage has no solution, and an upper
        confidence bound on it.
    """

    # What a pickle from before there were periods or chance constraints lacks.
    policy: Policy | None = None
    chances: tuple[Estimate, ...] = ()
    chance_prices: tuple[float, ...] = ()

    def __init__(
        self,
        compiled: Compiled,
        answer: Answer,
        risk: CVaR | None,
        seed: int,
        policy: Policy | None = None,
    ) -> None:
        self.policy = policy
        figures = answer.figures
        self.objective = figures.objective
        self.expected = figures.expected or figures.objective
        self.cvar = (figures.cvar or figures.objective) if risk else None
        if risk and compiled.horizon is not None:
            unknown = Estimate(math.nan, math.inf, figures.objective.confidence)
            self.expected, self.cvar = figures.expected or unknown, None
        self.chances, self.chance_prices = figures.chances, answer.chance_prices
        self._levels = [(chance.name, chance.probability) for chance in compiled.chances]
        self._chance_lines = _chance_lines(compiled, answer)
        self.gap = answer.gap
        self.tolerance = answer.tolerance
        self.decision = pd.Series(
            math.nan if answer.decision is None else answer.decision,
            index=list(compiled.decided.column_names),
            dtype=float,
            name="decision",
        )
        self.history = pd.DataFrame(
            list(answer.history), columns=None if answer.history else list(_HISTORY)
        )
        self.termination = answer.termination
        self.message = answer.message
        self.converged = answer.termination == "optimal"
        self.method = answer.method
        self.exact = figures.exact
        self.seed = seed
        self.scenario_solves = figures.scenario_solves
        self.infeasible_fraction = figures.infeasible_fraction
        self.infeasible_bound = figures.infeasible_bound
        self._name: str = compiled.objective.name
        self._sense = compiled.program.sense
        self._risk, self._notes = risk, figures.notes
        background = _background(compiled, answer, seed)
        self._text = "\n".join(_sentences(compiled, answer, risk, background))
        self._rows = _rows(compiled, answer, risk, background)

    def __repr__(self) -> str:
        return self._text

    def _repr_html_(self) -> str:
        decision = self.decision.dropna()
        rows = [(str(name), phrases.figure(x, 7)) for name, x in decision.head(_MOST_ROWS).items()]
        if rest := len(decision) - len(rows):
            rows.append((f"... and {rest:,} more", "see .decision"))
        return html_table(self._rows) + (html_table(rows, ("Var", "Decision")) if rows else "")


def _sentences(
    compiled: Compiled, answer: Answer, risk: CVaR | None, background: list[tuple[str, str]]
) -> Sequence[str]:
    name, figures = compiled.objective.name, answer.figures
    lines = [_verdict(answer)]
    if answer.decision is not None:
        headline = phrases.headline(name, for_objective(compiled, figures), risk)
        lines.append(f"{headline}; {_distance(compiled, answer)}.")
        lines += phrases.risk_parts(name, figures, risk)
        if math.isfinite(answer.tolerance):
            lines.append(
                f"The tolerance was {phrases.figure(answer.tolerance, 3)}, in the units of {name}."
            )
        lines += _chance_lines(compiled, answer)
        lines += phrases.feasibility(figures, compiled.horizon is not None)
    lines += figures.notes
    lines += [f"{label}: {words}." for label, words in background]
    return lines + _caution(compiled, answer)


def _rows(
    compiled: Compiled, answer: Answer, risk: CVaR | None, background: list[tuple[str, str]]
) -> list[tuple[str, str]]:
    name, figures = compiled.objective.name, answer.figures
    rows = [("Result", _verdict(answer))]
    if answer.decision is not None:
        rows += phrases.objective_rows(name, for_objective(compiled, figures), risk)
        rows.append(("Gap", _distance(compiled, answer)))
        if math.isfinite(answer.tolerance):
            rows.append(("Tolerance", phrases.figure(answer.tolerance, 3)))
        rows += [("Chance", line) for line in _chance_lines(compiled, answer)]
        rows += [
            ("Feasibility", line)
            for line in phrases.feasibility(figures, compiled.horizon is not None)
        ]
    rows += background
    return rows + [("Note", note) for note in (*figures.notes, *_caution(compiled, answer))]


def _chance_lines(compiled: Compiled, answer: Answer) -> list[str]:
    return attained(compiled.chances, answer.figures.chances) + priced(compiled, answer)


def _verdict(answer: Answer) -> str:
    ending = answer.termination
    if ending == "optimal" or (answer.method == CERTIFY and ending in ("feasible", "infeasible")):
        verdict = ending.capitalize()
    else:
        verdict = f"Not {'certified' if answer.method == CERTIFY else 'optimal'} ({ending})"
    return f"{verdict}. {answer.message}".rstrip()


def _distance(compiled: Compiled, answer: Answer) -> str:
    if not math.isfinite(answer.gap):
        return "its distance from the optimum is not certified"
    pairs = zip(compiled.chances, answer.figures.chances, strict=True)
    if any(estimate.high < chance.probability < 1 for chance, estimate in pairs):
        return "the plan misses a required probability, so it is no rival to the optimum"
    side = "above" if compiled.program.sense == 1 else "below"
    return f"at most {phrases.limit(answer.gap)} {side} the optimum"


def _background(compiled: Compiled, answer: Answer, seed: int) -> list[tuple[str, str]]:
    """Name the Vars of each stage, and the work done."""
    first, second = stage_names(compiled)
    later, unit = "Decided once the outcome is known", "scenario solve"
    if compiled.horizon is not None:
        periods = phrases.counted(len(compiled.periods), "period")
        later, unit = f"Decided by the policy, over {periods}", "stage solve"
    solves = phrases.counted(answer.figures.scenario_solves, unit)
    iterations = phrases.counted(len(answer.history), "iteration")
    return [
        ("Decided now", listed(first, most=12) or "nothing"),
        (later, listed(second, most=12) or "nothing"),
        (f"Judged as given, seed {seed}", solves)
        if answer.method == CERTIFY
        else (f"Method {answer.method}, seed {seed}", f"{iterations} and {solves}"),
    ]


def _caution(compiled: Compiled, answer: Answer) -> list[str]:
    if answer.decision is None or answer.method == CERTIFY or has_fixed_objective(compiled):
        return []
    name = compiled.objective.name
    return [
        f"value({name}) is one scenario's outcome, at the Params' current values, "
        "and not the expectation."
    ]
