"""Compare method="nested" with an independent tree LP, in status and value, on seeded models.

The models have free and unbounded Vars that earn revenue, Markov chains of ten regimes and nested
CVaR. Some are infeasible, and some unbounded.
"""

import argparse
import math
import sys
import warnings
from collections import Counter
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[2] / "tests"))

from generated_horizons import Trading, ending_of, solved, tree_optimum


def main() -> None:
    """Print each disagreement, and how the models ended."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", type=int, default=1000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--method", choices=["nested", "extensive"], default="nested")
    arguments, endings = parser.parse_args(), Counter[str]()
    warnings.simplefilter("ignore")
    for seed in range(arguments.first, arguments.first + arguments.models):
        case = Trading(seed)
        optimum = tree_optimum(case)
        report = solved(case.model(), case, arguments.method, rel_tol=None)
        agrees = report.termination == ending_of(optimum) and (
            not report.converged or math.isclose(report.objective.mean, optimum, rel_tol=1e-6)
        )
        endings[ending_of(optimum) if agrees else "different"] += 1
        if not agrees:
            print(f"Seed {seed} ({case}): {optimum}, but {report.objective.mean}. {report.message}")
    print(", ".join(f"{count} {ending}" for ending, count in endings.most_common()))
    sys.exit(bool(endings["different"]))


if __name__ == "__main__":
    main()
