"""An exact solve, with the price of one more point, or with how much probability can be had."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.chances.run import ChanceRun
from pyomo_smc.constraints.chance.big_m.form import big_m
from pyomo_smc.constraints.chance.big_m.switched import Switched, by_requirement, switched
from pyomo_smc.constraints.chance.problem import ChanceProblem
from pyomo_smc.errors import ModelError
from pyomo_smc.listing import listing
from pyomo_smc.lp.highs.checked import Highs
from pyomo_smc.lp.status import INFEASIBLE, OPTIMAL
from pyomo_smc.methods.big_m.facets import facets
from pyomo_smc.methods.big_m.pricing import Priced
from pyomo_smc.methods.big_m.search import Gap, Search
from pyomo_smc.runtime.clock import Clock, Stop, aside
from pyomo_smc.sampling.sample import Enumeration

POINT = 0.01
# Each price takes another solve.
_MOST_PRICES = 16


@dataclass(frozen=True)
class ExactPlan:
    """The end of an exact solve, in scaled units.

    Attributes
    ----------
    status
        ``OPTIMAL`` if there is a plan, whatever its gap, or ``INFEASIBLE`` or ``UNBOUNDED``.
    value, chances
        What the decision truly costs and attains.
    prices
        The rise in cost for one more point of each requirement; NaN if unknown or out of reach.
    reachable
        If infeasible: the first requirement that cannot be met beside those before it, and the
        most that it can attain, or NaN. None if the other rows are infeasible by themselves.
    stop
        What cut the search short.
    notes
        Why the bound may lie well below the value.
    """

    status: int
    decision: Floats | None = None
    value: float = np.nan
    bound: float = -np.inf
    chances: tuple[float, ...] = ()
    prices: tuple[float, ...] = ()
    reachable: tuple[int, float] | None = None
    stop: Stop | KeyboardInterrupt | None = None
    notes: tuple[str, ...] = ()


def scenarios(problem: ChanceProblem) -> float:
    """Count the scenarios of the largest part. Independent requirements are not multiplied out."""
    return max(by_requirement(problem.design, problem.requirements).family_scenarios)


def written_out(problem: ChanceProblem, clock: Clock) -> Switched:
    """Return the problem over all its scenarios."""
    design = by_requirement(problem.design, problem.requirements)
    sample = Enumeration.of(design)
    return clock.wait_for(aside(lambda: switched(design, problem.requirements, sample)))


def solve_exactly(run: ChanceRun, pricing: bool = True) -> ExactPlan:
    """Solve over all scenarios. A run that is cut short before it has a plan raises ``Stop``."""
    clock, units, accuracy = run.clock, run.units, run.options.accuracy
    problem, wanted = written_out(run.problem, clock), run.problem.probabilities
    gap: Gap = (
        (accuracy.abs_tol or 0.0) / units.cost,
        accuracy.rel_tol or 0.0,
        units.constant / units.cost,
    )
    servable = facets(problem, clock)
    search, stop = Search(problem, servable, wanted, gap, clock), None
    try:
        status = search.run()
    except (Stop, KeyboardInterrupt) as reason:
        status, stop = OPTIMAL, reason
        if search.cut_short is not None:
            search.consider(search.cut_short, Clock())
        if search.best is None:
            raise
    if status == INFEASIBLE:
        if servable is not None:
            problem = replace(problem, rows=problem.rows + servable)
        return ExactPlan(status, reachable=_reachable(problem, wanted, clock))
    if status != OPTIMAL or (best := search.best) is None:
        return ExactPlan(status)

    prices = np.full(len(wanted), np.nan)
    if pricing and stop is None:
        with suppress(Stop, KeyboardInterrupt, ModelError):
            for k in np.flatnonzero(wanted < 1)[:_MOST_PRICES]:
                raised = np.minimum(wanted + POINT * (np.arange(len(wanted)) == k), 1.0)
                prices[k] = _price(Search(problem, servable, raised, gap, clock), best)
    bound = min(search.bound, best.value)
    open_gap = stop is None and best.value - bound > run.tolerance(best.value)
    return ExactPlan(
        OPTIMAL,
        best.decision,
        best.value,
        bound,
        best.chances,
        tuple(prices.tolist()),
        stop=stop,
        notes=_why_open(search, servable is None and bool(problem.service.any()))
        if open_gap
        else (),
    )


def _price(search: Search, best: Priced) -> float:
    if search.attains(best):
        return 0.0
    search.run()
    return max(search.best.value - best.value, 0.0) if search.best else np.nan


def _why_open(search: Search, unruled: bool) -> tuple[str, ...]:
    if search.blamed:
        return (f"The gap may close if {listing(search.blamed)} can be given realistic bounds.",)
    if unruled:
        return (
            "The bound lets a scenario go unserved though it could be served, which saves cost "
            "here, so the plan may be better than its gap says. Charge for a shortage at least "
            "what serving costs.",
        )
    return ()


def _reachable(problem: Switched, wanted: Floats, clock: Clock) -> tuple[int, float] | None:
    costless = replace(problem, base=replace(problem.base, cost=np.zeros(problem.base.columns)))
    if Highs(costless.base, clock).solve() != OPTIMAL:
        return None
    for k, probability in enumerate(wanted):
        most = np.nan
        with suppress(Stop):
            most = _most(costless, k, wanted, clock)
        if not most >= probability - 1e-9:
            return k, most
    return len(wanted) - 1, np.nan


def _most(problem: Switched, k: int, wanted: Floats, clock: Clock) -> float:
    """Maximise one probability beside those before it, among plans that meet a scenario at all."""
    own = problem.requirement == k
    problem = replace(problem, rows=problem.rows[problem.requirement[problem.rows.switch] <= k])
    levels = wanted.copy()
    levels[k] = problem.weight[own].min() / 2
    form = big_m(problem, levels, clock)
    lp = form.program()
    cost = np.zeros(lp.columns)
    cost[form.switches[own]] = problem.weight[own] * own.sum()
    solver = Highs(replace(lp, cost=cost), clock)
    if solver.solve() != OPTIMAL:
        return 0.0
    if np.any(np.isinf(form.big)):
        return np.nan
    return float(np.round(problem.weight[own] @ (solver.primal[form.switches[own]] < 0.5), 14))
