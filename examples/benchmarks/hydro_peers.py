"""Time ``method="nested"`` on the Brazilian hydrothermal system, on one thread.

peers    runs other SDDP codes, and finds when our bound reaches the one that each ends with
gap      gives the certified gap of a long horizon after a time limit
growth   gives the time of an iteration and the peak memory against the number of stages

Besides the data, the folder named by SMC_HYDRO_DIR holds the peers: sddp.py, a textbook SDDP on
warm-started HiGHS, and cobre_peer.py. Their times are CPU seconds of training. Ours are the
history's seconds on the wall clock, so a busy machine counts against us. It needs Linux or macOS.
"""

import argparse
import multiprocessing
import resource
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo

HERE = Path(__file__).resolve()
sys.path[:0] = [str(HERE.parents[1]), str(HERE.parents[1] / "studies")]

from hydrothermal import build_model, data_folder  # noqa: E402
from study_output import print_table  # noqa: E402

Rows = Iterator[dict[str, object]]


def solved(stages: int, **options: object) -> Any:
    """Solve to a tolerance that the budget will not reach."""
    m = build_model(data_folder(), stages)
    return (
        pyo.SolverFactory("smc").solve(m, method="nested", threads=1, rel_tol=1e-4, **options).smc
    )


def printed(python: str, script: str, *words: object) -> list[list[str]]:
    """Run a peer, and return the words of each line that it prints."""
    command = [python, str(data_folder() / script), *map(str, words)]
    output = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    return [line.split() for line in output.splitlines() if line.strip()]


def peer_results(given: argparse.Namespace) -> dict[str, tuple[float, float]]:
    """Return each peer's last bound and its seconds."""
    lines = printed(sys.executable, "sddp.py", given.stages, given.iterations, 2)
    last = next(words for words in lines if words[0] == str(given.iterations))
    results = {"sddp.py": (float(last[1]), float(last[3]))}
    if given.cobre:
        last = printed(given.cobre, "cobre_peer.py", given.stages, given.iterations, "dynamic")[-1]
        results["Cobre"] = float(last[2]), float(last[4])
    return results


def peers(given: argparse.Namespace) -> Rows:
    """Compare each peer's time with ours to the same bound. Infinity means never in the limit."""
    results = peer_results(given)
    limit = given.seconds or max(5.0, *(seconds / 3 for _, seconds in results.values()))
    histories = [
        solved(given.stages, seed=seed, time_limit=limit).history for seed in range(given.seeds)
    ]
    for name, (bound, seconds) in results.items():
        ours = [min(h.seconds[h.bound >= bound], default=np.inf) for h in histories]
        yield {
            "Peer": name,
            "Its bound": f"{bound:,.0f}",
            "Its seconds": f"{seconds:.1f}",
            "Our seconds, by seed": ", ".join(f"{each:.2f}" for each in ours),
            "Times sooner, median": f"{seconds / np.median(ours):.1f}",
            "At worst": f"{seconds / max(ours):.1f}",
        }


def gap(given: argparse.Namespace) -> Rows:
    """Report what is certified when the time is up."""
    report = solved(given.stages, time_limit=given.seconds)
    cost = report.objective
    yield {
        "Stages": given.stages,
        "Seconds": given.seconds,
        "Iterations": len(report.history),
        "Bound": f"{max(report.history.get('bound', []), default=-np.inf):,.0f}",
        "Cost": f"{cost.mean:,.0f} +- {cost.half_width:,.0f}",
        "Gap": f"{report.gap / cost.mean:.2%}",
    }


def time_and_peak(stages: int, iterations: int) -> tuple[float, float]:
    """Return the mean seconds of an iteration but the first, and this process's peak in MB."""
    seconds = solved(stages, max_iterations=iterations).history.seconds
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return seconds.diff().mean(), peak / (2**20 if sys.platform == "darwin" else 2**10)


def growth(given: argparse.Namespace) -> Rows:
    """Measure each horizon in a process of its own."""
    for stages in given.stages:
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            seconds, peak = pool.apply(time_and_peak, (stages, given.iterations))
        yield {
            "Stages": stages,
            "ms an iteration": f"{1e3 * seconds:.1f}",
            "The same, a stage": f"{1e3 * seconds / stages:.2f}",
            "Peak MB": f"{peak:.0f}",
        }


def main() -> None:
    """Print the table that is asked for."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    commands = parser.add_subparsers(required=True, dest="table")
    command = commands.add_parser("peers")
    command.add_argument("--stages", type=int, default=12)
    command.add_argument("--iterations", type=int, default=300, help="of each peer")
    command.add_argument("--seeds", type=int, default=5)
    command.add_argument("--seconds", type=float, help="our limit (a third of the slower peer's)")
    command.add_argument("--cobre", metavar="PYTHON", help="with cobre-python, pandas, pyarrow")
    command = commands.add_parser("gap")
    command.add_argument("--stages", type=int, default=120)
    command.add_argument("--seconds", type=float, default=600)
    command = commands.add_parser("growth")
    command.add_argument("--stages", type=int, nargs="+", default=[12, 24, 60, 120])
    command.add_argument("--iterations", type=int, default=50)
    given = parser.parse_args()
    solved(4, max_iterations=2)  # compiles or loads the kernel
    print_table({"peers": peers, "gap": gap, "growth": growth}[given.table](given))


if __name__ == "__main__":
    main()
