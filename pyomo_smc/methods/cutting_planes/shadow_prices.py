"""Shadow prices of the first stage's rows."""

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.methods.cutting_planes.minimise import optimum
from pyomo_smc.run.exchange import Candidate
from pyomo_smc.run.state import Run

# A price's error is about the square root of the objective's, so the solve is far tighter.
_SHARE = 1e-3


def shadow_prices(run: Run, candidate: Candidate[Floats]) -> Floats | None:
    """Return the duals behind the method's own bound, in the user's units.

    After a method that has none, one more sample is solved for them. A problem with integers,
    or without first-stage rows, has none.
    """
    program, units = run.design.program, run.units
    if not program.first.rows or np.any(program.first.integer) or np.any(program.second.integer):
        return None
    if (prices := candidate.prices) is None:
        sample = run.sample(max(16 * run.least_size, candidate.size))
        prices = optimum(run, sample, candidate.solution, _SHARE).prices
    if prices is None:
        return None
    return units.sense * units.cost * units.first_rows * prices[: program.first.rows] + 0.0
