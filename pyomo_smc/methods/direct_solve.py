"""Handing a whole sample's problem to one solver, for methods and the certificate alike."""

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.listing import listing
from pyomo_smc.lp.highs.checked import Highs
from pyomo_smc.lp.linear_program import LinearProgram
from pyomo_smc.lp.quadratic.solver import Quadratic, solver_of
from pyomo_smc.lp.status import INFEASIBLE, OPTIMAL
from pyomo_smc.methods.cutting_planes.minimise import Progress, optimum, unbounded
from pyomo_smc.recourse.extensive_form import extensive_form, form_size, size_limit
from pyomo_smc.run.feasibility.cuts import PRICED_SHORTFALL
from pyomo_smc.run.feasibility.region import tidy
from pyomo_smc.run.state import Run
from pyomo_smc.runtime.clock import Stop, aside
from pyomo_smc.sampling.sample import Sample


def require_room(run: Run, sample: Sample) -> None:
    """End a run whose sample does not fit in an extensive form."""
    if form_size(run.design, sample) > size_limit(run.design.program):
        other = ", or use method='lshaped'" if run.options.method == "extensive" else ""
        raise Stop(
            "maxEvaluations",
            "The tolerance needs more scenarios than fit in an extensive form. Loosen rel_tol or "
            f"abs_tol{other}.",
        )


def solve_whole(
    run: Run,
    sample: Sample,
    share: float,
    keep: bool = False,
    start: Floats | None = None,
    lower: float = -np.inf,
) -> Progress:
    """Solve a sample's problem to a share of the tolerance.

    ``start`` holds the form's leading columns at a feasible point, and ``lower`` is a known bound.
    With ``keep``, the run records the best decision and the bound of a solve that is cut short.
    """
    n, units, stage = run.first.columns, run.units, run.region.stage
    # Costs are multiplied back to the size of one draw's, which suits HiGHS's tolerances.
    scale = float(sample.size)

    def build() -> tuple[LinearProgram, Highs | Quadratic]:
        form = extensive_form(run.design, stage, sample)
        return form, solver_of(form.costs_times(scale), run.clock)

    form, solver = run.clock.wait_for(aside(build))
    solver.set_gap(
        share * scale * (run.accuracy.abs_tol or 0.0) / units.cost,
        share * (run.accuracy.rel_tol or 0.0),
        scale * units.constant / units.cost,
    )
    if start is not None and isinstance(solver, Highs):
        solver.suggest(start)
    try:
        status = solver.solve()
    except (Stop, KeyboardInterrupt):
        if keep and (found := solver.incumbent) is not None:
            value = float(form.cost @ found + form.curvature @ found**2 / 2)
            bound = max(solver.proven / scale, lower)
            run.record(tidy(run.first, found[:n]), sample.size, value, bound)
        raise
    if status != OPTIMAL:
        raise diagnosis(run, sample, status)
    decision = tidy(run.first, solver.primal[:n])
    prices = None if solver.integer else solver.duals[: stage.rows] / scale
    return Progress(decision, solver.value / scale, solver.bound / scale, 0.0, prices=prices)


def diagnosis(run: Run, sample: Sample, status: int) -> Stop:
    """Cutting planes find the same fault, and know which constraints and Params are behind it."""
    second = run.design.program.second
    if not np.any(second.integer):
        optimum(run, sample, run.start, 1.0)
    # The relaxation's region does not go through the settings of binary links one by one.
    decision, region = run.start, run.relaxed().region
    while (found := run.oracle.outcome(decision, sample, 0).offenders) and region.learn(
        decision, found
    ):
        decision = region.nearest(decision)
    if status != INFEASIBLE:
        return unbounded(run, np.isinf(run.first.lower) | np.isinf(run.first.upper))
    blocks = run.design.blocks
    rows = [second.row_names[i] for offender in found[:1] for i in blocks.rows[offender.block]]
    return Stop(
        "infeasible",
        f"No decision lets {listing(rows) or 'the second stage'} be met in every draw with whole "
        f"values of {listing(second.integer_names)}. Add {PRICED_SHORTFALL}.",
    )
