"""The solver for ``pyomo.contrib.solver``, and its registration with both of Pyomo's factories."""

from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.common.config import ConfigDict, ConfigValue
from pyomo.contrib.solver.common.base import Availability, SolverBase
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.solution_loader import NoSolutionSolutionLoader, SolutionLoader
from pyomo.contrib.solver.common.util import NoDualsError, NoReducedCostsError

from pyomo_smc.modeling.solver.legacy import VERSION, LegacySolver
from pyomo_smc.modeling.solver.pipeline import Finished, solve_model
from pyomo_smc.options.declarations import DECLARATIONS, IGNORED
from pyomo_smc.options.reading import solve_options

# The newer interface has fewer conditions; results.smc.termination keeps the precise one.
_CONDITIONS = {
    "optimal": TerminationCondition.convergenceCriteriaSatisfied,
    "feasible": TerminationCondition.iterationLimit,
    "maxEvaluations": TerminationCondition.iterationLimit,
    "maxIterations": TerminationCondition.iterationLimit,
    "maxTimeLimit": TerminationCondition.maxTimeLimit,
    "userInterrupt": TerminationCondition.interrupted,
    "infeasible": TerminationCondition.provenInfeasible,
    "unbounded": TerminationCondition.unbounded,
}


def _config() -> Any:
    config = ConfigDict()
    for option in DECLARATIONS:
        config.declare(option.name, ConfigValue(option.default, description=option.description))
    for name in IGNORED:
        config.declare(name, ConfigValue(description="Accepted and ignored."))
    config.declare("solver_options", ConfigDict(implicit=True, description="The same options."))
    return config


class Solver(SolverBase):  # type: ignore[misc]
    """Solves an annotated model as a stochastic program."""

    CONFIG = _config()

    def available(self) -> Any:
        return Availability.FullLicense

    def version(self) -> tuple[int, ...]:
        return VERSION

    def solve(self, model: Any, **options: object) -> Any:
        """Solve the model.

        Parameters
        ----------
        model
            A concrete model with ``random_param`` and ``first_stage`` or ``stages`` annotations.
        **options
            Options for this solve alone, which override those in ``config``.

        Returns
        -------
        Results
            Pyomo's usual results, with the statistical findings in ``results.smc``.
        """
        began = datetime.now(UTC)
        standing = self.config.value()
        for option in DECLARATIONS:
            # An untouched default must not override an entry of solver_options.
            if standing[option.name] is option.default:
                del standing[option.name]
        results = _results(model, solve_model(model, solve_options(standing, options)))
        results.timing_info.start_timestamp = began
        return results


class Loader(SolutionLoader):  # type: ignore[misc]
    """Holds the decision, the best response and any shadow prices."""

    def __init__(self, model: Any, finished: Finished) -> None:
        self._pyomo_model = model
        self._values = ComponentMap(finished.values)
        self._duals = finished.duals

    def get_number_of_solutions(self) -> int:
        return 1

    def get_vars(self, vars_to_load: Sequence[Any] | None = None) -> Any:
        wanted = self._values if vars_to_load is None else vars_to_load
        return ComponentMap((var, self._values[var]) for var in wanted if var in self._values)

    def get_duals(self, cons_to_load: Sequence[Any] | None = None) -> Any:
        if not self._duals:
            raise NoDualsError(
                "There are no shadow prices. They need an import Suffix named 'dual' on the model "
                "before the solve, first-stage constraints, no integer Vars, no chance "
                "constraints and an optimal end."
            )
        wanted = list(self._duals if cons_to_load is None else cons_to_load)
        for constraint in wanted:
            if constraint not in self._duals:
                raise NoDualsError(
                    f"Constraint '{constraint.name}' has no shadow price. Only first-stage "
                    "constraints have one."
                )
        return {constraint: self._duals[constraint] for constraint in wanted}

    def get_reduced_costs(self, vars_to_load: Sequence[Any] | None = None) -> Any:
        raise NoReducedCostsError("The smc solver does not return reduced costs.")

    def load_import_suffixes(self) -> None:
        suffixes = self._collect_and_clear_import_suffixes()
        if "dual" in suffixes:
            suffixes["dual"].update(self._duals)


def _results(model: Any, finished: Finished) -> Any:
    report, results = finished.report, Results()
    results.declare("smc", ConfigValue(description="The statistical findings."))
    results.smc = report
    results.solver_name, results.solver_version = LegacySolver.name, VERSION
    results.termination_condition = _CONDITIONS.get(report.termination, TerminationCondition.error)
    results.incumbent_objective, results.objective_bound = finished.incumbent, finished.bound
    results.timing_info.wall_time = finished.seconds
    if finished.decision is None:
        results.solution_loader = NoSolutionSolutionLoader(model, report.message)
    else:
        results.solution_loader = Loader(model, finished)
        results.solution_status = (
            SolutionStatus.optimal if report.converged else SolutionStatus.feasible
        )
    # Pyomo fills in defaults on first reading, and an unread one does not pickle.
    results.value()
    return results


SolverFactory.register("smc", doc="Stochastic programs")(Solver, LegacySolver)
