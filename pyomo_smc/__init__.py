"""Stochastic programming for Pyomo, with certified answers.

Importing the package registers the solver, so that ``SolverFactory("smc")`` finds it.
Only the names in ``__all__`` are public. The subpackages may change in any release.
"""

from pyomo_smc import pickled, plot
from pyomo_smc.analysis.bounds import bounds
from pyomo_smc.analysis.certification import certify
from pyomo_smc.analysis.evaluation import evaluate
from pyomo_smc.analysis.optimality_test import optimality_test
from pyomo_smc.analysis.value_of_information import value_of_information
from pyomo_smc.errors import FormatError, ModelError, OptionError, SMCError, SMCWarning
from pyomo_smc.formats.lp.reader import read_lp
from pyomo_smc.formats.smps.reader import read_smps
from pyomo_smc.formats.smps.writer import write_smps
from pyomo_smc.laws.definitions import (
    Autoregressive,
    Correlated,
    Discrete,
    Markov,
    Scenarios,
    Simulator,
)
from pyomo_smc.modeling.annotations.calls import first_stage, random_param, second_stage

# The analyses have imported the subpackage of this name by now, so the call keeps the name.
from pyomo_smc.modeling.annotations.chances import chance
from pyomo_smc.modeling.annotations.periods import stage, stages
from pyomo_smc.modeling.policy.policy import load_policy
from pyomo_smc.modeling.reporting.description import describe
from pyomo_smc.modeling.scenarios.building import from_scenarios
from pyomo_smc.modeling.solver import plugin as _plugin  # noqa: F401
from pyomo_smc.problem.risk import CVaR
from pyomo_smc.sampling.estimate import Estimate
from pyomo_smc.version import __version__

__all__ = [
    "Autoregressive",
    "CVaR",
    "Correlated",
    "Discrete",
    "Estimate",
    "FormatError",
    "Markov",
    "ModelError",
    "OptionError",
    "SMCError",
    "SMCWarning",
    "Scenarios",
    "Simulator",
    "__version__",
    "bounds",
    "certify",
    "chance",
    "describe",
    "evaluate",
    "first_stage",
    "from_scenarios",
    "load_policy",
    "optimality_test",
    "plot",
    "random_param",
    "read_lp",
    "read_smps",
    "second_stage",
    "stage",
    "stages",
    "value_of_information",
    "write_smps",
]

pickled.fix_paths([globals()[name] for name in __all__])


def __dir__() -> list[str]:
    """Keep the subpackages, which are internal, out of ``dir`` and tab completion."""
    return [name for name in globals() if name in __all__ or name.startswith("__")]
