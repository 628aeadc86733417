"""Time our interior-point master against HiGHS and PIQP, on the masters of a real solve.

Every third master of one sample's solve is kept. Each solver gets it as a linear program, in its
own form, and solves it to 1e-4. Times are CPU seconds for all of them, on one thread. The last
two columns time the sample's whole solve, where HiGHS's simplex method restarts from its basis.
"""

import argparse
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from unittest import mock

import numpy as np
import piqp
import pyomo.environ as pyo
from scipy import sparse

from baselines import loaded
from instances import INSTANCES
from pyomo_smc.lp import barrier
from pyomo_smc.lp.linear_program import LinearProgram
from pyomo_smc.methods.cutting_planes import minimise
from pyomo_smc.modeling.compiler.compiled import compile_model
from pyomo_smc.runtime.clock import Clock
from pyomo_smc.sampling.sample import Drawn
from same_sample import decomposed

TOLERANCE = 1e-4


def written_out(model: barrier.DenseModel) -> LinearProgram:
    """Return the master with a column for each theta, and its equalities last."""
    cuts, n = model.slopes.shape
    thetas = sparse.csr_array((np.ones(cuts), (np.arange(cuts), model.owner)))
    blocks = [[-model.slopes, thetas], [model.sides, None], [model.equalities, None]]
    limits, zeros = np.append(model.heights, model.needs), np.zeros(len(model.equalities))
    free = np.full(n + thetas.shape[1], np.inf)
    return LinearProgram(
        np.append(model.cost, np.ones(thetas.shape[1])),
        -free,
        free,
        free < 0,
        sparse.block_array(blocks, format="csr"),
        np.append(limits, zeros),
        np.append(limits + np.inf, zeros),
    )


def ours(model: barrier.DenseModel) -> Callable[[], float]:
    """Like the next two, return a call that solves the master and gives its value."""
    return lambda: barrier.solve(model, TOLERANCE, 1e-9, Clock()).bound


def by_highs(model: barrier.DenseModel) -> Callable[[], float]:
    """Use the interior-point method, without crossover."""
    lp = written_out(model)
    highs = loaded(lp, np.zeros(lp.rows))
    options = {"presolve": "on", "run_crossover": "off", "ipm_optimality_tolerance": TOLERANCE}
    for name, setting in {**options, "solver": "ipm"}.items():
        highs.setOptionValue(name, setting)
    return lambda: (highs.run(), highs.getObjectiveValue())[1]


def by_piqp(model: barrier.DenseModel) -> Callable[[], float]:
    """Use the sparse solver, since the dense one would keep the thetas in its system."""
    lp, solver = written_out(model), piqp.SparseSolver()
    equal, settings = lp.row_lower == lp.row_upper, solver.settings
    settings.eps_abs = settings.eps_rel = TOLERANCE / 100
    settings.eps_duality_gap_rel = TOLERANCE
    held, limited = (sparse.csc_matrix(lp.matrix[rows]) for rows in (equal, ~equal))
    flat = sparse.csc_matrix((lp.columns, lp.columns))

    def solve() -> float:
        solver.setup(flat, lp.cost, held, lp.row_lower[equal], limited, lp.row_lower[~equal])
        solver.solve()
        return solver.result.info.primal_obj

    return solve


def timed(calls: list[Callable[[], object]]) -> tuple[float, list]:
    """Return the CPU seconds of some calls, and their results."""
    began = time.process_time()
    results = [call() for call in calls]
    return time.process_time() - began, results


def compare(name: str, scenarios: int) -> str:
    """Return one row of the table."""
    compiled = compile_model(INSTANCES[name].build())
    sample = Drawn("sobol", (0,), scenarios, tilted=False)
    whole = [lambda: decomposed(compiled, sample, TOLERANCE, groups=scenarios)]
    with mock.patch.object(barrier, "solve", wraps=barrier.solve) as spy:
        with_ours, _ = timed(whole)
    with mock.patch.object(minimise, "_MANY_GROUPS", np.inf):
        with_simplex, _ = timed(whole)
    models = [replace(call.args[0], pull=0.0) for call in spy.call_args_list[::3]]
    times, values = zip(
        *(timed([prepare(model) for model in models]) for prepare in (ours, by_highs, by_piqp)),
        strict=True,
    )
    if not np.allclose(values[1:], values[0], rtol=0.01, atol=0.01):
        sys.exit(f"{name}: the solvers disagree: {values}")
    figures = " | ".join(f"{seconds:.3g}" for seconds in (*times, with_ours, with_simplex))
    return f"| {name} | {len(models)} | {figures} |"


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=["20term", "storm", "ssn"])
    parser.add_argument("--scenarios", type=int, default=512)
    parser.add_argument("--quick", action="store_true", help="one small model")
    arguments = parser.parse_args()
    pyo.SolverFactory("smc").solve(INSTANCES["manpower"].build())
    print(
        "| Problem | Masters | Ours, s | HiGHS, s | PIQP, s | Solve with ours, s | "
        "With simplex, s |\n|---|--:|--:|--:|--:|--:|--:|"
    )
    for name in ["random-costs"] if arguments.quick else arguments.names:
        print(compare(name, 256 if arguments.quick else arguments.scenarios), flush=True)


if __name__ == "__main__":
    main()
