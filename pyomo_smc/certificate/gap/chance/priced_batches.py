"""A bound on the optimum that needs no convexity.

Each batch minimises the cost plus a price for the share of its draws that fail beyond 1 - p, with
the switches of its big-M form relaxed. The optimal plan would pay nothing for that on average,
so the batches' mean is no more than the optimum.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse, stats

from pyomo_smc.arrays import Floats
from pyomo_smc.constraints.chance.big_m.form import big_m
from pyomo_smc.constraints.chance.big_m.switched import Inequalities, switched
from pyomo_smc.lp.linear_program import LinearProgram
from pyomo_smc.lp.quadratic.solver import solver_of
from pyomo_smc.lp.status import OPTIMAL
from pyomo_smc.powers_of_two import power_of_two_within
from pyomo_smc.recourse.extensive_form import form_size
from pyomo_smc.run.state import Run
from pyomo_smc.sampling.replicates import Summary

_BATCHES, _LEAST_DRAWS = 8, 16
# The size of a batch's form, if all its chance rows differ in their limits alone and if not.
_LADDERED, _GENERAL = 1 << 21, 1 << 15
_RUNGS = 4096
# The share of the risk that some batch has more failures at the optimum than it allows.
_ON_OVERFLOW = 0.1


def priced_bound(run: Run, cutoff: float, risk: float) -> float:
    """Return what the optimum or ``cutoff`` exceeds, but for a chance of ``risk``."""
    missed, size = 1 - run.chances.problem.probabilities, _size(run)
    if size < _LEAST_DRAWS:
        return -np.inf
    allowed = (
        stats.binom.isf(_ON_OVERFLOW * risk / ((_BATCHES + 1) * len(missed)), size, missed) / size
    )
    lp, failed = _batch(run, size, allowed, cutoff)
    budgets = Inequalities(failed, missed, np.full(len(missed), -1))
    pilot = solver_of(budgets.imposed_on(lp), run.clock)
    if pilot.solve() != OPTIMAL:
        return -np.inf
    # A batch that allows the optimal plan is a bound by itself. More may hardly improve on it.
    alone = solver_of(lp, run.clock)
    certain = not run.problem.has_recourse and alone.solve() == OPTIMAL
    if certain and pilot.value - alone.value < 0.25 * (cutoff - alone.value):
        return alone.value
    prices, values = np.maximum(-pilot.duals[lp.rows :], 0.0), []
    for _ in range(_BATCHES):
        lp, failed = _batch(run, size, allowed, cutoff)
        solver = solver_of(replace(lp, cost=lp.cost + prices @ failed), run.clock)
        if solver.solve() != OPTIMAL:
            return -np.inf
        values.append(solver.value - float(prices @ missed))
    summary = Summary.of(values)
    return summary.mean - summary.margin((1 - _ON_OVERFLOW) * risk)


def _size(run: Run) -> int:
    problem = run.chances.problem
    each = form_size(run.chances.design, run.chances.draw(1))
    if run.problem.has_recourse or any(sides is None or len(sides.slot) for sides in problem.sides):
        return power_of_two_within(_GENERAL / each)
    rungs = sum(len(each.rows) * (1 - each.probability) for each in problem.requirements)
    return power_of_two_within(min(_LADDERED / each, _RUNGS / rungs))


def _batch(
    run: Run, size: int, allowed: Floats, cutoff: float
) -> tuple[LinearProgram, sparse.csr_array]:
    """A relaxed form on independent draws, and rows that give each requirement's failed share."""
    run.spend(size)
    problem = switched(
        run.chances.design, run.chances.problem.requirements, run.chances.draw(size, "mc")
    )
    form = big_m(problem, 1 - allowed, run.clock, cutoff)
    lp, places = form.program(), (problem.requirement, form.switches)
    failed = sparse.csr_array((problem.weight, places), shape=(len(allowed), lp.columns))
    return replace(lp, integer=np.zeros(lp.columns, dtype=bool)), failed
