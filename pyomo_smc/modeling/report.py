"""``results.smc``: what a solve found, as attributes and as plain sentences."""

import math
from collections.abc import Sequence

import pandas as pd

from pyomo_smc.inference.answer import Answer
from pyomo_smc.listing import listed
from pyomo_smc.methods.settings import Settings
from pyomo_smc.modeling import phrases
from pyomo_smc.modeling.compiler import Compiled
from pyomo_smc.modeling.description import stage_names

_HISTORY = ("iteration", "samples", "objective", "scenario_solves", "seconds")


class Report:
    """What a solve found. Printing it says the same in sentences.

    Attributes
    ----------
    objective : Estimate
        The decision's expected objective, in the model's own sense.
    gap : float
        At the stated confidence, the decision is at most this much worse than the optimum.
        It is infinite without a certificate.
    tolerance : float
        What the gap and the half-width had to meet, in the objective's units.
    decision : pandas.Series
        The first-stage values by name, in declaration order; NaN if none was found.
    history : pandas.DataFrame
        A row for each iteration.
    termination, message : str
        The name of Pyomo's termination condition, and the reason for it.
    converged : bool
        Whether the termination is ``"optimal"``.
    method : str
        The method that ran.
    exact : bool
        Whether every scenario was enumerated.
    seed, scenario_solves : int
        The seed, and the number of second-stage problems solved.
    infeasible_fraction, infeasible_bound : float
        The estimated probability that the second stage has no solution, and an upper
        confidence bound on it.
    """

    def __init__(self, compiled: Compiled, answer: Answer, settings: Settings) -> None:
        appraisal = answer.appraisal
        self.objective = appraisal.objective
        self.gap = answer.gap
        self.tolerance = answer.tolerance
        self.decision = pd.Series(
            math.nan if answer.decision is None else answer.decision,
            index=list(compiled.program.first.column_names),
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
        self.exact = appraisal.exact
        self.seed = settings.seed
        self.scenario_solves = appraisal.scenario_solves
        self.infeasible_fraction = appraisal.infeasible_fraction
        self.infeasible_bound = appraisal.infeasible_bound
        self._name: str = compiled.objective.name
        self._sense = compiled.program.sense
        self._risk = settings.risk
        self._text = "\n".join(_sentences(compiled, answer, settings))

    def __repr__(self) -> str:
        return self._text


def _sentences(compiled: Compiled, answer: Answer, settings: Settings) -> Sequence[str]:
    name, appraisal = compiled.objective.name, answer.appraisal
    first, second = stage_names(compiled)
    verdict = (
        "Optimal" if answer.termination == "optimal" else f"Not optimal ({answer.termination})"
    )
    lines = [f"{verdict}. {answer.message}".rstrip()]
    if answer.decision is not None:
        side = "above" if compiled.program.sense == 1 else "below"
        distance = (
            f"at most {phrases.limit(answer.gap)} {side} the optimum"
            if math.isfinite(answer.gap)
            else "its distance from the optimum is not certified"
        )
        lines.append(f"{phrases.expectation(name, appraisal)}; {distance}.")
        if math.isfinite(answer.tolerance):
            lines.append(
                f"The tolerance was {phrases.figure(answer.tolerance, 3)}, in the units of {name}."
            )
        lines += phrases.feasibility(appraisal)
    lines += [
        *appraisal.notes,
        f"Decided now: {listed(first, most=12) or 'nothing'}.",
        f"Decided once the outcome is known: {listed(second, most=12) or 'nothing'}.",
        f"Method {answer.method}, seed {settings.seed}: "
        f"{phrases.counted(len(answer.history), 'iteration')} and "
        f"{phrases.counted(appraisal.scenario_solves, 'scenario solve')}.",
    ]
    if answer.decision is not None:
        lines.append(
            f"value({name}) is one scenario's outcome, at the Params' current values, "
            "and not the expectation."
        )
    return lines
