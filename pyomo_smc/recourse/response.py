"""The second-stage variables themselves, for one draw."""

from dataclasses import replace

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.lp.quadratic.solver import solver_of
from pyomo_smc.lp.status import FEASIBILITY, OPTIMAL
from pyomo_smc.problem.program import Program
from pyomo_smc.problem.scaling import scale
from pyomo_smc.runtime.clock import Clock, Stop


def best_response(
    program: Program, decision: Floats, draw: Floats, time_limit: float | None = None
) -> Floats | None:
    """Return the best second stage for a decision and a draw, or None if there is none."""
    values = program.slots.formulas(draw[:, None])[:, 0]
    if not np.all(np.isfinite(values)):
        return None
    scaled, units = scale(program, values)
    second, T = scaled.recourse.realised(scaled.slots.formulas(draw[:, None])[:, 0])
    taken = T @ (decision / units.first)
    lp = replace(second, row_lower=second.row_lower - taken, row_upper=second.row_upper - taken)
    solver = solver_of(lp, Clock(time_limit), primal_feasibility_tolerance=FEASIBILITY)
    try:
        response = solver.primal if solver.solve() == OPTIMAL else None
    except Stop:
        response = solver.incumbent
    return None if response is None else np.clip(response, lp.lower, lp.upper) * units.second
