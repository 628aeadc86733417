"""Time a solve against mpi-sppy with HiGHS, from Pyomo model to decision, on the same scenarios.

It needs the ``bench`` extra. Both sides use one process and one thread, and our kernel is
loaded beforehand. We start from one model, and our time includes attaching the scenarios.
mpi-sppy starts from a model for each scenario, with plain numbers for its Params; the time to
build those is shown, but is not in the ratio. Its extensive form gets the better of simplex and
interior point. Its L-shaped method is given bounds on the second stage, and is stopped after
the first iteration that leaves it slower than the extensive form.
"""

import argparse
import contextlib
import gc
import io
import sys
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.param import ParamData
from pyomo.core.expr import replace_expressions

import pyomo_smc as smc
from pyomo_smc.arrays import Floats

with contextlib.redirect_stdout(io.StringIO()):
    from mpisppy.opt.ef import ExtensiveForm
    from mpisppy.opt.lshaped import LShapedMethod
    from mpisppy.utils.sputils import attach_root_node

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import farmer
import manpower

TOLERANCE = 1e-6

Models = dict[str, pyo.ConcreteModel]
# Seconds and an optimum, which is None if the run was stopped.
Timing = tuple[float, float | None]


@dataclass(frozen=True)
class Case:
    """A model, and the names of its first stage and random Params.

    ``floor`` is a lower bound on the second stage's cost, with profit counted as negative.
    """

    build: Callable[[], pyo.ConcreteModel]
    first: str
    random: tuple[str, ...]
    floor: float
    tolerance: float = TOLERANCE

    def entries(self, m: pyo.ConcreteModel) -> list[ParamData]:
        """Return a model's random entries, in the order of a table's columns."""
        return [entry for name in self.random for entry in m.component(name).values()]


def demands(rng: np.random.Generator, count: int) -> Floats:
    """Draw years of demand for manpower."""
    mean = np.array(manpower.DEMAND)
    return rng.normal(mean, np.sqrt(10 * mean), (count, len(mean)))


def harvests(rng: np.random.Generator, count: int) -> Floats:
    """Draw the farmer's three harvests in turn, each crop with up to a ton an acre added."""
    luck = np.resize([0.8, 1.0, 1.2], count)
    return np.outer(luck, list(farmer.YIELD.values())) + rng.random((count, len(farmer.YIELD)))


CASES = {
    "manpower": (Case(manpower.build_model, "regular", ("demand",), 0.0), demands),
    "farmer": (Case(farmer.build_model, "acres", ("tons",), -500_000.0), harvests),
}


def ours(case: Case, table: Floats) -> tuple[float, float]:
    """Return our seconds and optimum."""
    m = case.build()
    began = time.perf_counter()
    smc.random_param([m.component(name) for name in case.random], smc.Scenarios(table))
    results = pyo.SolverFactory("smc").solve(m, rel_tol=case.tolerance, threads=1)
    seconds = time.perf_counter() - began
    pyo.assert_optimal_termination(results)
    return seconds, results.smc.objective.mean


def scenario_models(case: Case, table: Floats) -> tuple[float, Models]:
    """Return the seconds spent in building a model for each scenario, and the models."""
    gc.collect()
    seconds, models = 0.0, {}
    for number, row in enumerate(table.tolist()):
        began = time.perf_counter()
        m = models[f"scenario{number}"] = case.build()
        seconds += time.perf_counter() - began
        numbers = dict(zip(map(id, case.entries(m)), row, strict=True))
        for constraint in m.component_data_objects(pyo.Constraint):
            constraint.set_value(replace_expressions(constraint.expr, numbers))
        for name in case.random:
            m.del_component(name)
        attach_root_node(m, 0, [m.component(case.first)])
        m._mpisppy_probability = 1 / len(table)
    return seconds, models


def extensive(models: Models, settings: Iterable[dict[str, object]]) -> list[Timing]:
    """Time mpi-sppy's extensive form under each of these sets of HiGHS's options."""
    began = time.perf_counter()
    form = ExtensiveForm({"solver": "highs"}, list(models), models.__getitem__)
    joining, timings = time.perf_counter() - began, []
    for options in settings:
        form.solver = pyo.SolverFactory("highs")
        gc.collect()
        began = time.perf_counter()
        results = form.solve_extensive_form(options)
        seconds = joining + time.perf_counter() - began
        if results.solver.termination_condition == pyo.TerminationCondition.maxTimeLimit:
            timings.append((seconds, None))
        else:
            pyo.assert_optimal_termination(results)
            timings.append((seconds, form.get_objective_value()))
    return timings


def decomposed(case: Case, models: Models, optimum: float, cap: float) -> Timing:
    """Time mpi-sppy's L-shaped method, until the first iteration that ends after ``cap``.

    Its own tolerance is on a cut's scaled violation, and says little about the objective. So it
    counts as done as soon as its bound is within our tolerance of the known optimum.
    """
    options = {
        "root_solver": "highs",
        "sp_solver": "highs",
        "valid_eta_lb": dict.fromkeys(models, case.floor / len(models)),
        "max_iter": 10_000,
        "verbose": False,
    }
    # The first scenario is asked for twice: its second copy becomes the master problem.
    unused, spare = dict(models), next(iter(models.values())).clone()
    began = time.perf_counter()
    method = LShapedMethod(options, list(models), lambda name: unused.pop(name, spare))

    def bound() -> float:
        return pyo.value(method.root.obj) * (1 if method.is_minimizing else -1)

    def close() -> bool:
        return abs(bound() - optimum) <= case.tolerance * abs(optimum)

    timer = SimpleNamespace(
        convergence_value=lambda: None,
        is_converged=lambda: close() or time.perf_counter() - began > cap,
    )
    method.lshaped_algorithm(converger=lambda *_: timer)
    seconds = time.perf_counter() - began
    return seconds, bound() if method.first_stage_solution_available or close() else None


def compare(name: str, scenarios: int, patience: float) -> str:
    """Return one row of the table."""
    case, draw = CASES[name]
    table = draw(np.random.default_rng(0), scenarios)
    fast, optimum = min(ours(case, table) for _ in range(5))
    settings = [{"solver": "simplex"}, {"solver": "ipm"}]
    whole, check = min(extensive(scenario_models(case, table)[1], settings))
    building, models = scenario_models(case, table)
    cutting, bound = decomposed(case, models, optimum, patience * whole)
    for value in (check, bound):
        if value is not None and abs(value - optimum) > 5 * TOLERANCE * abs(optimum):
            sys.exit(f"{name}: mpi-sppy gives {value} but we give {optimum}.")
    stopped = "stopped at " if bound is None else ""
    return (
        f"| {name} | {optimum:,.1f} | {building:.3g} | {whole:.3g} | {stopped}{cutting:.3g} | "
        f"{fast:.3g} | {min(whole, cutting) / fast:.0f} |"
    )


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(CASES))
    parser.add_argument("--quick", action="store_true", help="3 scenarios, and no method stopped")
    arguments = parser.parse_args()
    scenarios, patience = (3, np.inf) if arguments.quick else (1024, 1.0)
    print(
        "| Problem | Optimum | Their building, s | Their extensive form, s | Their L-shaped, s | "
        "Ours, s | Times faster |\n|---|--:|--:|--:|--:|--:|--:|"
    )
    for name in arguments.names:
        with contextlib.redirect_stdout(io.StringIO()):
            row = compare(name, scenarios, patience)
        print(row, flush=True)


if __name__ == "__main__":
    main()
