"""The solver that ``pyomo.environ.SolverFactory("smc")`` and ``pyomo solve`` use.

Pyomo's stock wrapper for new-style solvers refuses custom keywords and carries options
over into later solves, so this class speaks the older interface itself.
"""

from typing import Any, Self

from pyomo.common.collections import Bunch
from pyomo.common.enums import SolverAPIVersion
from pyomo.opt import Solution, SolutionStatus, SolverResults, SolverStatus, TerminationCondition
from pyomo.opt.results.solution import SolutionSet
from pyomo.scripting.solve_config import default_config_block

from pyomo_smc.modeling.annotations.components import Namer
from pyomo_smc.modeling.reporting.report import Report
from pyomo_smc.modeling.solver.pipeline import Finished, solve_model
from pyomo_smc.options.reading import as_mapping, solve_options
from pyomo_smc.version import __version__

VERSION = tuple(int(part) for part in __version__.split(".")[:3])


class LegacySolver:
    """Solves an annotated model as a stochastic program.

    Attributes
    ----------
    options
        Options for every later solve. They are validated when a solve begins.
    """

    name = "smc"

    def __init__(self, options: object = None, **more: object) -> None:
        # The factory turns an error here into an "unknown solver", so nothing is validated yet.
        self.options = Bunch()
        self.set_options(options)
        self.set_options(more)

    def solve(self, model: Any, **options: object) -> "LegacyResults":
        """Solve the model.

        Parameters
        ----------
        model
            A concrete model with ``random_param`` and ``first_stage`` or ``stages`` annotations.
        **options
            Options for this solve alone, also accepted as ``options={...}``.

        Returns
        -------
        SolverResults
            Pyomo's usual results, with the statistical findings in ``results.smc``.
        """
        chosen = solve_options(self.options, options)
        finished = solve_model(model, chosen)
        results = LegacyResults(model, finished)
        if not chosen.interface.load_solutions:
            if finished.decision is not None:
                results.solution.insert(_solution(finished)[0])
        elif hasattr(model, "solutions"):
            _record(model, finished)
        return results

    def set_options(self, options: object) -> None:
        """Add to ``options`` from a mapping or a string such as ``"rel_tol=1e-4"``."""
        for name, value in as_mapping(options).items():
            if value is not None:
                self.options[name] = value

    def available(self, exception_flag: bool = True) -> bool:
        return True

    def license_is_valid(self) -> bool:
        return True

    def version(self) -> tuple[int, ...]:
        return VERSION

    def warm_start_capable(self) -> bool:
        return True

    def default_variable_value(self) -> None:
        return None

    def config_block(self, init: bool = False) -> Any:
        return default_config_block(self, init)[0]

    @classmethod
    def api_version(cls) -> Any:
        return SolverAPIVersion.V1

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        return None


class LegacyResults(SolverResults):  # type: ignore[misc]
    """Pyomo's results, with ``smc`` kept out of what they write to a file."""

    def __init__(self, model: Any, finished: Finished) -> None:
        super().__init__()
        report, program = finished.report, finished.compiled.program
        self._smc = report
        self.solution = Solutions(finished.incumbent)

        condition = TerminationCondition(report.termination)
        self.solver.name = LegacySolver.name
        self.solver.status = TerminationCondition.to_solver_status(condition)
        if condition == TerminationCondition.error and finished.decision is not None:
            # Pyomo refuses to load a solution whose status is "error".
            self.solver.status = SolverStatus.aborted
        self.solver.termination_condition = condition
        self.solver.message = self.solver.termination_message = report.message
        self.solver.wallclock_time = finished.seconds

        problem = self.problem
        problem.name = model.name
        problem.sense = finished.compiled.objective.sense
        problem.number_of_constraints = program.first.rows + program.second.rows
        problem.number_of_variables = program.first.columns + len(finished.compiled.second_vars)
        if finished.incumbent is not None:
            problem.lower_bound, problem.upper_bound = sorted((finished.incumbent, finished.bound))

    @property
    def smc(self) -> Report:
        """The expected objective, its interval, the gap and the rest of the findings."""
        return self._smc


class Solutions(SolutionSet):  # type: ignore[misc]
    """Keeps the expected objective where ``store_to`` would put one scenario's outcome."""

    def __init__(self, expected: float | None) -> None:
        super().__init__()
        self._expected = expected

    def insert(self, solution: Any) -> None:
        for name in solution.objective:
            solution.objective[name] = {"Value": self._expected}
        super().insert(solution)


def _solution(finished: Finished) -> tuple[Any, dict[str, Any]]:
    """Key the values by name, so that they pickle and load into a clone; and list the named."""
    solution = Solution()
    solution._cuid = False
    solution.status = (
        SolutionStatus.optimal if finished.report.converged else SolutionStatus.feasible
    )
    solution.gap = float(finished.report.gap)
    objective, namer = finished.compiled.objective, Namer(strict=True)
    solution.objective[objective.name] = {"Value": finished.incumbent}
    named, variables = {objective.name: objective}, solution.variable
    for var, value in finished.values:
        if value is not None:
            named[name := namer(var)] = var
            variables[name] = {"Value": value}
    for constraint, price in finished.duals.items():
        named[name := namer(constraint)] = constraint
        solution.constraint[name] = {"Dual": price}
    return solution, named


def _record(model: Any, finished: Finished) -> None:
    """Leave the solution in ``model.solutions``, where ``pyomo solve`` looks for it."""
    model.solutions.clear(clear_symbol_maps=False)
    # store_to fails on a Var without a value.
    if finished.values and all(value is not None for _, value in finished.values):
        solution, named = _solution(finished)
        model.solutions.index = model.solutions.add_solution(solution, None, cache=named)
