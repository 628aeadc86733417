"""The efficiency of each variance reduction and sampler, beside Krishna's (1993, table 9).

Efficiency is the CPU time that naive sampling needs for the same variance, over the time taken.
Each technique estimates the cost of the mean-value plan many times over, on one core, and each
estimate is charged for a fit of its own. Naive sampling is plain Monte Carlo on our own engine.
wrpm1 and ssn are read from the folder that SMC_SMPS_DIR names, and left out without it.
"""

import os
import sys
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import pyomo_smc as smc
from pyomo_smc.methods.start.mean_value import mean_value_solution
from pyomo_smc.modeling.compiler.compiled import Compiled, compile_model
from pyomo_smc.options.declarations import Options
from pyomo_smc.run.monitor import Monitor
from pyomo_smc.run.problem import Problem, prepare
from pyomo_smc.run.reducer import Reducer
from pyomo_smc.run.running import running
from pyomo_smc.runtime.clock import Clock
from study_output import arguments, panels, print_table

sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "tests"))

from problems.capacity import build_machines

TECHNIQUES = (None, "additive", "piecewise", "control")
SAMPLERS = ("mc", "antithetic", "lhs", "sobol")
# His nearest techniques. The last two both sample by the piecewise approximation, and differ in
# how they find its mean: by additive importance sampling, or with a control variate on a grid.
PUBLISHED = {
    "CAP": {"additive": 2.42, "piecewise": 77.61, "control": 150.62},
    "wrpm1": {"additive": 6.21, "piecewise": 404.29, "control": 41.86},
}

Table = dict[tuple[str | None, str], float]


@dataclass(frozen=True)
class Plan:
    """The solved draws in an estimate without a technique and with one, and how many estimates."""

    plain: int
    reduced: int
    estimates: int
    samplers: tuple[str, ...] = SAMPLERS


PLANS = {
    "CAP": Plan(1 << 19, 1 << 16, 24),
    "wrpm1": Plan(1 << 12, 1 << 11, 24),
    "ssn": Plan(1 << 9, 1 << 9, 12, ("mc", "sobol")),
}
QUICK = Plan(256, 256, 4)


def measure(compiled: Compiled, technique: str | None, sampler: str, plan: Plan) -> float:
    """Return an estimate's variance times its CPU seconds."""
    design, units = prepare(compiled.program, compiled.distribution)
    decision, _ = mean_value_solution(design, Clock())
    assert decision is not None
    options = Options().changed(sampler=sampler, variance_reduction=technique, threads=1)
    size, naive = plan.reduced if technique else plan.plain, (technique, sampler) == (None, "mc")
    # Independent draws can be split into replicates, which pin their variance down for free.
    parts = 32 if naive else 1
    with running(Problem(design, units), options, decision, Clock(), Monitor()) as run:
        began, values = time.thread_time(), []
        for _ in range(plan.estimates):
            sample = Reducer(run).improved(decision, run.draw(size, parts, tilted=not naive))
            values += run.oracle.outcome(decision, sample, groups=0).replicates.tolist()
        seconds = (time.thread_time() - began) / plan.estimates
    return float(np.var(values, ddof=1)) / parts * seconds


def efficiencies(compiled: Compiled, plan: Plan) -> Table:
    """Measure every technique with every sampler."""
    work = {(t, s): measure(compiled, t, s, plan) for t in TECHNIQUES for s in plan.samplers}
    return {key: work[None, "mc"] / value for key, value in work.items()}


def problems(quick: bool) -> Iterator[tuple[str, Compiled]]:
    """Yield the problems that are at hand."""
    yield "CAP", compile_model(build_machines())
    if not quick and (folder := os.environ.get("SMC_SMPS_DIR")):
        for name in ("wrpm1", "ssn"):
            yield name, compile_model(smc.read_smps(Path(folder, name, f"{name}.cor")))


def rows(name: str, table: Table) -> Iterator[dict[str, object]]:
    """Yield a problem's row for each technique."""
    for technique in TECHNIQUES:
        his = PUBLISHED.get(name, {}).get(technique or "", "")
        yield {"Problem": name, "Technique": technique or "none", "Krishna": his} | {
            s: _rounded(table[technique, s]) if (technique, s) in table else "" for s in SAMPLERS
        }


def _rounded(value: float) -> str:
    return f"{float(f'{value:.2g}'):,.10g}"


def plot(tables: dict[str, Table], folder: Path) -> None:
    """Draw a panel for each problem."""
    with panels(folder / "variance-reduction.png", 1, len(tables), sharey=True) as axes:
        for ax, (name, table) in zip(axes, tables.items(), strict=True):
            for k, (sampler, marker) in enumerate(zip(SAMPLERS, "os^D", strict=True)):
                heights = [table.get((technique, sampler), np.nan) for technique in TECHNIQUES]
                ax.plot(np.arange(4) + 0.12 * (k - 1.5), heights, marker, label=sampler)
            his = [PUBLISHED.get(name, {}).get(technique or "", np.nan) for technique in TECHNIQUES]
            ax.plot(his, "k_", markersize=24, label="Krishna")
            ax.set(title=name, yscale="log", xlim=(-0.5, 3.5))
            ax.set_xticks(range(4), [technique or "none" for technique in TECHNIQUES])
            ax.grid(axis="y", alpha=0.3)
        axes[0].set_ylabel("Efficiency (naive sampling = 1)")


def main(argv: Sequence[str] | None = None) -> None:
    """Print the table."""
    options = arguments(__doc__, argv)
    tables = {
        name: efficiencies(compiled, QUICK if options.quick else PLANS[name])
        for name, compiled in problems(options.quick)
    }
    print_table(row for name, table in tables.items() for row in rows(name, table))
    if options.plots:
        plot(tables, options.plots)


if __name__ == "__main__":
    main()
