"""Time against accuracy: the series method and decomposition (Zilinskas 2007, Figures 12 to 16).

The thesis's Dantzig-Wolfe decomposition of a fixed sample is the one-cut L-shaped method on the
dual. Spread is the full 95% width of a method's own value over the runs. Loss is its decision's
mean excess cost over a large sample's optimum, on fresh draws. The thesis gives only pictures.
"""

from collections.abc import Sequence

import numpy as np

from bare_methods import Bench
from dense_problems import STEP, WIDTHS, build_task
from study_output import arguments, panels, print_table

# The thesis stops at 40 draws. The last size gives decomposition the series's sample at width 0.2.
SAMPLES = (5, 10, 20, 30, 40, 2000)


def main(argv: Sequence[str] | None = None) -> None:
    """Print and draw each method's value, spread, loss and CPU time."""
    options, bench = arguments(__doc__, argv), Bench(build_task(1))
    repeats, draws = (2, 256) if options.quick else (40, 4096)
    samples, widths = (SAMPLES[:1], WIDTHS[-1:]) if options.quick else (SAMPLES, WIDTHS)
    runs = {
        ("decomposition", f"{size} draws"): [
            bench.decomposition(size, seed, 1, box=False) for seed in range(repeats)
        ]
        for size in samples
    }
    for width in reversed(widths):
        results = (bench.series(STEP, width, seed)[0] for seed in range(repeats))
        runs["series", f"width {width}"] = [result for result in results if result]
    best = bench.decomposition(8 * draws, repeats, 100, box=True).decision
    [optimum], figures = bench.costs([best], draws), {}
    for case, done in runs.items():
        values = [run.value for run in done]
        figures[case] = {
            "Value": np.mean(values),
            "Spread": 2 * 1.96 * np.std(values, ddof=1),
            "Loss": bench.costs([run.decision for run in done], draws).mean() - optimum,
            "CPU s": np.mean([run.seconds for run in done]),
        }
    print(f"The optimum is about {optimum:.2f}.\n")
    print_table(
        {"Method": case[0], "Setting": case[1], "Runs that stopped": len(runs[case])}
        | {name: f"{value:.3f}" for name, value in row.items()}
        for case, row in figures.items()
    )
    if options.plots:
        with panels(options.plots / "time-accuracy.png", 1, 3) as axes:
            for ax, name in zip(axes, ("Value", "Spread", "Loss"), strict=True):
                for method in ("decomposition", "series"):
                    own = [row for case, row in figures.items() if case[0] == method]
                    ax.plot([r["CPU s"] for r in own], [r[name] for r in own], "o-", label=method)
                ax.set(xlabel="CPU seconds", ylabel=name, xlim=(0, None))


if __name__ == "__main__":
    main()
