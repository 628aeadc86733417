"""How often Hotelling's test accepts, by distance from the optimum (Zilinskas 2007, Figures 1-5).

A good estimator is accepted 95 times in 100 at the optimum, and never a short way off. Our copies
of the papers lack the curves, so the comparison is with the verdict that their text draws.
"""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from bowl import Bowl, arguments, print_table
from pyomo_smc.arrays import Floats
from pyomo_smc.methods.hotelling import hotelling
from pyomo_smc.recourse.blas import single_threaded_blas

SIZE, REPEATS, LEVEL = 400, 40, 0.95
DIMENSIONS, DISTANCES = (2, 10, 20, 50, 100), (0, 0.03, 0.1, 0.3, 1, 3)
ESTIMATORS = {
    "analytic": Bowl.analytic,
    "differences": Bowl.differences,
    "SPSA": Bowl.spsa,
    "likelihood ratio": Bowl.likelihood_ratio,
    "SPSA as printed": Bowl.spsa_as_printed,
}
# The most variables for which the papers find each usable.
PUBLISHED = {"analytic": 100, "differences": 100, "SPSA": 20, "likelihood ratio": 20}


def frequencies(dimension: int, repeats: int) -> dict[str, Floats]:
    """Return each estimator's share of acceptances at each distance, in random directions."""
    rng = np.random.default_rng(dimension)
    bowl, accepted = Bowl(dimension, rng), {name: np.zeros(len(DISTANCES)) for name in ESTIMATORS}
    for _ in range(repeats):
        y, direction = rng.standard_normal((SIZE, dimension)), rng.standard_normal(dimension)
        direction /= np.linalg.norm(direction)
        for name, estimator in ESTIMATORS.items():
            for k, distance in enumerate(DISTANCES):
                gradients = estimator(bowl, distance * direction, y)
                accepted[name][k] += hotelling(gradients, np.eye(gradients.shape[1])).accepts(LEVEL)
    return {name: counts / repeats for name, counts in accepted.items()}


def verdict(name: str, dimension: int) -> str:
    """Return what the papers say of an estimator."""
    if name not in PUBLISHED:
        return ""
    return "usable" if dimension <= PUBLISHED[name] else "not usable"


def plot(results: dict[int, dict[str, Floats]], folder: Path) -> None:
    """Draw a panel for each dimension."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(13, 3.4), layout="constrained")
    panels = figure.subplots(1, len(results), sharey=True)
    for ax, (dimension, shares) in zip(panels, results.items(), strict=True):
        for name, style in zip(ESTIMATORS, ("o-", "x--", "s-", "^-", ".:"), strict=True):
            ax.plot(shares[name], style, label=name)
        ax.set_xticks(range(len(DISTANCES)), map(str, DISTANCES))
        ax.set(title=f"{dimension} variables", xlabel="distance from the optimum")
    panels[0].set_ylabel("share of tests that accept")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
    folder.mkdir(parents=True, exist_ok=True)
    figure.savefig(folder / "acceptance.png", dpi=120)


def main(given: Sequence[str] | None = None) -> None:
    """Print the table."""
    options = arguments(__doc__, given)
    dimensions, repeats = (DIMENSIONS[:2], 20) if options.quick else (DIMENSIONS, REPEATS)
    with single_threaded_blas():
        results = {n: frequencies(n, repeats) for n in dimensions}
    print_table(
        f"Acceptances in {repeats} tests of {SIZE:,} draws, by distance r from the optimum",
        ["n", "Estimator", *(f"r = {r}" for r in DISTANCES), "Published"],
        (
            [n, name, *(f"{share:.0%}" for share in shares), verdict(name, n)]
            for n, by_name in results.items()
            for name, shares in by_name.items()
        ),
    )
    if options.plots:
        plot(results, options.plots)


if __name__ == "__main__":
    main()
