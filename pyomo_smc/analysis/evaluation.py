"""What a decision is worth, whoever made it."""

from typing import Any

from pyomo_smc.inference.appraisal import Appraised, appraise
from pyomo_smc.methods.monitor import Monitor
from pyomo_smc.methods.settings import Settings
from pyomo_smc.modeling import phrases
from pyomo_smc.modeling.compiler import Compiled, compile_model
from pyomo_smc.modeling.options import evaluate_settings
from pyomo_smc.modeling.progress import with_progress
from pyomo_smc.modeling.writeback import current_decision


class Evaluation:
    """What one decision is worth. Printing it says the same in sentences.

    Attributes
    ----------
    objective : Estimate
        The expected objective. It is infinitely bad if any draw was infeasible.
    infeasible_fraction, infeasible_bound : float
        The estimated probability that the second stage has no solution, and an upper
        confidence bound on it.
    exact : bool
        Whether every scenario was enumerated.
    """

    def __init__(self, compiled: Compiled, appraised: Appraised, settings: Settings) -> None:
        appraisal = appraised.appraisal
        self._name: str = compiled.objective.name
        self._sense = compiled.program.sense
        self._risk = settings.risk
        self._spread = appraised.spread
        self.objective = appraisal.objective
        self.infeasible_fraction = appraisal.infeasible_fraction
        self.infeasible_bound = appraisal.infeasible_bound
        self.exact = appraisal.exact
        self._sentences = (
            f"{phrases.expectation(self._name, appraisal)}.",
            *phrases.feasibility(appraisal),
            *appraisal.notes,
        )

    def __repr__(self) -> str:
        return "\n".join(self._sentences)


def evaluate(model: Any, **options: object) -> Evaluation:
    """Estimate the expected objective of the decision now in the first-stage Vars.

    The model is not changed.

    Parameters
    ----------
    model
        An annotated concrete model whose first-stage Vars all have values.
    **options
        Those options of a solve that concern sampling, accuracy and budgets.
        ``samples=N`` takes N draws; without it, draws are added until the interval's
        half-width is within the tolerance.

    Returns
    -------
    Evaluation
        The expected objective with its interval, and how often the decision is infeasible.

    Raises
    ------
    ModelError
        If the model cannot be read, or a first-stage Var has no value.
    OptionError
        If an option is unknown, has a bad value or belongs to a solve.
    """
    settings = evaluate_settings(options)
    compiled = compile_model(model)
    decision = current_decision(compiled)
    with with_progress(Monitor()) as monitor:
        appraised = appraise(compiled.program, compiled.distribution, decision, settings, monitor)
    return Evaluation(compiled, appraised, settings)
