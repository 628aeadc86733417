"""Compare ``smc.evaluate`` on two threads with two separate processes of one thread each.

The decision is from a solve over a small sample. Every process builds its model and loads the
kernel before any clock starts. The two processes then begin together and take half the draws
each, and their rates are added. The two ways take five turns each, and the best rate counts.
"""

import argparse
import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from threading import Barrier
from typing import Any

import pyomo.environ as pyo

import pyomo_smc as smc
from instances import INSTANCES
from pyomo_smc.modeling.compiler.compiled import compile_model
from pyomo_smc.powers_of_two import power_of_two

PILOT_DRAWS = 2048
# Seconds that a process waits for the other to be ready.
PATIENCE = 300


@cache
def decided(name: str, decision: tuple[float, ...]) -> pyo.ConcreteModel:
    """Return a model that holds the decision and has been evaluated once."""
    m = INSTANCES[name].build()
    for var, value in zip(compile_model(m).first_vars, decision, strict=True):
        var.set_value(value, skip_validation=True)
    smc.evaluate(m, samples=256, threads=1)
    return m


def rate(
    name: str, decision: tuple[float, ...], draws: int, gate: Barrier | None = None, **options: Any
) -> float:
    """Return the draws per second of one evaluation, begun once everyone is at the gate."""
    m = decided(name, decision)
    if gate:
        gate.wait(PATIENCE)
    began = time.perf_counter()
    smc.evaluate(m, samples=draws, **options)
    return draws / (time.perf_counter() - began)


def compare(name: str, effort: float, repeats: int, **options: Any) -> str:
    """Return a row that sets these options beside two processes, for ``effort`` seconds each."""
    report = pyo.SolverFactory("smc").solve(INSTANCES[name].build(), samples=64, rel_tol=1e-2).smc
    decision = tuple(report.decision)
    draws = power_of_two(effort * rate(name, decision, PILOT_DRAWS, threads=1))
    context, apart, together = multiprocessing.get_context("spawn"), 0.0, 0.0
    with context.Manager() as manager, ProcessPoolExecutor(2, context) as pool:
        gate = manager.Barrier(2)
        for _ in range(repeats):
            halves = [pool.submit(rate, name, decision, draws, gate, threads=1) for _ in range(2)]
            apart = max(apart, sum(half.result() for half in halves))
            together = max(together, rate(name, decision, 2 * draws, **options))
    share = together / apart
    return f"| {name} | {2 * draws:,} | {apart:,.0f} | {together:,.0f} | {share:.0%} |"


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="by default, 20term and storm")
    parser.add_argument("--quick", action="store_true", help="few draws, by default of manpower")
    arguments = parser.parse_args()
    usual, effort, repeats = (
        (["manpower"], 0.05, 1) if arguments.quick else (["20term", "storm"], 4.0, 5)
    )
    print("| Problem | Draws | Two processes, draws/s | Two threads, draws/s | Share |")
    print("|---|--:|--:|--:|--:|")
    for name in arguments.names or usual:
        print(compare(name, effort, repeats, threads=2), flush=True)


if __name__ == "__main__":
    main()
