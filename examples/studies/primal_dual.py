"""Benders against primal-dual decomposition of the mean-value problem (Krishna 1993, chapter 3).

SMC_SMPS_DIR names the folder that holds wrpm1/ and ssn/. Each subproblem counts as an iteration.
"""

import os
import sys
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np

import pyomo_smc as smc
from pyomo_smc.methods.start.primal_dual import decompose
from pyomo_smc.modeling.compiler.compiled import compile_model
from pyomo_smc.run.problem import prepare
from pyomo_smc.runtime.clock import Clock
from study_output import arguments, panels, print_table

MEMORY = {"Benders": 1, "primal-dual": 10, "primal-dual, 40 points": 40}
PUBLISHED = {"wrpm1": {"Benders": 72, "primal-dual": 15}, "ssn": {"Benders": 37, "primal-dual": 10}}


def main(argv: Sequence[str] | None = None) -> None:
    """Print the iterations, and draw the best cost so far."""
    options = arguments(__doc__, argv)
    if not (folder := os.environ.get("SMC_SMPS_DIR")):
        sys.exit("Set SMC_SMPS_DIR to the folder that holds wrpm1/ and ssn/.")
    names, rows, excesses = ["wrpm1"] if options.quick else list(PUBLISHED), [], {}
    for name in names:
        compiled = compile_model(smc.read_smps(Path(folder, name, f"{name}.cor")))
        design, units = prepare(compiled.program, compiled.distribution)
        for method, memory in MEMORY.items():
            began, found = time.process_time(), decompose(design, Clock(), memory)
            upper = np.minimum.accumulate(found.bounds[:, 1])
            excesses[name, method] = (upper - upper[-1]) * units.cost
            rows.append(
                {
                    "Problem": name,
                    "Method": method,
                    "Iterations": f"{'over ' * (found.plan is None)}{len(upper)}",
                    "Published": PUBLISHED[name].get(method, ""),
                    "Best value": f"{units.objective(upper[-1]):,.2f}",
                    "CPU s": f"{time.process_time() - began:.2f}",
                }
            )
    print_table(rows)
    if options.plots:
        with panels(options.plots / "primal-dual.png", 1, len(names)) as axes:
            for (name, method), excess in excesses.items():
                ax, style = axes[names.index(name)], ":" if MEMORY[method] > 10 else "-"
                ax.plot(np.arange(1, len(excess) + 1), excess, style, label=method)
                ax.set(title=name, xlabel="Iteration", ylabel="Best cost minus the optimum")
                ax.set_yscale("symlog", linthresh=1)


if __name__ == "__main__":
    main()
