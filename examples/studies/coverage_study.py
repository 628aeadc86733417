"""How often a stated 95% is true.

Each problem is solved with many seeds under each setting. A run's interval counts if it holds
the true value of the decision returned, and its gap counts if that decision's true loss is
within it. The truths are the closed forms and enumerations of the test bank. Runs that end at
a budget count like any other.
"""

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from statistics import mean, median
from typing import Any

import pyomo.environ as pyo

import pyomo_smc as smc

ROOT = Path(__file__).resolve().parents[2]
sys.path[:0] = [str(ROOT / "tests"), str(ROOT / "examples")]

from bank import BANK  # noqa: E402
from problems.binary_links import DEPOTS  # noqa: E402
from problems.disasters import DISASTERS  # noqa: E402
from problems.general_links import TRUCKS  # noqa: E402
from problems.quadratic import QUADRATIC  # noqa: E402
from problems.rare_events import CAUTIOUS  # noqa: E402

KNOWN = BANK | QUADRATIC | DISASTERS | {p.name: p for p in (CAUTIOUS, DEPOTS, TRUCKS)}
PROBLEMS = (
    "newsvendor", "lognormal", "manpower-10", "power-plant-stated", "product-mix", "aircraft",
    "outage", CAUTIOUS.name, "dispatch", DEPOTS.name, TRUCKS.name, *DISASTERS,
)  # fmt: skip
DEFAULTS = ("series", "lshaped", "auto")
REDUCTIONS = ("additive", "piecewise", "control")
# In outage a coefficient of W is random, which rules out a pool of dual vertices.
REDUCED = {
    "newsvendor": REDUCTIONS,
    "aircraft": REDUCTIONS,
    "outage": ("additive",),
    "dispatch": REDUCTIONS,
}
SETTINGS: dict[str, dict[str, Any]] = {
    **{method: {"method": method} for method in DEFAULTS},
    **{name: {"sampler": name, "rel_tol": 1e-2} for name in ("sobol", "lhs", "antithetic", "mc")},
    **{name: {"variance_reduction": name} for name in REDUCTIONS},
}


@dataclass(frozen=True)
class Cell:
    """One problem under one setting, over all seeds. The widths are shares of the optimum."""

    runs: int
    intervals: int
    gaps: int
    optimal: int
    half_width: float
    gap: float


@cache
def _model(name: str) -> pyo.ConcreteModel:
    return KNOWN[name].build()


def measure(name: str, setting: str, seeds: int) -> Cell:
    """Solve with each seed, and count the claims that were true."""
    problem, solver = KNOWN[name], pyo.SolverFactory("smc")
    options = {"exact": False, "threads": 1, "load_solutions": False, **SETTINGS[setting]}
    options |= {"risk": smc.CVaR(0.95, 0.5)} if problem is CAUTIOUS else {}
    reports = [solver.solve(_model(name), seed=seed, **options).smc for seed in range(seeds)]
    truths = [problem.true_value(report.decision) for report in reports]
    sign = -1 if problem.maximise else 1
    # The reference optima are given to about eight digits.
    rounding = 1e-8 * abs(problem.rp)
    pairs = list(zip(reports, truths, strict=True))
    return Cell(
        seeds,
        sum(
            r.objective.low - rounding <= truth <= r.objective.high + rounding for r, truth in pairs
        ),
        sum(sign * (truth - problem.rp) <= r.gap + rounding for r, truth in pairs),
        sum(report.converged for report in reports),
        median(report.objective.half_width for report in reports) / abs(problem.rp),
        median(report.gap for report in reports) / abs(problem.rp),
    )


def shortfalls(cells: dict[str, Cell]) -> list[str]:
    """Say where one problem's cells fall short of what we promise."""
    faults = []
    for claim in ("intervals", "gaps"):
        rates = {setting: getattr(cell, claim) / cell.runs for setting, cell in cells.items()}
        faults += [
            f"{setting}: {rate:.1%} of {claim}" for setting, rate in rates.items() if rate < 0.9
        ]
        if mean(rates.values()) < 0.93:
            faults.append(f"on average {mean(rates.values()):.1%} of {claim}")
    return faults + [
        f"{setting}: {cell.optimal} of {cell.runs} optimal"
        for setting, cell in cells.items()
        if setting in DEFAULTS and cell.optimal < 0.9 * cell.runs
    ]


def summary(results: dict[str, dict[str, Cell]]) -> str:
    """Return a table of each problem's lowest counts over its settings, and the overall rates."""
    lines = [
        "| Problem | Settings | Interval holds | Gap holds | Optimal |",
        "|---|--:|--:|--:|--:|",
    ]
    for name, cells in results.items():
        counts = zip(*((c.intervals, c.gaps, c.optimal) for c in cells.values()), strict=True)
        lines.append(f"| {name} | {len(cells)} | {' | '.join(str(min(n)) for n in counts)} |")
    every = [cell for cells in results.values() for cell in cells.values()]
    runs = sum(cell.runs for cell in every)
    intervals, gaps = sum(c.intervals for c in every), sum(c.gaps for c in every)
    rates = f"the interval held in {intervals / runs:.2%} and the gap in {gaps / runs:.2%}"
    return "\n".join([*lines, "", f"Of {runs:,} solves, {rates}."])


def usual_settings(name: str) -> list[str]:
    """The settings that a problem gets unless others are asked for."""
    if name in DISASTERS:
        # Weights that are biased in each block show most under plain Monte Carlo.
        return ["auto", "mc"] if name == "many-blocks" else ["auto"]
    if name in (DEPOTS.name, TRUCKS.name):
        # At the default tolerance, a link that is not binary takes ten times as long.
        return ["auto"] * (name == DEPOTS.name) + ["sobol", "mc"]
    usual = [s for s in SETTINGS if s not in (*REDUCTIONS, "auto")]
    return usual + list(REDUCED.get(name, ()))


def main() -> None:
    """Print every cell and the summaries, and exit with the shortfalls if there are any."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", default=PROBLEMS)
    parser.add_argument("--settings", nargs="+", choices=SETTINGS)
    parser.add_argument("--seeds", type=int, default=200)
    parser.add_argument("--processes", type=int)
    arguments = parser.parse_args()
    print("| Problem | Setting | Interval holds | Gap holds | Optimal | Half-width | Gap |")
    print("|---|---|--:|--:|--:|--:|--:|")
    faults, results = [], {}
    with ProcessPoolExecutor(arguments.processes) as pool:
        jobs = {
            name: {
                s: pool.submit(measure, name, s, arguments.seeds)
                for s in arguments.settings or usual_settings(name)
            }
            for name in arguments.problems
        }
        for name, futures in jobs.items():
            results[name] = cells = {
                setting: future.result() for setting, future in futures.items()
            }
            for setting, c in cells.items():
                counts = f"{c.intervals} | {c.gaps} | {c.optimal}"
                print(
                    f"| {name} | {setting} | {counts} | {c.half_width:.1e} | {c.gap:.1e} |",
                    flush=True,
                )
            faults += [f"{name}, {fault}" for fault in shortfalls(cells)]
    for title, rare in (("Usual problems", False), ("Rare events", True)):
        if group := {name: c for name, c in results.items() if (name in DISASTERS) == rare}:
            print(f"\n{title}, with the lowest counts over the settings\n\n{summary(group)}")
    if faults:
        sys.exit("\n".join(faults))


if __name__ == "__main__":
    main()
