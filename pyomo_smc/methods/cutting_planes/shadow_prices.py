"""Shadow prices of the first stage's rows."""

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.methods.cutting_planes.minimise import optimum
from pyomo_smc.run.state import Run

# A price's error is about the square root of the objective's, so the solve is far tighter.
_SHARE = 1e-3


def shadow_prices(run: Run, decision: Floats) -> Floats | None:
    """Return the master's duals at the optimum of one more sample, in the user's units.

    A problem with integers, or without first-stage rows, has none.
    """
    program, units = run.design.program, run.units
    if not program.first.rows or np.any(program.first.integer) or np.any(program.second.integer):
        return None
    least = 16 * run.least_size
    sample = run.sample(max(least, *(int(row["samples"]) for row in run.history)))
    best = optimum(run, sample, decision, _SHARE)
    if best.prices is None:
        return None
    return units.sense * units.cost * units.first_rows * best.prices[: program.first.rows] + 0.0
