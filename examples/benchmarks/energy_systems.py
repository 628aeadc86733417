"""Time whole solves of public energy models against HiGHS on their extensive forms.

HiGHS has its default settings and a form that is already read. Our time runs from the Pyomo model
to the written-back plan. All is CPU time on one thread, after a first solve has loaded the kernel.
The two objectives must agree within the tolerance. ``SMC_SMPS_DIR`` names the files' folder.
"""

import argparse
import math
import tempfile
import time
from pathlib import Path
from statistics import median

import highspy
import pyomo.environ as pyo

from instances import INSTANCES, public
from pyomo_smc.formats.mps.extensive import write_extensive

REL_TOL = 1e-4
# The files do not say that saphir's objective is a profit. As a cost it is unbounded.
CASES = {
    "oemof": ("energy/oemof168_s30.cor.gz", pyo.minimize),
    "switch": ("energy/switch_3zone_toy_s50.cor.gz", pyo.minimize),
    "temoa": ("energy/temoa_utopia_s50.cor.gz", pyo.minimize),
    "saphir": ("saphir/saphir-50.cor", pyo.maximize),
}


def whole_form(m: pyo.ConcreteModel, time_limit: float) -> tuple[float, float]:
    """Return HiGHS's seconds and its optimum, which is NaN if it found none."""
    highs = highspy.Highs()
    for option, value in {"output_flag": False, "threads": 1, "time_limit": time_limit}.items():
        highs.setOptionValue(option, value)
    with tempfile.TemporaryDirectory() as folder:
        write_extensive(m, path := Path(folder) / "whole.mps")
        highs.readModel(str(path))
    began = time.process_time()
    highs.run()
    solved = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return time.process_time() - began, highs.getObjectiveValue() if solved else math.nan


def compare(name: str, method: str, time_limit: float) -> str:
    """Return one row of the table. A quick solve is timed three times."""
    core, sense = CASES[name]
    m = public(core)
    m.objective.sense = sense
    options = {"method": method, "rel_tol": REL_TOL, "threads": 1, "time_limit": time_limit}
    times: list[float] = []
    while len(times) < 3 and sum(times) < 3:
        began = time.process_time()
        found = pyo.SolverFactory("smc").solve(m, **options).smc
        times.append(time.process_time() - began)
    ours, (theirs, optimum) = median(times), whole_form(m, time_limit)
    error = abs(found.objective.mean / optimum - 1)
    if found.converged and error > REL_TOL:
        raise SystemExit(f"{name}: {found.objective.mean} is not HiGHS's optimum, {optimum}.")
    cells = f"{theirs:.3g} | {ours:.3g} | {theirs / ours:.1f} | {error:.0e}"
    return f"| {name} | {cells} | {found.method}, {found.termination} |"


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(CASES))
    parser.add_argument("--method", default="auto")
    parser.add_argument("--time-limit", type=float, default=120)
    arguments = parser.parse_args()
    pyo.SolverFactory("smc").solve(INSTANCES["random-costs"].build(), rel_tol=0.1)
    print("| Model | HiGHS, s | Ours, s | Times faster | Relative error | Ended |")
    print("|---|--:|--:|--:|--:|---|")
    for name in arguments.names:
        print(compare(name, arguments.method, arguments.time_limit), flush=True)


if __name__ == "__main__":
    main()
