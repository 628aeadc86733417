"""Measure how time and memory grow with the draws, the months and the size of a model.

Draws: ``smc.evaluate`` on manpower. Months: a certified solve of manpower to a rel_tol of 1e-4.
Size: stock kept over many weeks, either at many shops that each form a block, or at one whose
weeks are a single chain. The shops are sampled. The chain is solved exactly over a few
histories of demand, unless --sampled is given: a certificate takes some thousands of draws, and
HiGHS needs thousands of pivots for each. Each of the two has a process of its own, whose peak
memory includes the Pyomo model.

Everything runs on one thread, and times are CPU times. It needs Linux or macOS.
"""

import argparse
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
from scipy import stats

import pyomo_smc as smc
from pyomo_smc.modeling.compiler.compiled import compile_model

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import manpower

VARS_A_WEEK, WEEKS_A_SHOP, HISTORIES = 4, 5, 8


def inventory(shops: int, weeks: int, sampled: bool = True) -> pyo.ConcreteModel:
    """Rent a production line and a store for every shop, then meet each week's demand."""
    m = pyo.ConcreteModel("inventory")
    m.cells = pyo.RangeSet(shops) * pyo.RangeSet(weeks)
    m.demand = pyo.Param(m.cells, mutable=True, initialize=100)
    m.line = pyo.Var(domain=pyo.NonNegativeReals)
    m.store = pyo.Var(domain=pyo.NonNegativeReals)
    m.made = pyo.Var(m.cells, domain=pyo.NonNegativeReals)
    m.kept = pyo.Var(m.cells, domain=pyo.NonNegativeReals)
    m.bought = pyo.Var(m.cells, bounds=(0, 20))
    m.short = pyo.Var(m.cells, domain=pyo.NonNegativeReals)
    m.fits_line = pyo.Constraint(m.cells, rule=lambda m, s, w: m.made[s, w] <= m.line)
    m.fits_store = pyo.Constraint(m.cells, rule=lambda m, s, w: m.kept[s, w] <= m.store)
    m.balance = pyo.Constraint(
        m.cells,
        rule=lambda m, s, w: (
            (m.kept[s, w - 1] if w > 1 else 0) + m.made[s, w] + m.bought[s, w] + m.short[s, w]
            == m.demand[s, w] + m.kept[s, w]
        ),
    )
    m.cost = pyo.Objective(
        expr=len(m.cells) * (m.line + 0.05 * m.store)
        + sum(2 * m.made[c] + 0.3 * m.kept[c] + 5 * m.bought[c] + 12 * m.short[c] for c in m.cells)
    )
    mean = np.tile(100 + 20 * np.sin(np.arange(weeks) * 2 * np.pi / 13), shops)
    law = stats.uniform(mean - 40, 80)
    if not sampled:
        law = smc.Scenarios(law.rvs((HISTORIES, len(mean)), random_state=0))
    smc.first_stage(m.line, m.store)
    smc.random_param(m.demand, law)
    return m


def seconds(work: Callable[[], object], repeats: int = 1) -> float:
    """Return the least CPU time of some calls."""
    times = []
    for _ in range(repeats):
        began = time.process_time()
        work()
        times.append(time.process_time() - began)
    return min(times)


def solve(m: pyo.ConcreteModel, rel_tol: float) -> None:
    """Solve a model to a certified optimum."""
    pyo.assert_optimal_termination(pyo.SolverFactory("smc").solve(m, rel_tol=rel_tol, threads=1))


def ratio_row(what: str, base: float, other: float) -> str:
    """Return a row that compares two times."""
    return f"| {what} | {other:.3g} s against {base:.3g} s | {other / base:.1f} |"


def more_draws(few: int) -> str:
    """Return the row for ten times the draws."""
    m = manpower.build_model()
    solve(m, 1e-4)
    base, other = (
        seconds(partial(smc.evaluate, m, samples=count, threads=1), 2) for count in (few, 10 * few)
    )
    return ratio_row(f"{10 * few:,} draws against {few:,}", base, other)


def more_months(years: int) -> str:
    """Return the row for ten times the months."""
    base, other = (
        seconds(partial(solve, manpower.build_model(years=count), 1e-4), 2)
        for count in (years, 10 * years)
    )
    return ratio_row(f"{120 * years:,} months against {12 * years:,}", base, other)


def large(shape: str, size: int, sampled: bool) -> str:
    """Return the rows for reading and for solving a model with ``size`` second-stage Vars."""
    cells = size // VARS_A_WEEK
    weeks, sampled = (WEEKS_A_SHOP, True) if shape == "split" else (cells, sampled)
    m = inventory(cells // weeks, weeks, sampled)
    with tempfile.TemporaryDirectory() as folder:
        writing = seconds(partial(m.write, str(Path(folder) / "model.lp")))
    compiling = seconds(partial(compile_model, m))
    solving = seconds(partial(solve, m, 1e-2))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    peak_gb = peak * (1 if sys.platform == "darwin" else 1024) / 1e9
    name, over = f"{size:,} Vars, {shape}", "sampled" if sampled else f"{HISTORIES} scenarios"
    return (
        f"{ratio_row(f'{name}: compiling against the LP writer', writing, compiling)}\n"
        f"| {name}: peak GB | {over}, to 1% in {solving:.3g} s | {peak_gb:.2f} |"
    )


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="tiny sizes, all in this process")
    parser.add_argument("--only", choices=("split", "unsplit"), help="just this model's rows")
    parser.add_argument("--sampled", action="store_true", help="sample the chain too, slowly")
    arguments = parser.parse_args()
    size, draws, years = (200, 1000, 1) if arguments.quick else (100_000, 100_000, 10)
    if arguments.only:
        print(large(arguments.only, size, arguments.sampled))
        return
    print("| What | Time | Measured |\n|---|---|--:|")
    print(more_draws(draws), flush=True)
    print(more_months(years), flush=True)
    for shape in ("split", "unsplit"):
        if arguments.quick:
            print(large(shape, size, arguments.sampled))
        else:
            flags = [f"--only={shape}", *["--sampled"] * arguments.sampled]
            subprocess.run([sys.executable, __file__, *flags], check=True)


if __name__ == "__main__":
    main()
