"""The first plan that ``start`` names."""

from collections.abc import Callable

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.lp.parametric import Kind
from pyomo_smc.methods.start.few_scenarios import suits_few_scenarios
from pyomo_smc.methods.start.mean_value import mean_value_solution
from pyomo_smc.methods.start.primal_dual import decompose
from pyomo_smc.options.declarations import Options
from pyomo_smc.runtime.clock import Clock
from pyomo_smc.sampling.design import Design


def finds_own_start(design: Design, options: Options) -> bool:
    """Whether the method starts from a few scenarios, for less than the mean-value plan costs."""
    usual = options.method == "lshaped" and options.tuning.start == "mean_value"
    return usual and suits_few_scenarios(design, bool(options.sampling.exact))


def opening(
    design: Design,
    start: str,
    exact: bool,
    clock: Clock,
    offer: Callable[[Floats], None] | None = None,
) -> tuple[Floats | None, Floats | None]:
    """Return a rough mean-value plan, and any cuts that hold for the expected second-stage cost.

    Jensen's inequality carries a cut over if the cost is convex in the draws. It says nothing
    of a sample's mean, so only an enumeration gets cuts.
    """
    if start == "mean_value":
        return mean_value_solution(design, clock, rough=True, offer=offer)[0], None
    program, found = design.program, decompose(design, clock)
    plan, slots = found.plan, program.slots
    # A combination of whole numbers is not whole, so the decomposition solves the relaxation.
    if plan is None or np.any(program.first.integer):
        plan = mean_value_solution(design, clock, rough=True, offer=offer)[0]
    convex = not slots.formulas.terms and not np.any(np.isin(slots.kind, (Kind.COST, Kind.W)))
    valid = convex and exact and program.risk is None and found.plan is not None
    return plan, found.cuts if valid else None
