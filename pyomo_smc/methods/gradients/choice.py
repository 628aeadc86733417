"""The gradient estimators by name."""

from collections.abc import Callable

from pyomo_smc.methods.gradients.differences import Differences, Simultaneous
from pyomo_smc.methods.gradients.estimator import Duals, GradientEstimator
from pyomo_smc.methods.gradients.likelihood_ratio import LikelihoodRatio
from pyomo_smc.run.state import Run

ESTIMATORS: dict[str, Callable[[Run], GradientEstimator]] = {
    "duals": Duals,
    "differences": Differences,
    "spsa": Simultaneous,
    "likelihood_ratio": LikelihoodRatio,
}


def estimator_of(run: Run) -> GradientEstimator:
    """Return the estimator that ``gradient`` names."""
    return ESTIMATORS[run.tuning.gradient](run)
