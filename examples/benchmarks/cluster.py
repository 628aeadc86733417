"""Two Dask workers of one thread each, on this machine: throughput, traffic and a projection.

Throughput is compared as in threads.py. Traffic is all that the machine's network interfaces carry
during an iteration, so nothing else should be running. The projection replays the passes of a
one-thread job on more cores, at the measured cost of a round trip and of a task. It takes the
certificate's batches one after another, which understates the gain.
"""

import argparse
import math
import time
from collections.abc import Callable, Generator, Iterable, Mapping
from dataclasses import dataclass
from statistics import median
from typing import Any
from unittest.mock import patch

import psutil
import pyomo.environ as pyo
from distributed import Client, LocalCluster

import pyomo_smc as smc
from instances import INSTANCES
from pyomo_smc.driver.driver import drive
from pyomo_smc.driver.job import Task
from pyomo_smc.modeling.compiler.compiled import compile_model
from pyomo_smc.options.declarations import Options
from pyomo_smc.run.monitor import Monitor
from pyomo_smc.runtime.clock import Clock
from pyomo_smc.runtime.cluster.workers import span_for
from pyomo_smc.runtime.workers import Serial
from threads import compare

CORES = (10, 100, 1000)
GROUPS, LARGER = 16, 100


class Meter(Monitor):
    """Reads the network's counter after each of a few iterations, and then ends the run."""

    def __init__(self) -> None:
        self.readings: list[int] = []

    def iterated(self, row: Mapping[str, float | str]) -> None:
        self.readings.append(psutil.net_io_counters().bytes_sent)
        if len(self.readings) == 4:
            raise KeyboardInterrupt


def traffic(name: str, samples: int, client: Client) -> float:
    """Return the bytes that an iteration moves."""
    compiled, meter = compile_model(INSTANCES[name].build()), Meter()
    options = Options().changed(samples=samples, groups=GROUPS, rel_tol=0.0, executor=client)
    drive(compiled.job(options, meter, Clock()), Task())
    return (meter.readings[-1] - meter.readings[0]) / (len(meter.readings) - 1)


def overheads(client: Client, tasks: int) -> tuple[float, float]:
    """Return the seconds that a round trip takes, and that each further task adds."""

    def timed(count: int) -> float:
        began = time.perf_counter()
        client.gather(client.map(abs, range(count), pure=False))
        return time.perf_counter() - began

    return median(timed(1) for _ in range(15)), timed(tasks) / tasks


@dataclass(frozen=True)
class Profile:
    """A one-thread job: its seconds outside the passes, and each pass's chunks and seconds."""

    serial: float
    passes: list[tuple[int, float]]

    @staticmethod
    def of(job: Callable[[], object]) -> "Profile":
        """Run a job, timing its passes."""
        passes, run = [], Serial.run

        def timed(self: Serial[Any], tasks: Iterable[Any]) -> Generator[Any, None, None]:
            began, results = time.perf_counter(), list(run(self, tasks))
            passes.append((len(results), time.perf_counter() - began))
            yield from results

        with patch.object(Serial, "run", timed):
            began = time.perf_counter()
            job()
        return Profile(time.perf_counter() - began - sum(s for _, s in passes), passes)

    def scaled(self, draws: int = 1, price: int = 1) -> "Profile":
        """Imagine more draws, or dearer ones."""
        return Profile(self.serial, [(draws * n, draws * price * s) for n, s in self.passes])

    def row(self, label: str, trip: float, task: float) -> str:
        """Return the speed-up that more cores should give."""

        def spread(chunks: int, seconds: float, cores: int) -> float:
            count = math.ceil(chunks / span_for(chunks, seconds / chunks, cores))
            return trip + count * task + seconds * math.ceil(count / cores) / count

        alone = self.serial + sum(seconds for _, seconds in self.passes)
        times = (self.serial + sum(spread(*each, cores) for each in self.passes) for cores in CORES)
        gains = " | ".join(f"{alone / seconds:.1f}x" for seconds in times)
        return f"| {label} | {alone:,.1f} | {self.serial / alone:.2%} | {gains} |"


def profiles(name: str, rel_tol: float, draws: int) -> dict[str, Profile]:
    """Measure a solve and an evaluation, and imagine larger ones."""
    m, solver = INSTANCES[name].build(), pyo.SolverFactory("smc")
    solve = Profile.of(lambda: solver.solve(m, rel_tol=rel_tol, threads=1))
    evaluation = Profile.of(lambda: smc.evaluate(m, samples=draws, threads=1))
    return {
        f"{name}, solved to {rel_tol:g}": solve,
        f"the same, with draws {LARGER} times dearer": solve.scaled(price=LARGER),
        f"{name}, {draws:,} draws evaluated": evaluation,
        f"the same, with {LARGER} times the draws": evaluation.scaled(draws=LARGER),
    }


def main() -> None:
    """Print the three tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="few draws, of manpower")
    quick = parser.parse_args().quick
    name, effort, repeats = ("manpower", 0.05, 1) if quick else ("storm", 4.0, 5)
    job = (name, 1e-3, 2**12) if quick else ("ssn", 2e-2, 2**17)
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(host="127.0.0.1", **options) as cluster, Client(cluster) as client:
        print("| Problem | Draws | Two processes, draws/s | Two workers, draws/s | Share |")
        print("|---|--:|--:|--:|--:|")
        print(compare(name, effort, repeats, executor=client), end="\n\n", flush=True)
        print(f"| Draws in {GROUPS} groups | kB an iteration |\n|--:|--:|")
        for samples in (2**14,) if quick else (2**10, 2**13, 2**16):
            print(f"| {samples:,} | {traffic(name, samples, client) / 1e3:,.0f} |", flush=True)
        trip, task = overheads(client, 50 if quick else 2000)
    print(f"\nA round trip takes {1e3 * trip:.1f} ms, and a task {1e3 * task:.2f} ms.\n")
    cores = " | ".join(f"{count:,} cores" for count in CORES)
    print(f"| Job | Seconds | Serial share | {cores} |\n|---|{'--:|' * 5}")
    for label, profile in profiles(*job).items():
        print(profile.row(label, trip, task))


if __name__ == "__main__":
    main()
