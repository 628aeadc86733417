"""Pictures of a solve and of what a decision may cost. They need the ``plot`` extra."""

from pyomo_smc.charts.convergence import convergence
from pyomo_smc.charts.distribution import distribution
from pyomo_smc.charts.paths import paths

__all__ = ["convergence", "distribution", "paths"]
