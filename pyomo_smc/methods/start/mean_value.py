"""The best plan for mean data, in one solve."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.lp.quadratic.solver import solver_of
from pyomo_smc.lp.status import INFEASIBLE, OPTIMAL
from pyomo_smc.recourse.extensive_form import extensive_form
from pyomo_smc.run.feasibility.region import tidy
from pyomo_smc.runtime.clock import Clock, Stop
from pyomo_smc.sampling.design import Design
from pyomo_smc.sampling.sample import central

# From about this many columns, an interior-point method beats the simplex method from cold.
_LARGE = 10_000


def mean_value_solution(
    design: Design, clock: Clock, rough: bool = False, offer: Callable[[Floats], None] | None = None
) -> tuple[Floats | None, float]:
    """Return the best decision when every Param is at its mean, if there is one, and its cost.

    A ``rough`` plan is only a starting point: it ignores integrality in the second stage. A solve
    that is cut short hands its best plan, if it has one, to ``offer``.
    """
    first = design.program.first
    form = extensive_form(design, first, central(design))
    if rough:
        form = replace(form, integer=form.integer & (np.arange(form.columns) < first.columns))
    large = form.columns > _LARGE and not np.any(form.integer)
    solver = solver_of(form, clock, solver="ipm" if large else "choose")
    solver.set_gap(1e-9, 1e-3 if rough else 1e-9)
    try:
        status = solver.solve()
    except (Stop, KeyboardInterrupt):
        if offer and form.integer.any() and (found := solver.incumbent) is not None:
            offer(tidy(first, found[: first.columns]))
        raise
    if status != OPTIMAL:
        return None, np.inf if status == INFEASIBLE else -np.inf
    return tidy(first, solver.primal[: first.columns]), solver.value
