"""Time whole solves with integer recourse against HiGHS on the extensive form.

Both get one thread and a relative gap of 1e-3. Our time includes reading the Pyomo model and
certifying the plan; that of HiGHS includes neither, nor building the form. HiGHS is stopped at
--patience times our slowest run. SMC_SMPS_DIR names the folder of more.csv and its files.
"""

import argparse
import os
import sys
import time
import warnings
from pathlib import Path
from statistics import median

import highspy
import numpy as np
import pyomo.environ as pyo

import pyomo_smc as smc
from baselines import loaded
from pyomo_smc.modeling.compiler.compiled import compile_model
from pyomo_smc.recourse.extensive_form import extensive_form
from pyomo_smc.sampling.design import Design
from pyomo_smc.sampling.sample import Enumeration

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "studies"))

from smps_reference import read_table

TOLERANCE = 1e-3
SMALL = "sslp_5_25-50"
NAMES = ["sslp_10_50-50", "sslp_10_50-500", "sslp_10_50-2000"]


def public(name: str) -> pyo.ConcreteModel:
    """Read one of the public problems."""
    folder = Path(os.environ.get("SMC_SMPS_DIR") or sys.exit("Set SMC_SMPS_DIR."))
    row = read_table(folder)[name]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", smc.SMCWarning)
        return smc.read_smps(*(folder / row[part] for part in ("core", "time", "stoch")))


def ours(name: str, seed: int) -> tuple[float, float]:
    """Return the seconds and the value."""
    model, began = public(name), time.perf_counter()
    report = pyo.SolverFactory("smc").solve(model, rel_tol=TOLERANCE, threads=1, seed=seed).smc
    if not report.converged:
        sys.exit(f"{name}: {report.message}")
    return time.perf_counter() - began, report.objective.mean


def theirs(name: str, limit: float) -> tuple[float, float, bool]:
    """Return the seconds, the relative gap, and whether HiGHS finished."""
    compiled = compile_model(public(name))
    design = Design(compiled.program, compiled.distribution)
    form = extensive_form(design, compiled.program.first, Enumeration.of(design))
    highs = loaded(form, np.zeros(form.rows))
    options = {"presolve": "on", "threads": 1, "mip_rel_gap": TOLERANCE, "time_limit": limit}
    for option, setting in options.items():
        highs.setOptionValue(option, setting)
    began = time.perf_counter()
    highs.run()
    finished = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return min(time.perf_counter() - began, limit), highs.getInfo().mip_gap, finished


def compare(name: str, seeds: int, patience: float) -> str:
    """Return one row of the table."""
    times, values = zip(*(ours(name, seed) for seed in range(seeds)), strict=True)
    cells = [name, f"{values[0]:.6g}", f"{median(times):.3g}", f"{max(times):.3g}"]
    if not patience:
        return f"| {' | '.join(cells)} | | | |"
    seconds, gap, finished = theirs(name, patience * max(times))
    over = "" if finished else "over "
    cells += [f"{over}{seconds:.3g}", f"{gap:.1%}", f"{over}{seconds / median(times):.3g}"]
    return f"| {' | '.join(cells)} |"


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=NAMES)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--patience", type=float, default=40, help="0 leaves HiGHS out")
    parser.add_argument("--quick", action="store_true", help="one small problem")
    given = parser.parse_args()
    ours(SMALL, 0)
    print("| Problem | Value | Ours, s | Slowest, s | HiGHS, s | Its gap | Ratio |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    for name in [SMALL] if given.quick else given.names:
        print(
            compare(name, *((1, 2) if given.quick else (given.seeds, given.patience))), flush=True
        )


if __name__ == "__main__":
    main()
