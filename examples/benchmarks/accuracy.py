"""Plot the time that each method takes to certify a decision to a given accuracy."""

import argparse
import time

import matplotlib.pyplot as plt
import pyomo.environ as pyo
from matplotlib.ticker import LogLocator

from instances import INSTANCES

METHODS = ("lshaped", "series", "extensive", "quasigradient")
TOLERANCES = (1e-2, 1e-3, 1e-4, 1e-5, 1e-6)


def curve(name: str, method: str, limit: float) -> list[tuple[float, float]]:
    """Return the certified relative accuracy and the seconds of each solve within the limit."""
    points, solver = [], pyo.SolverFactory("smc")
    for rel_tol in TOLERANCES:
        m, began = INSTANCES[name].build(), time.perf_counter()
        report = solver.solve(m, method=method, rel_tol=rel_tol, threads=1, time_limit=limit).smc
        if not report.converged:
            break
        points.append((rel_tol, time.perf_counter() - began))
    return points


def main() -> None:
    """Print the times, and save the plot."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=["LandS", "manpower", "power-plant", "storm"])
    parser.add_argument("--limit", type=float, default=10.0, help="seconds for each solve")
    parser.add_argument("--output", default="accuracy.png")
    arguments = parser.parse_args()
    pyo.SolverFactory("smc").solve(INSTANCES["random-costs"].build(), rel_tol=0.1)
    count = len(arguments.names)
    figure, axes = plt.subplots(
        1, count, figsize=(3.2 * count, 3.3), sharey=True, squeeze=False, layout="constrained"
    )
    for name, ax in zip(arguments.names, axes[0], strict=True):
        for method, marker in zip(METHODS, "os^D", strict=True):
            points = curve(name, method, arguments.limit)
            print(name, method, *(f"{tolerance:g}: {took:.2f} s" for tolerance, took in points))
            ax.loglog([p[0] for p in points], [p[1] for p in points], f"{marker}-", label=method)
        ax.set(title=name, xlim=(2 * TOLERANCES[0], TOLERANCES[-1] / 2))
        ax.set_xticks(TOLERANCES, [f"{each:.0e}".replace("e-0", "e-") for each in TOLERANCES])
        ax.set_xlabel("rel_tol, tighter to the right")
        ax.yaxis.set_major_locator(LogLocator(subs=(1, 3)))
        ax.yaxis.set_major_formatter("{x:g}")
        ax.minorticks_off()
        ax.grid(axis="y", alpha=0.3)
    axes[0, 0].set_ylabel("Seconds to a certified plan")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    figure.savefig(arguments.output, dpi=110)


if __name__ == "__main__":
    main()
