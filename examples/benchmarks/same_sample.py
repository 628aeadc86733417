"""Time the L-shaped method against HiGHS on the extensive form of the same sample.

Both solve to 1e-6 on one thread. Our time runs from the compiled arrays, and includes scaling,
drawing and the mean-value start, but no certificate. HiGHS's is its solve alone, by the better
of simplex and interior point (without crossover). It is stopped once it has taken 20 seconds and
``--patience`` times as long as we did, and the ratio is then a lower bound.
"""

import argparse
import sys
import time

import highspy
import numpy as np
import pyomo.environ as pyo

from baselines import loaded
from instances import INSTANCES
from pyomo_smc.methods.cutting_planes.minimise import minimise
from pyomo_smc.methods.start.mean_value import mean_value_solution
from pyomo_smc.modeling.compiler.compiled import Compiled, compile_model
from pyomo_smc.options.declarations import Options
from pyomo_smc.recourse.extensive_form import extensive_form
from pyomo_smc.run.monitor import Monitor
from pyomo_smc.run.problem import Problem, prepare
from pyomo_smc.run.running import running
from pyomo_smc.runtime.clock import Clock
from pyomo_smc.sampling.design import Design
from pyomo_smc.sampling.sample import Drawn, Kept

TOLERANCE = 1e-6
USUAL = ("LandS", "manpower", "power-plant", "20term", "storm", "ssn")


def decomposed(
    compiled: Compiled, sample: Drawn, tolerance: float = TOLERANCE, groups: int | None = None
) -> tuple[float, float, int]:
    """Return the seconds, the minimised value and the iterations of the L-shaped method."""
    began, clock = time.perf_counter(), Clock()
    design, units = prepare(compiled.program, compiled.distribution)
    start, _ = mean_value_solution(design, clock)
    assert start is not None
    options = Options().changed(rel_tol=tolerance, groups=groups, threads=1)
    with running(Problem(design, units), options, start, clock, Monitor()) as run:
        steps = list(minimise(run, Kept(sample), start, None, run.tolerance))
    return time.perf_counter() - began, units.amount(steps[-1].value), len(steps)


def whole(compiled: Compiled, sample: Drawn, limit: float) -> tuple[float, float | None]:
    """Return HiGHS's best time and its value; None if it did not finish within the limit."""
    design = Design(compiled.program, compiled.distribution)
    form, value = extensive_form(design, compiled.program.first, sample), None
    for solver in ("ipm", "simplex"):
        highs = loaded(form, np.zeros(form.rows))
        options = {"presolve": "on", "run_crossover": "off", "ipm_optimality_tolerance": TOLERANCE}
        for name, setting in {**options, "solver": solver, "time_limit": limit}.items():
            highs.setOptionValue(name, setting)
        began = time.perf_counter()
        highs.run()
        if highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
            limit, value = min(limit, time.perf_counter() - began), highs.getObjectiveValue()
    return limit, value


def compare(name: str, scenarios: int, patience: float) -> str:
    """Return one row of the table."""
    compiled = compile_model(INSTANCES[name].build())
    sample = Drawn("sobol", (0,), scenarios, tilted=False)
    ours, value, iterations = decomposed(compiled, sample)
    if ours < 1:
        ours = min(ours, *(decomposed(compiled, sample)[0] for _ in range(4)))
    theirs, check = whole(compiled, sample, max(patience * ours, 20.0))
    if check is not None and abs(value - check) > 5 * TOLERANCE * abs(check):
        sys.exit(f"{name}: HiGHS gives {check} but the L-shaped method {value}.")
    over = "over " if check is None else ""
    return (
        f"| {name} | {over}{theirs:.3g} | {ours:.3g} | {iterations} | {over}{theirs / ours:.1f} |"
    )


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=USUAL)
    parser.add_argument("--scenarios", type=int, default=1024)
    parser.add_argument("--patience", type=float, default=25.0)
    arguments = parser.parse_args()
    pyo.SolverFactory("smc").solve(INSTANCES["manpower"].build())
    print("| Problem | HiGHS, s | Ours, s | Iterations | Times faster |")
    print("|---|--:|--:|--:|--:|")
    for name in arguments.names:
        print(compare(name, arguments.scenarios, arguments.patience), flush=True)


if __name__ == "__main__":
    main()
