"""The best plan for given probabilities: MIPs propose plans and bounds, and pricing judges."""

from dataclasses import replace

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.constraints.chance.big_m.form import BigM, big_m
from pyomo_smc.constraints.chance.big_m.switched import Inequalities, Switched, allowance
from pyomo_smc.errors import ModelError
from pyomo_smc.listing import listing
from pyomo_smc.lp.highs.hazards import STEEP, without_fixed
from pyomo_smc.lp.highs.native import UNAIDED
from pyomo_smc.lp.linear_program import LinearProgram
from pyomo_smc.lp.quadratic.solver import solver_of
from pyomo_smc.lp.status import INFEASIBLE, OPTIMAL, UNBOUNDED, SolverError
from pyomo_smc.methods.big_m.pricing import Priced, cost_scale, priced
from pyomo_smc.methods.big_m.service_rule import with_service_rule
from pyomo_smc.run.feasibility.region import tidy
from pyomo_smc.runtime.clock import Clock, Stop

# Stands in for a huge M while a first plan is sought. Scaled quantities are near 1.
_TRIAL_M = 1e3
Gap = tuple[float, float, float]
"""An absolute gap, a relative one, and the constant that the objective has for the latter."""


class Search:
    """One search, which keeps what it has found if it is cut short.

    Attributes
    ----------
    best, bound
        The cheapest plan that attains the probabilities, and a bound on the cost of all such.
    cut_short
        The point at which an interrupted MIP stood.
    blamed
        Vars whose lack of bounds has weakened the bound.
    """

    def __init__(
        self,
        problem: Switched,
        facets: Inequalities | None,
        probabilities: Floats,
        gap: Gap,
        clock: Clock,
    ) -> None:
        self._problem, self._facets, self._probabilities = problem, facets, probabilities
        self._gap, self._clock = gap, clock
        self.best: Priced | None = None
        self.bound = -np.inf
        self.cut_short: Floats | None = None
        self.blamed: list[str] = []

    def run(self) -> int:
        """Return ``OPTIMAL`` if there is a plan, whatever its gap, or else why there is none."""
        form = self._form()
        if np.any(form.big > STEEP):
            # The cost of any plan limits the Vars, and with them each M.
            status = self._solve(form.program(_TRIAL_M), bounding=False)
            if status == UNBOUNDED or (self.best and self._only_capped(self.best)):
                return self._unbounded(form)
            form = self._form() if self.best else form
        self.blamed = form.reach.unbounded_columns(form.loose.matrix[np.isinf(form.big)])
        status = self._solve(form.program())
        if self.best is None:
            if status == INFEASIBLE:
                return status
            if self.blamed:
                raise _needs_bounds(self.blamed)
            if status == UNBOUNDED:
                return self._unbounded(form)
            raise SolverError("its plan does not attain the probabilities once it is checked")
        if self._facets is not None and not self._closed():
            ruled = with_service_rule(self._form(), self._facets)
            self.blamed = list(dict.fromkeys(self.blamed + ruled.blamed))
            self._solve(ruled.lp, closure=ruled.closure)
        return OPTIMAL

    def consider(self, point: Floats, clock: Clock) -> None:
        """Keep the plan of a MIP's point, if it truly attains the probabilities and is the best."""
        problem, n = self._problem, self._problem.first
        plan = priced(problem, tidy(problem.base, point[: problem.base.columns])[:n], clock)
        if self.attains(plan) and plan.value < (self.best.value if self.best else np.inf):
            self.best = plan

    def attains(self, plan: Priced) -> bool:
        """Whether a plan meets every requirement."""
        return bool(np.all(plan.lost <= allowance(self._probabilities)))

    def _form(self) -> BigM:
        problem = self._problem
        if self._facets is not None:
            problem = replace(problem, rows=problem.rows + self._facets)
        cutoff = self.best.value if self.best else np.inf
        return big_m(problem, self._probabilities, self._clock, cutoff)

    def _closed(self) -> bool:
        assert self.best is not None
        (absolute, relative, constant), value = self._gap, self.best.value
        return value - self.bound <= max(absolute, relative * abs(value + constant), 1e-9)

    def _solve(
        self, lp: LinearProgram, bounding: bool = True, closure: LinearProgram | None = None
    ) -> int:
        """Take a MIP's plan, and its bound less what the plan would gain in the ``closure``."""
        scale, (absolute, relative, constant) = cost_scale(self._problem), self._gap
        lp = lp.costs_times(scale)
        solver = solver_of(lp, self._clock, **UNAIDED)
        solver.set_gap(scale * absolute / 2, relative / 2, scale * constant)
        try:
            status = solver.solve()
        except (Stop, KeyboardInterrupt):
            self.cut_short = solver.incumbent
            if bounding:
                self.bound = max(self.bound, solver.proven / scale)
            raise
        if status == OPTIMAL:
            point = self.cut_short = solver.primal
            bound = solver.bound / scale
            if closure is not None:
                edge = polished(closure, point, self._clock)
                bound = min(bound, float(closure.cost @ edge + closure.curvature @ edge**2 / 2))
            if bounding:
                self.bound = max(self.bound, bound)
            self.consider(polished(lp, point, self._clock), self._clock)
            self.cut_short = None
        return status

    def _only_capped(self, plan: Priced) -> bool:
        """Whether nothing but the trial M limits the plans that meet the same scenarios."""
        rows = self._problem.rows
        lp = rows[~plan.failed[rows.switch]].imposed_on(self._problem.base)
        return solver_of(lp, self._clock).solve() == UNBOUNDED

    def _unbounded(self, form: BigM) -> int:
        """A free switch may feign endless gains, by not serving where it could."""
        service = self._problem.service
        if service.any():
            lp = form.program(_TRIAL_M)
            upper = lp.upper.copy()
            upper[form.switches[service]] = 0.0
            if solver_of(replace(lp, upper=upper), self._clock).solve() != UNBOUNDED:
                names, base = self._problem.names, self._problem.base
                free = (np.isinf(base.lower) | np.isinf(base.upper)) & ~self._problem.auxiliary
                endless = np.flatnonzero(free).tolist()
                raise _needs_bounds(list(dict.fromkeys(names[j] for j in endless)))
        return UNBOUNDED


def polished(lp: LinearProgram, point: Floats, clock: Clock) -> Floats:
    """Solve again with the integers rounded and fixed, so that no M leaks."""
    lower, upper = (np.where(lp.integer, np.round(point), ends) for ends in (lp.lower, lp.upper))
    fixed = without_fixed(replace(lp, lower=lower, upper=upper))
    solver = solver_of(replace(fixed, integer=np.zeros(lp.columns, dtype=bool)), clock)
    return solver.primal if solver.solve() == OPTIMAL else point


def _needs_bounds(names: list[str]) -> ModelError:
    return ModelError(
        f"Solving over all scenarios needs to know how far a chance constraint can be broken, and "
        f"nothing limits {listing(names)}. Give realistic bounds, as in Var(bounds=(0, 1000))."
    )
