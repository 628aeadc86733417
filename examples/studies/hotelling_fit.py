"""How well Hotelling's statistic follows Fisher's law at an optimum (Zilinskas 2007, Tables 1-3).

Each cell compares 400 statistics from analytic gradients with that law, by the criteria of
Cramer and von Mises (omega^2) and of Anderson and Darling (Omega^2). The papers divide the
covariance by N - n where their statistic needs N, so each cell is also measured their way.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from scipy import stats

from bowl import Bowl
from pyomo_smc.arrays import Floats
from pyomo_smc.methods.gradients.hotelling import hotelling
from pyomo_smc.runtime.blas import single_threaded_blas
from study_output import arguments, panels, print_table

REPEATS, SIZES = 400, (50, 100, 200, 500, 1000)
CRITERIA, CRITICAL = ("omega^2", "Omega^2"), (0.46, 2.49)
# By dimension: the rows of Tables 1 and 2.
PUBLISHED = {
    2: ((0.30, 0.24, 0.10, 0.08, 0.04), (2.57, 1.14, 0.66, 0.65, 0.42)),
    3: ((0.37, 0.12, 0.09, 0.06, 0.04), (2.78, 0.82, 0.65, 0.60, 0.27)),
    4: ((0.19, 0.19, 0.13, 0.08, 0.04), (3.75, 1.17, 0.79, 0.53, 0.31)),
    5: ((0.75, 0.13, 0.12, 0.08, 0.06), (4.34, 1.46, 0.85, 0.64, 0.36)),
    6: ((1.53, 0.34, 0.10, 0.10, 0.08), (8.31, 2.34, 0.79, 0.79, 0.76)),
    7: ((1.56, 0.39, 0.13, 0.08, 0.09), (8.14, 2.72, 1.04, 0.52, 0.45)),
    8: ((1.81, 0.42, 0.27, 0.18, 0.10), (10.22, 2.55, 1.87, 0.89, 0.52)),
    9: ((4.18, 0.46, 0.26, 0.20, 0.12), (20.86, 2.59, 1.57, 1.41, 0.78)),
    10: ((8.12, 0.56, 0.53, 0.25, 0.17), (40.57, 3.69, 3.51, 1.56, 0.98)),
}
MISFITS = (0.3, 1, 3, 10, 30)
REQUIRED = {10: 100, 20: 1000, 40: 2200, 60: 3300, 80: 4500, 100: 6000}


@dataclass(frozen=True)
class Fit:
    """Both criteria, for our statistic and for that with the papers' divisor."""

    ours: tuple[float, float]
    theirs: tuple[float, float]


@cache
def fit(dimension: int, size: int) -> Fit:
    """Measure one cell."""
    rng = np.random.default_rng([dimension, size])
    bowl, optimum, free = Bowl(dimension, rng), np.zeros(dimension), np.eye(dimension)
    samples = (rng.standard_normal((size, dimension)) for _ in range(REPEATS))
    values = np.sort([hotelling(bowl.analytic(optimum, y), free).statistic for y in samples])
    law = stats.f(dimension, size - dimension)
    return Fit(criteria(law.cdf(values)), criteria(law.cdf(values * (size - dimension) / size)))


def criteria(shares: Floats) -> tuple[float, float]:
    """Return omega^2 and Omega^2 for sorted values that should be uniform."""
    count = len(shares)
    middles = (np.arange(count) + 0.5) / count
    logs = np.log(shares) + np.log1p(-shares[::-1])
    return 1 / (12 * count) + float(np.sum((shares - middles) ** 2)), -count - 2 * middles @ logs


def print_criterion(which: int, dimensions: Sequence[int]) -> None:
    """Print Table 1 or 2."""
    cells = {
        n: [
            (fit(n, size).ours[which], fit(n, size).theirs[which], published)
            for size, published in zip(SIZES, PUBLISHED[n][which], strict=True)
        ]
        for n in dimensions
    }
    print_table(
        (
            {"n": n}
            | {
                f"N = {size}": " / ".join(f"{value:.2f}" for value in cell)
                for size, cell in zip(SIZES, row, strict=True)
            }
            for n, row in cells.items()
        ),
        f"Table {which + 1}. {CRITERIA[which]}: ours / with the papers' divisor / published",
    )
    misfits = (np.array(list(cells.values())) >= CRITICAL[which]).sum(axis=(0, 1))
    print(f"Cells at or above {CRITICAL[which]}: {' / '.join(map(str, misfits))}\n")


def print_required(dimensions: Sequence[int]) -> None:
    """Print Table 3."""
    rows = []
    for n in dimensions:
        size = 2 * n
        while np.any(np.greater(fit(n, size).ours, CRITICAL)):
            size *= 2
        at = fit(n, size)
        rows.append(
            {
                "n": n,
                "Published N": REQUIRED[n],
                "Our N": size,
                "Our omega^2 there": f"{at.ours[0]:.2f}",
                "With the papers' divisor": f"{at.theirs[0]:.2f}",
            }
        )
    print_table(rows, "Table 3. The first of N = 2n, 4n, ... that fits by both criteria")


def plot(dimensions: Sequence[int], folder: Path) -> None:
    """Draw Omega^2 against the dimension, for the three smallest samples."""
    with panels(folder / "hotelling-fit.png", 1, 3, sharey=True) as axes:
        for k, (ax, size) in enumerate(zip(axes, SIZES, strict=False)):
            fits = [fit(n, size) for n in dimensions]
            ax.plot(dimensions, [cell.ours[1] for cell in fits], "o-", label="ours")
            ax.plot(dimensions, [cell.theirs[1] for cell in fits], "s-", label="papers' divisor")
            ax.plot(dimensions, [PUBLISHED[n][1][k] for n in dimensions], "k^--", label="published")
            ax.axhline(
                CRITICAL[1],
                color="grey",
                linestyle=":",
                label=f"5% point, {CRITICAL[1]}: a misfit above it",
            )
            ax.set(title=f"{size} draws", xlabel="Variables", xticks=dimensions, yscale="log")
            ax.set_yticks(MISFITS, map(str, MISFITS))
            ax.minorticks_off()
        axes[0].set_ylabel(r"Misfit to Fisher's law, $\Omega^2$")


def main(argv: Sequence[str] | None = None) -> None:
    """Print the three tables."""
    options = arguments(__doc__, argv)
    dimensions = [2, 10] if options.quick else list(PUBLISHED)
    with single_threaded_blas():
        for which in range(len(CRITERIA)):
            print_criterion(which, dimensions)
        print_required([10] if options.quick else list(REQUIRED))
    if options.plots:
        plot(dimensions, options.plots)


if __name__ == "__main__":
    main()
