"""Whether the gradient at a decision can be told from zero."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pyomo_smc.analysis.job import job_of
from pyomo_smc.inference.optimality_test import compute_optimality_test
from pyomo_smc.modeling.compiler.compiled import compile_model
from pyomo_smc.modeling.solver.writeback import current_decision
from pyomo_smc.options.features import Feature
from pyomo_smc.options.reading import solve_options

_SAMPLES, _SAMPLES_PER_VAR = 1000, 60


@dataclass(frozen=True, eq=False, repr=False)
class OptimalityTest:
    """The outcome of Hotelling's test. Printing it says the same in sentences.

    Attributes
    ----------
    gradient
        By first-stage Var, the estimated change in the expected objective per unit of it.
    statistic, critical
        Hotelling's statistic on the scale of Fisher's law, and that law's quantile at
        ``confidence``. The statistic is infinite if all draws agree on a slope.
    directions
        The number of free directions in which the draws' gradients vary.
    samples
        The number of independent draws.
    confidence
        How often a smooth optimum should be accepted.
    """

    gradient: pd.Series
    statistic: float
    critical: float
    directions: int
    samples: int
    confidence: float

    @property
    def accepted(self) -> bool:
        """Whether the gradient could be zero in every free direction."""
        return self.statistic <= self.critical

    def __repr__(self) -> str:
        level = f"{100 * self.confidence:g}% confidence"
        figures = f"Hotelling's statistic is {self.statistic:.3g}, against {self.critical:.3g}."
        if self.accepted:
            return (
                f"Optimality is accepted: {self.samples:,} draws show no direction that improves "
                f"the objective ({level}).\n{figures}\n"
                "That is no proof; smc.certify bounds the loss."
            )
        if np.isinf(self.statistic):
            figures = "All draws agree on the slope. At a kink, that can happen to an optimum too."
        return (
            f"Optimality is rejected: {self.samples:,} draws show a slope in a direction that "
            f"the first-stage constraints leave free ({level}).\n{figures}"
        )


def optimality_test(
    model: Any,
    samples: int | None = None,
    gradient: str = "duals",
    confidence: float = 0.95,
    seed: int = 0,
) -> OptimalityTest:
    """Test whether the expected objective is flat at the decision now in the first-stage Vars.

    Directions that a first-stage bound or constraint blocks are left out. The test assumes a
    smooth objective: it can reject an optimum on a kink, or one on the edge of the decisions
    whose second stage is feasible. The model is not changed.

    Parameters
    ----------
    model
        An annotated concrete model whose first-stage Vars all have values.
    samples
        The number of independent draws. By default 60 for each first-stage Var, and at least
        1,000.
    gradient
        ``"duals"``, ``"differences"``, ``"spsa"`` or ``"likelihood_ratio"``.
    confidence
        How often a smooth optimum should be accepted.
    seed
        One seed gives one result.

    Returns
    -------
    OptimalityTest
        The gradient, the statistic, its critical value and the verdict.

    Raises
    ------
    ModelError
        If the model has integers, the decision is missing or infeasible, or the estimator
        does not apply.
    OptionError
        If an argument has a bad value, or the draws are too few.
    """
    compiled = compile_model(model)
    compiled.require_support(Feature.OPTIMALITY_TEST)
    first = compiled.program.first
    if samples is None:
        samples = max(_SAMPLES, _SAMPLES_PER_VAR * first.columns)
    given = {"samples": samples, "gradient": gradient, "confidence": confidence, "seed": seed}
    chosen, decision = solve_options(given), current_decision(compiled)
    with job_of(compiled, chosen) as job:
        slopes, test = compute_optimality_test(job, decision)
    return OptimalityTest(
        pd.Series(slopes, index=list(first.column_names), name="gradient"),
        test.statistic,
        test.critical(chosen.accuracy.confidence),
        test.rank,
        test.count,
        chosen.accuracy.confidence,
    )
