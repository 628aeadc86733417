"""The efficiency of each variance reduction and sampler, beside Krishna's (1993, table 9).

Efficiency is the CPU time that naive sampling needs for the same variance, over the time taken.
Each technique estimates the cost of the mean-value plan many times over, on one core, and each
estimate is charged for a fit of its own. Naive sampling is plain Monte Carlo on our own engine.
wrpm1 and ssn are read from the folder that SMC_SMPS_DIR names, and left out without it.
"""

import argparse
import os
import sys
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import pyomo_smc as smc
from pyomo_smc.inference.session import prepare, running
from pyomo_smc.methods.monitor import Monitor
from pyomo_smc.methods.reduction import Reducer
from pyomo_smc.methods.settings import Settings
from pyomo_smc.methods.start import mean_value_plan
from pyomo_smc.modeling.compiler import Compiled, compile_model
from pyomo_smc.recourse.clock import Clock

sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "tests"))

from problems.capacity import build_machines

TECHNIQUES = (None, "additive", "piecewise", "control")
SAMPLERS = ("mc", "antithetic", "lhs", "sobol")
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
    decision = mean_value_plan(design, Clock())
    assert decision is not None
    settings = Settings(sampler=sampler, variance_reduction=technique, threads=1)
    size, naive = plan.reduced if technique else plan.plain, (technique, sampler) == (None, "mc")
    # Independent draws can be split into replicates, which pin their variance down for free.
    parts = 32 if naive else 1
    with running(design, units, settings, decision, Clock(), Monitor()) as run:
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


def rows(name: str, table: Table) -> Iterator[str]:
    """Yield a problem's lines of the Markdown table."""
    for technique in TECHNIQUES:
        ours = [_rounded(table[technique, s]) if (technique, s) in table else "" for s in SAMPLERS]
        his = PUBLISHED.get(name, {}).get(technique or "", "")
        yield f"| {name} | {technique or 'none'} | {his} | {' | '.join(ours)} |"


def _rounded(value: float) -> str:
    return f"{float(f'{value:.2g}'):,.10g}"


def plot(tables: dict[str, Table], folder: Path) -> None:
    """Draw a panel for each problem."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(4 * len(tables) + 1, 3.6), layout="constrained")
    panels = figure.subplots(1, len(tables), squeeze=False, sharey=True)[0]
    for ax, (name, table) in zip(panels, tables.items(), strict=True):
        for k, (sampler, marker) in enumerate(zip(SAMPLERS, "os^D", strict=True)):
            heights = [table.get((technique, sampler), np.nan) for technique in TECHNIQUES]
            ax.plot(np.arange(4) + 0.12 * (k - 1.5), heights, marker, label=sampler)
        his = [PUBLISHED.get(name, {}).get(technique or "", np.nan) for technique in TECHNIQUES]
        ax.plot(his, "k_", markersize=36, label="Krishna")
        ax.set(title=name, yscale="log", xlim=(-0.5, 3.5))
        ax.set_xticks(range(4), [technique or "none" for technique in TECHNIQUES])
        ax.grid(axis="y", alpha=0.3)
    panels[0].set_ylabel("Efficiency (naive sampling = 1)")
    legend = figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center")
    legend.legend_handles[-1].set_markersize(14)
    folder.mkdir(parents=True, exist_ok=True)
    figure.savefig(folder / "variance_reduction.png", dpi=120)


def main(argv: Sequence[str] | None = None) -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="CAP alone, on tiny samples")
    parser.add_argument("--plots", type=Path, metavar="DIR")
    arguments = parser.parse_args(argv)
    print(f"| Problem | Technique | Krishna | {' | '.join(SAMPLERS)} |")
    print("|---|---|" + "--:|" * (1 + len(SAMPLERS)))
    tables = {}
    for name, compiled in problems(arguments.quick):
        tables[name] = efficiencies(compiled, QUICK if arguments.quick else PLANS[name])
        print(*rows(name, tables[name]), sep="\n", flush=True)
    if arguments.plots:
        plot(tables, arguments.plots)


if __name__ == "__main__":
    main()
