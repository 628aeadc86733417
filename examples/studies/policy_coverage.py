"""How often a policy's interval and gap hold, on inventory problems and on rare events.

The optima are a formula's or a grid recursion's. A policy's true cost is not known, but it is at
least the optimum, and the gap rests on a bound that must be at most that. So the gap counts if the
bound does, and the interval reaches the optimum. The interval is also checked against the same
policy's cost over other paths, by plain simulation, and counts if it holds that mean.

The rare events are an outage in each of six periods, and a breakdown that lasts. There a policy's
true cost follows from its decisions by a formula or by listing the paths.
"""

import argparse
import sys
from pathlib import Path

import pyomo.environ as pyo

import pyomo_smc as smc
from study_output import print_table

sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "tests"))

from problems.multistage import CONTINUOUS
from problems.rare_in_every_class import POLICY_CASES

PATHS = 2**13


def counts(name: str, seeds: int, rel_tol: float) -> dict[str, object]:
    """Return a problem's row."""
    known, intervals, gaps, optimal = CONTINUOUS[name], 0, 0, 0
    m = known.build()
    for seed in range(seeds):
        report = pyo.SolverFactory("smc").solve(m, seed=seed, rel_tol=rel_tol, threads=1).smc
        other = smc.evaluate(m, policy=report.policy, seed=seeds + seed, samples=PATHS, threads=1)
        cost, true = report.objective, max(other.objective.mean, known.value)
        intervals += cost.low <= true <= cost.high
        gaps += cost.high - report.gap <= known.value and true - known.value <= report.gap
        optimal += report.termination == "optimal"
    return {"Problem": name, "Interval holds": intervals, "Gap holds": gaps, "Optimal": optimal}


def rare_counts(name: str, seeds: int) -> dict[str, object]:
    """Return the row of a problem with a rare event, at the default tolerance."""
    case, intervals, gaps, optimal = POLICY_CASES[name], 0, 0, 0
    for seed in range(seeds):
        report = pyo.SolverFactory("smc").solve(m := case.build(), seed=seed, threads=1).smc
        cost, true = report.objective, case.true_cost(m, report.policy)
        # The best sizes cost the same on every path, so the interval is as narrow as rounding.
        rounding = 1e-9 * true
        intervals += cost.low - rounding <= true <= cost.high + rounding
        gaps += true - case.optimum() <= report.gap + rounding
        optimal += report.termination == "optimal"
    return {"Problem": name, "Interval holds": intervals, "Gap holds": gaps, "Optimal": optimal}


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    twelve = [name for name in CONTINUOUS if name.endswith("-12")]
    parser.add_argument("names", nargs="*", default=[*twelve, *POLICY_CASES])
    parser.add_argument("--seeds", type=int, default=200)
    parser.add_argument("--rel-tol", type=float, default=0.05)
    given = parser.parse_args()
    print_table(
        rare_counts(name, given.seeds)
        if name in POLICY_CASES
        else counts(name, given.seeds, given.rel_tol)
        for name in given.names
    )


if __name__ == "__main__":
    main()
