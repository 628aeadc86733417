"""What a plan truly costs and attains, with each scenario served if it can be."""

from dataclasses import dataclass, replace

import numpy as np

from pyomo_smc.arrays import Bools, Floats
from pyomo_smc.constraints.chance.big_m.switched import Switched
from pyomo_smc.constraints.chance.sides import ROUNDING
from pyomo_smc.lp.elastic import elastic_form
from pyomo_smc.lp.highs.checked import Highs
from pyomo_smc.lp.quadratic.solver import solver_of
from pyomo_smc.lp.status import FEASIBILITY, INFEASIBLE, OPTIMAL
from pyomo_smc.runtime.clock import Clock


@dataclass(frozen=True)
class Priced:
    """A plan with its cost, the switches that fail, and the probability each requirement loses."""

    decision: Floats
    value: float
    failed: Bools
    lost: Floats

    @property
    def chances(self) -> tuple[float, ...]:
        """The probabilities that the plan attains, without the rounding errors of their sums."""
        return tuple(np.clip(np.round(1 - self.lost, 14), 0.0, 1.0).tolist())


def priced(problem: Switched, decision: Floats, clock: Clock) -> Priced:
    """Judge a plan. Its cost is infinite if some scenario has no response at all."""
    base, rows, n = problem.base, problem.rows, problem.first
    early, later = rows.within(n), np.diff(base.matrix[:, n:].indptr) > 0
    failed = np.zeros(len(problem.weight), dtype=bool)
    failed[rows.switch[early & (rows.matrix[:, :n] @ decision > rows.limit + ROUNDING)]] = True
    value = float(base.cost[:n] @ decision)
    if base.columns > n:
        # A risk measure's threshold is left free, to suit the scenarios that are truly served.
        held = np.flatnonzero(~problem.auxiliary[:n])
        lower, upper = base.lower.copy(), base.upper.copy()
        lower[held] = upper[held] = decision[held]
        fixed = replace(
            base,
            lower=lower,
            upper=upper,
            integer=base.integer & (np.arange(base.columns) >= n),
            matrix=base.matrix[later],
            row_lower=base.row_lower[later],
            row_upper=base.row_upper[later],
        )
        value = _served(replace(problem, base=fixed, rows=rows[~early]), failed, clock)
    lost = np.bincount(problem.requirement, problem.weight * failed).astype(float)
    return Priced(decision, value, failed, lost)


def _served(problem: Switched, failed: Bools, clock: Clock) -> float:
    """Mark the scenarios that cannot be served, and return the cost with the rest served."""
    base, rows, count = problem.base, problem.rows, len(failed)
    misses = np.zeros(count)
    if len(rows):
        soft = base.rows + np.arange(len(rows))
        elastic = elastic_form(rows.imposed_on(base), soft, groups=rows.switch)
        phase_one = Highs(elastic, clock, primal_feasibility_tolerance=FEASIBILITY / 10)
        if phase_one.solve() != OPTIMAL:
            return np.inf
        slacks = phase_one.primal[base.columns :]
        misses[: len(slacks)] = np.maximum(slacks, 0.0)
        failed |= misses > FEASIBILITY
    eased = replace(rows, limit=rows.limit + misses[rows.switch])[~failed[rows.switch]]
    scale = cost_scale(problem)
    lp = eased.imposed_on(base.costs_times(scale))
    solver = solver_of(lp, clock, primal_feasibility_tolerance=FEASIBILITY / 10)
    if (status := solver.solve()) != OPTIMAL:
        return np.inf if status == INFEASIBLE else -np.inf
    return solver.value / scale


def cost_scale(problem: Switched) -> float:
    """The factor that brings the scenarios' costs back to a size that suits HiGHS's tolerances."""
    costs = np.abs(problem.base.cost[problem.first :])
    return float(np.clip(1 / np.median(costs[costs > 0]), 1.0, 1e6)) if costs.any() else 1.0
