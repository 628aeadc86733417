"""Plans that meet the chance rows in every draw of a small sample.

With d decisions and n independent draws, such a plan of a convex problem breaks the rows with a
mean probability of at most d / (n + 1) (Calafiore and Campi 2005). That takes one solve, and
costs more than the optimum, so it serves only a run that is cut short.
"""

from collections.abc import Iterator

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.lp.quadratic.solver import solver_of
from pyomo_smc.lp.status import OPTIMAL
from pyomo_smc.powers_of_two import power_of_two
from pyomo_smc.recourse.extensive_form import extensive_form, form_size, has_form
from pyomo_smc.run.feasibility.region import tidy
from pyomo_smc.run.state import Run

# The draws, as multiples of 1 / (1 - p). Far fewer than d of them bind in most problems.
_MULTIPLES = 4, 16, 64
# HiGHS solves a form with this many entries in about a second.
_LARGEST_FORM = 1_000_000


def cautious_plans(run: Run) -> Iterator[Floats]:
    """Yield the plans of ever larger samples, for as long as those have one."""
    oracle = run.chances
    design, missed = oracle.design, 1 - oracle.problem.probabilities.max()
    for multiple in _MULTIPLES if has_form(design.program) else ():
        sample = oracle.draw(power_of_two(multiple / missed))
        if form_size(design, sample) > _LARGEST_FORM:
            return
        form = extensive_form(design, run.region.stage, sample).costs_times(sample.size)
        solver = solver_of(form, run.clock)
        solver.set_gap(0.0, 1e-2)
        if solver.solve() != OPTIMAL:
            return
        yield tidy(run.first, np.asarray(solver.primal[: run.first.columns]))
