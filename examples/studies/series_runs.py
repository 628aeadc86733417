"""400 runs of the series method as published (Zilinskas 2007, Table 4 and Figures 6 to 11).

The problems are generated, so only the draw ratios can be compared with the thesis's. A path does
not depend on the width, so each is run once and read for all four.
"""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from bare_methods import Bench
from dense_problems import SIZES, STEP, WIDTHS, build_task
from study_output import arguments, panels, print_table

# The thesis's width, value and draw ratio, and its results for the other tasks.
TABLE_4 = (
    (0.1, 182.6101, 20.14), (0.2, 182.6248, 19.73), (0.5, 182.7186, 19.46), (1.0, 182.9475, 19.43),
)  # fmt: skip
TASKS = {2: "266.227 +/- 0.066", 3: "300.668 +/- 0.033", 4: "475.012 +/- 0.999"}


def stops(paths: list[pd.DataFrame], width: float) -> pd.DataFrame:
    """Return the row at which each path first meets eq. 20 and 21, if it does."""
    rows = pd.concat(paths, keys=range(len(paths)))
    met = rows[(rows["test"] == "accepts") & (rows["width"] <= width)].groupby(level=0).head(1)
    return met.assign(ratio=met["scenario_solves"] / met["samples"])


def table_4(paths: list[pd.DataFrame], widths: Sequence[float]) -> Iterator[dict[str, object]]:
    """Yield the means over the runs for each width."""
    for width, (_, value, ratio) in zip(widths, TABLE_4[-len(widths) :], strict=True):
        ends = stops(paths, width)
        yield {
            "Width": width,
            "Stopped": f"{len(ends)} of {len(paths)}",
            "Iterations": f"{ends['iteration'].mean():.1f}",
            "Final draws": f"{ends['samples'].mean():.0f}",
            "Value": f"{ends['objective'].mean():.2f}",
            "Draw ratio": f"{ends['ratio'].mean():.1f}",
            "Published ratio": ratio,
            "Published value, on other data": value,
        }


def other_task(task: int) -> dict[str, object]:
    """Run once, to twice the widest width, since the larger tasks' costs vary more."""
    result, path = Bench(build_task(task)).series(STEP, 2 * WIDTHS[-1], 0)
    return {
        "Task": task,
        "Variables": f"{SIZES[task][1]} + {SIZES[task][3]}",
        "Stopped": "yes" if result else "no",
        "Iterations": len(path),
        "Value": f"{path['objective'].iloc[-1]:.2f} +/- {path['width'].iloc[-1] / 2:.2f}",
        "Draw ratio": f"{path['samples'].sum() / path['samples'].iloc[-1]:.1f}",
        "Published, on other data": TASKS[task],
    }


def draw(paths: list[pd.DataFrame], widths: Sequence[float], folder: Path) -> None:
    """Draw Figures 6 to 11. The means are over the runs that are still going."""
    rows = pd.concat(paths).replace(np.inf, np.nan)
    rows["statistic"] /= rows["critical"]
    labels = {"samples": "Sample size", "objective": "Value", "width": "Interval width"}
    labels["statistic"] = "Statistic over critical value"
    with panels(folder / "series-runs.png", 2, 3) as axes:
        for width in widths:
            ends = stops(paths, width)
            shares = np.arange(1, len(ends) + 1) / len(paths)
            axes[0].step(np.sort(ends["iteration"]), shares, where="post", label=f"width {width}")
            axes[5].hist(ends["ratio"], bins=20, histtype="step")
        axes[0].set(xlabel="Iteration", ylabel="Share stopped")
        axes[5].set(xlabel="All draws over final draws", ylabel="Runs")
        for ax, (column, label) in zip(axes[1:5], labels.items(), strict=True):
            ax.plot(rows.groupby("iteration")[column].mean())
            ax.set(xlabel="Iteration", ylabel=label)
        axes[1].set_yscale("log")


def main(argv: Sequence[str] | None = None) -> None:
    """Print Table 4 and the other tasks' results."""
    options, bench = arguments(__doc__, argv), Bench(build_task(1))
    runs, widths = (3, WIDTHS[-2:]) if options.quick else (400, WIDTHS)
    paths = [bench.series(STEP, widths[0], seed)[1] for seed in range(runs)]
    print_table(table_4(paths, widths))
    if options.plots:
        draw(paths, widths, options.plots)
    print_table(map(other_task, [2] if options.quick else TASKS))


if __name__ == "__main__":
    main()
