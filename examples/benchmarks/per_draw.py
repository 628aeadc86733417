"""Time ``smc.evaluate`` against a warm-started HiGHS loop, per draw and on one thread.

Both price each case study's optimal decision. ``evaluate`` is timed whole: reading the
model, sampling, solving and the statistics. The loop is handed its arrays and draws.
Each time is the best of a few repeats, which leaves out Numba's one-off compilation.
"""

import argparse
import sys
import timeit
from pathlib import Path

import numpy as np
import pyomo.environ as pyo

import pyomo_smc as smc
from baselines import highs_loop
from pyomo_smc.modeling.compiler import compile_model

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import manpower
import power_plant


def compare(m: pyo.ConcreteModel, samples: int, loop_samples: int, repeats: int) -> str:
    """Return one row of the table."""
    results = pyo.SolverFactory("smc").solve(m, rel_tol=1e-4)
    decision = results.smc.decision.to_numpy()
    compiled = compile_model(m)
    rng = np.random.default_rng(0)
    uniforms = rng.random((compiled.distribution.dimension, loop_samples))
    draws = compiled.distribution.draw(uniforms, rng)

    # The two must agree before their times mean anything.
    costs = highs_loop(compiled.program, decision, draws)
    estimate = smc.evaluate(m, samples=samples, threads=1).objective
    noise = 5 * costs.std() / np.sqrt(loop_samples) + estimate.half_width
    if not abs(costs.mean() - estimate.mean) <= noise:
        sys.exit(f"{m.name}: the loop gives {costs.mean()} but evaluate gives {estimate.mean}.")

    loop = timeit.Timer(lambda: highs_loop(compiled.program, decision, draws))
    evaluate = timeit.Timer(lambda: smc.evaluate(m, samples=samples, threads=1))
    theirs = 1e6 * min(loop.repeat(repeats, number=1)) / loop_samples
    ours = 1e6 * min(evaluate.repeat(repeats, number=1)) / samples
    return f"{m.local_name:<14}{theirs:>14.1f}{ours:>14.2f}{theirs / ours:>10.1f}"


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=2**18, help="draws for evaluate")
    parser.add_argument("--loop-samples", type=int, default=2000, help="draws for the loop")
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    print(f"{'us per draw':<14}{'HiGHS loop':>14}{'smc.evaluate':>14}{'ratio':>10}")
    for m in (manpower.build_model(), power_plant.build_model()):
        print(compare(m, arguments.samples, arguments.loop_samples, arguments.repeats))


if __name__ == "__main__":
    main()
