"""Solve public SMPS problems, and compare each with its known optimum.

The folder named by SMC_SMPS_DIR holds the files and reference.csv, which has the columns name,
core, time, stoch, low and high (a bracket on the optimum), and kind: exact, sampled, integer,
multistage or refuse. For a problem that must be refused, value_from holds words that the error must
contain. The multistage and integer rows of more.csv are solved too, and replace rows with the
same files. Those integer rows are minimisations, solved to 1e-3.
"""

import argparse
import csv
import math
import os
import sys
import time
import warnings
from dataclasses import dataclass
from pathlib import Path

import pyomo.environ as pyo

import pyomo_smc as smc

# The optimum of ssn is small beside its spread, so that the default would take hours.
TOLERANCES = {"ssn": 5e-2}


@dataclass(frozen=True)
class Verdict:
    """Whether a problem did what its kind says, and what was seen."""

    passed: bool
    seen: str


def read_table(folder: Path) -> dict[str, dict[str, str]]:
    """Return the problems by name."""

    def rows(name: str) -> list[dict[str, str]]:
        with (folder / name).open(encoding="utf-8", newline="") as file:
            return list(csv.DictReader(file))

    more = rows("more.csv") if (folder / "more.csv").is_file() else []
    more = [row for row in more if row["kind"] in ("multistage", "integer")]
    more = [row | {"rel_tol": "1e-3"} if row["kind"] == "integer" else row for row in more]
    replaced = {(row["time"], row["stoch"]) for row in more}
    kept = [row for row in rows("reference.csv") if (row["time"], row["stoch"]) not in replaced]
    return {row["name"]: row for row in kept + more}


def check(folder: Path, row: dict[str, str], method: str = "auto") -> Verdict:
    """Read and solve one problem."""
    kind = row["kind"]
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*(were rescaled|may use it)", smc.SMCWarning)
            model = smc.read_smps(*(folder / row[part] for part in ("core", "time", "stoch")))
    except smc.FormatError as error:
        return Verdict(kind == "refuse" and row["value_from"] in str(error), str(error))
    if kind == "refuse":
        return Verdict(False, "was read")
    options: dict[str, object] = {} if kind == "sampled" else {"exact": True}
    if tolerance := row.get("rel_tol") or TOLERANCES.get(row["name"]):
        options["rel_tol"] = float(tolerance)
    report = pyo.SolverFactory("smc").solve(model, method=method, **options).smc
    low, high = float(row["low"] or -math.inf), float(row["high"] or math.inf)
    value = report.objective
    if kind == "sampled":
        # A 95% interval misses one time in twenty; twice its width almost never does.
        margin = 2 * value.half_width
        below, above = (0, report.gap) if model.objective.is_minimizing() else (report.gap, 0)
        agrees = low - margin - below <= value.mean <= high + margin + above
    else:
        allowance = report.gap if "rel_tol" in row else 0.0
        agrees = report.exact and low <= value.mean <= high + allowance
    whole = all(
        abs(var.value - round(var.value)) < 1e-6
        for var in model.column.values()
        if var.is_integer() and var.value is not None
    )
    return Verdict(
        bool(report.converged and agrees and whole),
        f"{value.mean:.9g} +/- {value.half_width:.2g}, gap {report.gap:.2g}, "
        f"{report.termination}; known [{low:.9g}, {high:.9g}]",
    )


def main() -> int:
    """Print a line for each problem, and return 1 if any fails."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="the problems to solve (default: all)")
    parser.add_argument("--kind", help="solve only the problems of this kind")
    parser.add_argument("--method", default="auto")
    given = parser.parse_args()
    folder = Path(os.environ.get("SMC_SMPS_DIR", ""))
    if not (folder / "reference.csv").is_file():
        parser.error("set SMC_SMPS_DIR to the folder that holds reference.csv")
    table = read_table(folder)
    if unknown := [name for name in given.names if name not in table]:
        parser.error(f"there is no problem {', '.join(unknown)}")
    names = [name for name in given.names or table if given.kind in (None, table[name]["kind"])]
    print(f"{'problem':<18} {'kind':<10} {'result':<6} {'seconds':>7}  seen")
    failures = 0
    for name in names:
        row, start = table[name], time.perf_counter()
        try:
            verdict = check(folder, row, given.method)
        except smc.SMCError as error:
            verdict = Verdict(False, f"{type(error).__name__}: {error}")
        failures += not verdict.passed
        result, seconds = "ok" if verdict.passed else "FAILED", time.perf_counter() - start
        print(
            f"{name:<18} {row['kind']:<10} {result:<6} {seconds:7.1f}  {verdict.seen}", flush=True
        )
    print(f"{failures} of {len(names)} failed")
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
