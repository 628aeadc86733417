"""Time certified chance-constrained solves against HiGHS on a big-M model of 1,024 draws.

Losses and probabilities are the plans' true ones. HiGHS gets two models: the plain one, with a
valid M for each row, and the one that we build for finite laws, whose rows are lifted to their
quantiles. Only its run is timed, to the same tolerance, and it certifies nothing. It is stopped
at a little over ten times our median. All times are CPU seconds on one thread.
"""

import argparse
import resource
import subprocess
import sys
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import highspy
import numpy as np
import pyomo.environ as pyo
from scipy import sparse

import pyomo_smc as smc
from baselines import loaded
from pyomo_smc.constraints.chance.big_m.form import big_m
from pyomo_smc.constraints.chance.big_m.ladders import ladders
from pyomo_smc.constraints.chance.big_m.reach import Reach
from pyomo_smc.constraints.chance.big_m.switched import Inequalities, allowance, switched
from pyomo_smc.constraints.chance.problem import ChanceProblem as Scaled
from pyomo_smc.lp.builder import with_columns
from pyomo_smc.lp.linear_program import LinearProgram
from pyomo_smc.modeling.compiler.compiled import compile_model
from pyomo_smc.run.problem import prepare
from pyomo_smc.runtime.clock import Clock
from pyomo_smc.sampling.sample import Drawn

ROOT = Path(__file__).resolve().parents[2]
sys.path[:0] = [str(ROOT / "tests"), str(ROOT / "examples" / "studies")]

from problems.chances import coffee, flood, like_demands, portfolio, transport  # noqa: E402
from study_output import print_table  # noqa: E402

PATIENCE = 10.5
COMPARED = {
    "flood": (flood(), {"rel_tol": 1e-2}),
    "coffee": (coffee(), {"rel_tol": 1e-2}),
    "transport": (transport(), {"rel_tol": 1e-2}),
    "portfolio": (portfolio(), {"abs_tol": 0.05}),
}
ALONE = {
    "level 0.999": (like_demands(5, 0.999), {"rel_tol": 1e-2}),
    "1,000 independent rows": (like_demands(1000, 0.95, shock=0), {"rel_tol": 1e-2}),
    "1,000 correlated rows": (like_demands(1000, 0.95), {"rel_tol": 5e-2, "max_samples": 10**6}),
}


def big_m_models(model: pyo.ConcreteModel, draws: int) -> tuple[list[LinearProgram], float]:
    """Return the plain and the lifted MIP of one sample, and the unit of their costs."""
    compiled, clock = compile_model(model), Clock()
    design, units = prepare(compiled.program, compiled.distribution, joint=True)
    scaled = Scaled.of(design, compiled.requirements)
    problem = switched(scaled.design, scaled.requirements, Drawn("sobol", (0,), draws, False))
    lifted, rows = big_m(problem, scaled.probabilities, clock), problem.rows
    allowed = allowance(scaled.probabilities)
    reach = Reach(problem, ladders(problem, np.full(1, np.inf)), allowed, np.inf, clock)
    lp = with_columns(problem.base, draws, upper=1.0, integer=True)
    count = sparse.csr_array(np.arange(lp.columns)[None] >= problem.base.columns, dtype=float)
    lp = Inequalities(count, np.floor(allowed * draws), np.full(1, -1)).imposed_on(lp)
    big = np.maximum(reach.highest(rows.matrix) - rows.limit, 0.0)
    plain = replace(lifted, lifted=lp, loose=rows, big=big)
    return [plain.program(), lifted.program()], units.cost


def highs_seconds(lp: LinearProgram, relative: float, absolute: float, cap: float) -> str:
    """Time one MIP, unless it takes more than ``cap``."""
    highs = loaded(lp, np.zeros(lp.rows))
    options = {"presolve": "choose", "threads": 1, "mip_rel_gap": relative, "mip_abs_gap": absolute}
    for name, value in options.items():
        highs.setOptionValue(name, value)
    began = time.process_time()
    highs.cbMipInterrupt.subscribe(lambda event: event.interrupt(time.process_time() - began > cap))
    highs.run()
    took = time.process_time() - began
    done = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return f"{took:.2f}" if done else f"over {cap:.1f}"


def row(name: str, seeds: int, draws: int) -> dict[str, object]:
    """Solve one problem with several seeds, and report the worst of each figure."""
    (problem, tolerance), runs = (COMPARED | ALONE)[name], []
    for seed in range(seeds):
        model, began = problem.build(), time.process_time()
        report = pyo.SolverFactory("smc").solve(model, seed=seed, threads=1, **tolerance).smc
        took, plan = time.process_time() - began, report.decision
        attained = problem.true_probability(plan)
        runs.append((problem.loss(plan), report.gap, attained, took, report.converged))
    loss, gap, attained, seconds, certified = np.transpose(runs)
    theirs = ["", ""]
    if name in COMPARED:
        models, unit = big_m_models(model, draws)
        gaps = tolerance.get("rel_tol", 0.0), tolerance.get("abs_tol", 0.0) / unit
        theirs = [highs_seconds(lp, *gaps, PATIENCE * np.median(seconds)) for lp in models]

    def amount(value: float) -> str:
        return f"{value:.3f}" if "abs_tol" in tolerance else f"{value / abs(problem.rp):.2%}"

    return {
        "Problem": name,
        "Tolerance": amount(report.tolerance),
        "Optimal": f"{certified.sum():.0f} of {seeds}",
        "Worst loss": amount(loss.max()),
        "Widest gap": amount(gap.max()),
        "Least probability": f"{attained.min():.5f}",
        "Median, s": f"{np.median(seconds):.2f}",
        "Slowest, s": f"{seconds.max():.2f}",
        "Plain MIP, s": theirs[0],
        "Lifted MIP, s": theirs[1],
    }


def peak_here(draws: int) -> float:
    """Solve flood control, evaluate its plan on so many draws, and return the peak in MB."""
    model = flood().build()
    pyo.SolverFactory("smc").solve(model, rel_tol=2e-2, threads=1)
    smc.evaluate(model, samples=draws, threads=1)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (2**20 if sys.platform == "darwin" else 2**10)


def peaks() -> Iterator[dict[str, object]]:
    """Measure each number of draws in a process of its own."""
    for draws in 10**5, 10**6, 10**7:
        command = [sys.executable, __file__, f"--peak={draws}"]
        peak = float(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
        yield {"Draws": f"{draws:,}", "Peak memory, MB": f"{peak:.0f}"}


def main() -> None:
    """Print the tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=[*COMPARED, *ALONE, "memory"])
    parser.add_argument("--seeds", type=int, default=5, help="for each compared problem")
    parser.add_argument("--quick", action="store_true", help="a small run, as a test")
    parser.add_argument("--peak", type=int, help="print just the peak memory for so many draws")
    arguments = parser.parse_args()
    if arguments.peak:
        print(peak_here(arguments.peak))
        return
    if arguments.quick:
        print_table([row("coffee", 1, 64)])
        return
    # A child's peak starts from its parent's, so this comes before anything large.
    if "memory" in arguments.names:
        print_table(peaks())
    pyo.SolverFactory("smc").solve(coffee().build(), rel_tol=0.05, threads=1)
    print_table(
        row(name, arguments.seeds if name in COMPARED else 1, 1024)
        for name in arguments.names
        if name != "memory"
    )


if __name__ == "__main__":
    main()
