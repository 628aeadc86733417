"""Time whole solves of models in the shapes that frameworks produce.

D is one cold HiGHS solve of the deterministic model, with the first scenario's data, from a file
that is already read. S is the number of scenarios. Our time runs from the Pyomo model to the
written-back plan. All is CPU time on one thread, after a first solve has loaded the kernel.

The models come from ``workloads.py`` in the folder that ``SMC_WORKLOADS_DIR`` names.
"""

import argparse
import importlib.util
import os
import resource
import sys
import tempfile
import time
from pathlib import Path
from statistics import median
from typing import Any

import highspy
import pyomo.environ as pyo

import pyomo_smc  # noqa: F401
from instances import INSTANCES

# Each has its builder, that builder's arguments, and its number of scenarios, if it is a table.
CASES = {
    "storage-720": ("storage", (720, 50), 50),
    "storage-2190": ("storage", (2190, 10), 10),
    "storage-8760": ("storage", (8760, 5), 5),
    "bookkeeping": ("bookkeeping", (20, 20), 20),
    "storage-168": ("storage", (168,), None),
    "no-battery": ("storage", (168, None, False), None),
    "cost-var": ("storage", (168, None, False, True), None),
    "facilities": ("facilities", (30,), None),
    "network": ("network", (60,), None),
    "no-shedding": ("no_shedding", (20,), None),
    "commitment": ("commitment", (12,), None),
}
TOLERANCES = {"commitment": 2e-2}


def deterministic_seconds(m: pyo.ConcreteModel) -> float:
    """Return D. A model that is quick to solve is timed three times."""
    times: list[float] = []
    with tempfile.TemporaryDirectory() as folder:
        m.write(path := str(Path(folder) / "model.lp"))
        while len(times) < 3 and sum(times) < 1:
            highs = highspy.Highs()
            highs.setOptionValue("output_flag", False)
            highs.setOptionValue("threads", 1)
            highs.readModel(path)
            began = time.process_time()
            highs.run()
            times.append(time.process_time() - began)
    return median(times)


def compare(name: str, seeds: int, time_limit: float) -> str:
    """Return one row of the table. A table's solve draws nothing, so it has one seed."""
    import workloads

    builder, arguments, scenarios = CASES[name]
    m, times, endings = getattr(workloads, builder)(*arguments), [], set()
    alone = deterministic_seconds(m)
    tolerance = TOLERANCES.get(name, 1e-4 if scenarios else 1e-2)
    options = {"rel_tol": tolerance, "threads": 1, "time_limit": time_limit}
    for seed in range(1 if scenarios else seeds):
        began = time.process_time()
        endings.add(pyo.SolverFactory("smc").solve(m, seed=seed, **options).smc.termination)
        times.append(time.process_time() - began)
    ours = median(times)
    ratio = f"{ours / alone / scenarios:.2f} S D" if scenarios else f"{ours / alone:,.0f} D"
    ended = ", ".join(sorted(endings))
    return f"| {name} | {alone:.3g} | {ours:.3g} | {max(times):.3g} | {ratio} | {ended} |"


def scaling(cluster: bool) -> None:
    """Print how the time and memory of a table of large scenarios go with threads and size."""
    import workloads

    def seconds(m: pyo.ConcreteModel, **options: Any) -> float:
        began = time.perf_counter()
        pyo.SolverFactory("smc").solve(m, rel_tol=1e-4, **options)
        return time.perf_counter() - began

    few, many = workloads.storage(2190, 10), workloads.storage(2190, 100)
    alone = seconds(many, threads=1)
    print(f"100 scenarios over 10: {alone / seconds(few, threads=1):.1f}")
    print(f"Efficiency of two threads: {alone / seconds(many, threads=2) / 2:.0%}", flush=True)
    if cluster:
        from distributed import Client

        with Client(n_workers=2, threads_per_worker=1, host="127.0.0.1") as client:
            seconds(few, executor=client)
            print(f"Efficiency of two workers: {alone / seconds(many, executor=client) / 2:.0%}")
    took = seconds(workloads.storage(8760, 30), threads=1)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(f"8,760 hours and 30 scenarios: {took:.0f} s, {peak:.2f} GB")


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(CASES))
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--time-limit", type=float, default=300)
    parser.add_argument("--scaling", action="store_true", help="threads, Dask, growth and memory")
    arguments = parser.parse_args()
    if not (folder := os.environ.get("SMC_WORKLOADS_DIR")):
        sys.exit("Set SMC_WORKLOADS_DIR to the folder that holds workloads.py.")
    sys.path.append(folder)
    pyo.SolverFactory("smc").solve(INSTANCES["random-costs"].build(), rel_tol=0.1)
    if arguments.scaling:
        scaling(cluster=importlib.util.find_spec("distributed") is not None)
        return
    print("| Model | D, s | Ours, s | Slowest, s | Ours | Ended |\n|---|--:|--:|--:|--:|---|")
    for name in arguments.names:
        print(compare(name, arguments.seeds, arguments.time_limit), flush=True)


if __name__ == "__main__":
    main()
