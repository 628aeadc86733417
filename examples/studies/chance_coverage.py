"""How often the claims about a chance-constrained plan are true, all together.

Each problem is solved with many seeds and the default options. The plan's true probability and
cost come from quadrature, without pyomo_smc. Runs that do not end optimal count like any other.
"""

import argparse
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from statistics import median

import pyomo.environ as pyo

import pyomo_smc  # noqa: F401
from study_output import print_table

sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "tests"))

from problems import chances
from problems.rare_in_every_class import OUTAGE_WITH_CHANCE

PROBLEMS = (
    chances.coffee(),
    chances.flood(),
    chances.unlike_tails(),
    chances.two_regions(),
    OUTAGE_WITH_CHANCE,
)
CLAIMS = ("Optimal", "Attained", "Gap holds", "Intervals hold", "All together")


def one_run(problem: chances.ChanceProblem, seed: int) -> tuple[list[bool], float, float]:
    """Return which claims are true, the gap as a share of the optimum, and the CPU seconds."""
    model, began = problem.build(), time.process_time()
    results = pyo.SolverFactory("smc").solve(model, options={"seed": seed, "threads": 1})
    seconds, report = time.process_time() - began, results.smc
    [chance], plan = report.chances, report.decision
    truth, error = problem.true_probability(plan), problem.true_value(plan) - report.objective.mean
    claims = [
        pyo.check_optimal_termination(results),
        truth >= problem.probability,
        problem.loss(plan) <= report.gap + 1e-9 * problem.rp,
        chance.low <= truth <= chance.high
        and abs(error) <= report.objective.half_width + 1e-9 * problem.rp,
    ]
    return [*claims, all(claims)], report.gap / problem.rp, seconds


def row(problem: chances.ChanceProblem, seeds: int) -> dict[str, object]:
    """Count the true claims over some seeds."""
    claims, gaps, seconds = zip(*(one_run(problem, seed) for seed in range(seeds)), strict=True)
    return {
        "Problem": problem.name,
        **dict(zip(CLAIMS, map(sum, zip(*claims, strict=True)), strict=True)),
        "Median gap": f"{median(gaps):.2%}",
        "Median seconds": f"{median(seconds):.2f}",
    }


def main(argv: Sequence[str] | None = None) -> None:
    """Print a row for each problem."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=[problem.name for problem in PROBLEMS])
    parser.add_argument("--seeds", type=int, default=200)
    given = parser.parse_args(argv)
    rows = (row(problem, given.seeds) for problem in PROBLEMS if problem.name in given.names)
    print_table(rows, f"Of {given.seeds} runs")


if __name__ == "__main__":
    main()
