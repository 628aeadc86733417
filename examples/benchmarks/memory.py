"""Measure the peak memory of ``smc.evaluate`` at some number of draws, and at ten times as many.

Each measurement has a process of its own. The newsvendor is solved in NumPy, and the manpower
model by the compiled kernel. It needs Linux or macOS.
"""

import argparse
import resource
import subprocess
import sys
from pathlib import Path

import pyomo.environ as pyo

import pyomo_smc as smc

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import manpower
import newsvendor

MODELS = {"newsvendor": newsvendor.build_model, "manpower": manpower.build_model}


def peak_here(name: str, samples: int) -> float:
    """Evaluate a model's optimal decision, and return this process's peak memory in MB."""
    m = MODELS[name]()
    pyo.SolverFactory("smc").solve(m, rel_tol=1e-2)
    smc.evaluate(m, samples=samples)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (2**20 if sys.platform == "darwin" else 2**10)


def peak_apart(name: str, samples: int) -> float:
    """Do the same in a new process."""
    command = [sys.executable, __file__, f"--only={name}", f"--samples={samples}"]
    return float(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=10**6, help="the smaller number of draws")
    parser.add_argument("--only", choices=MODELS, help="print just this model's peak, in MB")
    arguments = parser.parse_args()
    if arguments.only:
        print(peak_here(arguments.only, arguments.samples))
        return
    counts = (arguments.samples, 10 * arguments.samples)
    print(f"{'peak MB':<14}{counts[0]:>14,}{counts[1]:>14,}{'ratio':>10}")
    for name in MODELS:
        few, many = (peak_apart(name, count) for count in counts)
        print(f"{name:<14}{few:>14.1f}{many:>14.1f}{many / few:>10.2f}", flush=True)


if __name__ == "__main__":
    main()
