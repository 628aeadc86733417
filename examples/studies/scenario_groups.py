"""The L-shaped method with 1 to 500 scenario groups (Uspuriene and Sakalauskas, Table 1).

The paper gives neither its data nor its sample size. Here a generated problem of its dimensions
is solved 100 times over 500 draws, without a trust region as published, and with one.
"""

from collections.abc import Sequence

import numpy as np

from bare_methods import Bench
from dense_problems import build_task
from study_output import arguments, panels, print_table

# Iterations and minutes, by the number of groups.
PUBLISHED = {
    1: (43.1, 19.66), 2: (33.8, 15.45), 5: (27.2, 12.1), 10: (21.8, 9.86), 20: (17.6, 8.29),
    100: (11.6, 5.45), 500: (6.6, 3.43),
}  # fmt: skip
VARIANTS = {"no box": False, "box": True}


def main(argv: Sequence[str] | None = None) -> None:
    """Print and draw the mean iterations and CPU time."""
    options, bench = arguments(__doc__, argv), Bench(build_task(1))
    counts, draws, repeats = ([1, 20], 40, 1) if options.quick else (list(PUBLISHED), 500, 100)
    means, rows = {name: np.zeros((len(counts), 2)) for name in VARIANTS}, []
    for k, groups in enumerate(counts):
        row: dict[str, object] = {"Groups": groups}
        row["Published iterations"], row["Published minutes"] = PUBLISHED[groups]
        for name, box in VARIANTS.items():
            runs = [bench.decomposition(draws, seed, groups, box) for seed in range(repeats)]
            means[name][k] = np.mean([(run.iterations, run.seconds) for run in runs], axis=0)
            row[f"Iterations, {name}"] = f"{means[name][k, 0]:.1f}"
            row[f"CPU s, {name}"] = f"{means[name][k, 1]:.2f}"
            row[f"Value, {name}"] = f"{np.mean([run.value for run in runs]):.2f}"
        rows.append(row)
    print_table(rows)
    if options.plots:
        with panels(options.plots / "scenario-groups.png", 1, 2) as axes:
            for column, label in enumerate(("Iterations", "CPU seconds")):
                for name, mean in means.items():
                    axes[column].semilogx(counts, mean[:, column], "o-", label=name)
                axes[column].set(xlabel="Groups", ylabel=label, ylim=(0, None))
            axes[0].plot(counts, [PUBLISHED[g][0] for g in counts], "k:", label="published")


if __name__ == "__main__":
    main()
