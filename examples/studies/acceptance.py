"""How often Hotelling's test accepts, by distance from the optimum (Zilinskas 2007, Figures 1-5).

A good estimator is accepted 95 times in 100 at the optimum, and never a short way off. Our copies
of the papers lack the curves, so the comparison is with the verdict that their text draws.
"""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from bowl import Bowl
from pyomo_smc.arrays import Floats
from pyomo_smc.methods.gradients.hotelling import hotelling
from pyomo_smc.runtime.blas import single_threaded_blas
from study_output import arguments, panels, print_table

SIZE, REPEATS, LEVEL = 1000, 100, 0.95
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
    with panels(folder / "acceptance.png", 1, len(results), sharey=True) as axes:
        for ax, (dimension, shares) in zip(axes, results.items(), strict=True):
            for name, style in zip(ESTIMATORS, ("o-", "x--", "s-", "^-", ".:"), strict=True):
                ax.plot(shares[name], style, label=name, fillstyle="none")
            ax.set_xticks(range(len(DISTANCES)), map(str, DISTANCES), fontsize="small")
            ax.set_title(f"{dimension} variables")
            ax.grid(axis="y", alpha=0.3)
        axes[len(axes) // 2].set_xlabel("Distance from the optimum")
        shares_marked = (0, 0.25, 0.5, 0.75, LEVEL)
        axes[0].set_yticks(shares_marked, [f"{share:.0%}" for share in shares_marked])
        axes[0].set_ylabel("Tests that accept")


def main(argv: Sequence[str] | None = None) -> None:
    """Print the table."""
    options = arguments(__doc__, argv)
    dimensions, repeats = (DIMENSIONS[:2], 20) if options.quick else (DIMENSIONS, REPEATS)
    with single_threaded_blas():
        results = {n: frequencies(n, repeats) for n in dimensions}
    print_table(
        (
            {"n": n, "Estimator": name}
            | {f"r = {r}": f"{share:.0%}" for r, share in zip(DISTANCES, shares, strict=True)}
            | {"Published": verdict(name, n)}
            for n, by_name in results.items()
            for name, shares in by_name.items()
        ),
        f"Acceptances in {repeats} tests of {SIZE:,} draws, by distance r from the optimum",
    )
    if options.plots:
        plot(results, options.plots)


if __name__ == "__main__":
    main()
