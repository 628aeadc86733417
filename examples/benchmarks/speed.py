"""Time an evaluation and a whole certified solve against a warm-started HiGHS loop.

Per draw: ``smc.evaluate`` at the optimal decision is timed whole, from reading the model to
the statistics, while the loop is handed its arrays and draws.

Whole job: a solve with only ``rel_tol`` set, over the time that the loop would need for one
plain Monte Carlo estimate whose half-width is the tolerance.

Everything runs on one thread, after a first solve has loaded the kernel.
"""

import argparse
import sys
import time
from collections.abc import Callable

import numpy as np
import pyomo.environ as pyo

import pyomo_smc as smc
from baselines import highs_loop
from instances import INSTANCES
from pyomo_smc.modeling.compiler.compiled import compile_model
from pyomo_smc.powers_of_two import power_of_two


def seconds(work: Callable[[], object]) -> float:
    """Return the wall time of one call."""
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def compare(name: str, effort: float, repeats: int) -> str:
    """Return one row of the table. Each per-draw timing takes about ``effort`` seconds."""
    instance, solver = INSTANCES[name], pyo.SolverFactory("smc")
    m = instance.build()
    began = time.perf_counter()
    report = solver.solve(m, rel_tol=instance.rel_tol, threads=1).smc
    job = time.perf_counter() - began
    if not report.converged:
        sys.exit(f"{name}: {report}")

    compiled, decision = compile_model(m), report.decision.to_numpy()
    rng, laws = np.random.default_rng(0), compiled.distribution
    draws = laws.draw(rng.random((laws.dimension, 20_000)), rng)
    pilot = seconds(lambda: highs_loop(compiled.program, decision, draws[:, :50])) / 50
    draws = draws[:, : max(int(effort / pilot), 200)]
    costs, count = highs_loop(compiled.program, decision, draws), draws.shape[1]
    # The two must agree before their times mean anything.
    if not abs(costs.mean() - report.objective.mean) <= 5 * costs.std() / np.sqrt(count):
        sys.exit(f"{name}: the loop gives {costs.mean()} but the solve {report.objective.mean}.")

    samples = power_of_two(count * instance.draw_factor)
    times = [
        (
            seconds(lambda: highs_loop(compiled.program, decision, draws)) / count,
            seconds(lambda: smc.evaluate(m, samples=samples, threads=1)) / samples,
        )
        for _ in range(repeats)
    ]
    theirs, ours = np.min(times, axis=0)
    plain = theirs * (1.96 * costs.std() / report.tolerance) ** 2
    return (
        f"| {name} | {1e6 * theirs:,.0f} | {1e6 * ours:.3g} | {theirs / ours:.1f} | "
        f"{instance.rel_tol:g} | {job:.2f} | {job / plain:.2g} |"
    )


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(INSTANCES))
    parser.add_argument("--effort", type=float, default=1.5, help="seconds for each timing")
    parser.add_argument("--repeats", type=int, default=2)
    arguments = parser.parse_args()
    pyo.SolverFactory("smc").solve(INSTANCES["random-costs"].build(), rel_tol=0.1)
    print(
        "| Problem | Loop, us | Ours, us | Times faster | rel_tol | Solve, s | "
        "Share of one estimate |\n|---|--:|--:|--:|--:|--:|--:|"
    )
    for name in arguments.names:
        print(compare(name, arguments.effort, arguments.repeats), flush=True)


if __name__ == "__main__":
    main()
