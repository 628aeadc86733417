"""Makes ``pyomo solve --solver=smc`` work.

Every ``pyomo`` command imports this package. So it is installed under a top-level name of its
own, and leaves importing SciPy and pandas until the solver is asked for.
"""

from typing import Any

from pyomo.opt import SolverFactory


def _create_solver(**options: Any) -> Any:
    from pyomo_smc.modeling.solver.legacy import LegacySolver

    return LegacySolver(**options)


if "smc" not in SolverFactory:
    SolverFactory.register("smc", "Stochastic programs")(_create_solver)
