"""Shadow prices of the first stage's rows."""

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.methods.cutting_planes.minimise import optimum
from pyomo_smc.run.state import Run

# A price's error is about the square root of the objective's, so the solve is far tighter.
_SHARE = 1e-3


def shadow_prices(run: Run, decision: Floats) -> Floats | None:
    """Return the duals behind the method's own bound, in the user's units.

    After a method that has none, one more sample is solved for them. A problem with integers,
    or without first-stage rows, has none.
    """
    program, units = run.design.program, run.units
    if not program.first.rows or np.any(program.first.integer) or np.any(program.second.integer):
        return None
    if (prices := run.prices) is None:
        least = 16 * run.least_size
        sample = run.sample(max(least, *(int(row["samples"]) for row in run.history)))
        prices = optimum(run, sample, decision, _SHARE).prices
    if prices is None:
        return None
    return units.sense * units.cost * units.first_rows * prices[: program.first.rows] + 0.0
