"""Where a run begins."""

from dataclasses import replace

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.lp.highs.checked import Highs
from pyomo_smc.lp.parametric import Kind
from pyomo_smc.lp.status import INFEASIBLE, OPTIMAL
from pyomo_smc.methods.start.primal_dual import decompose
from pyomo_smc.recourse.extensive_form import extensive_form
from pyomo_smc.run.feasibility.region import tidy
from pyomo_smc.runtime.clock import Clock
from pyomo_smc.sampling.design import Design
from pyomo_smc.sampling.sample import central

# From about this many columns, an interior-point method beats the simplex method from cold.
_LARGE = 10_000


def opening(
    design: Design, start: str, exact: bool, clock: Clock
) -> tuple[Floats | None, Floats | None]:
    """Return a rough mean-value plan, and any cuts that hold for the expected second-stage cost.

    Jensen's inequality carries a cut over if the cost is convex in the draws. It says nothing
    of a sample's mean, so only an enumeration gets cuts.
    """
    if start == "mean_value":
        return mean_value_solution(design, clock, rough=True)[0], None
    program, found = design.program, decompose(design, clock)
    plan, slots = found.plan, program.slots
    # A combination of whole numbers is not whole, so the decomposition solves the relaxation.
    if plan is None or np.any(program.first.integer):
        plan = mean_value_solution(design, clock, rough=True)[0]
    convex = not slots.formulas.terms and not np.any(np.isin(slots.kind, (Kind.COST, Kind.W)))
    valid = convex and exact and program.risk is None and found.plan is not None
    return plan, found.cuts if valid else None


def mean_value_solution(
    design: Design, clock: Clock, rough: bool = False
) -> tuple[Floats | None, float]:
    """Return the best decision when every Param is at its mean, if there is one, and its cost.

    A ``rough`` plan is only a starting point: it ignores integrality in the second stage.
    """
    first = design.program.first
    form = extensive_form(design, first, central(design))
    if rough:
        form = replace(form, integer=form.integer & (np.arange(form.columns) < first.columns))
    large = form.columns > _LARGE and not np.any(form.integer)
    highs = Highs(form, clock, solver="ipm" if large else "choose")
    highs.set_gap(1e-9, 1e-3 if rough else 1e-9)
    if (status := highs.solve()) != OPTIMAL:
        return None, np.inf if status == INFEASIBLE else -np.inf
    return tidy(first, highs.primal[: first.columns]), highs.value
