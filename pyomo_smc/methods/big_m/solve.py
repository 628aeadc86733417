"""An exact solve, with the price of one more point, or with how much probability can be had."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.constraints.chance.big_m.form import big_m
from pyomo_smc.constraints.chance.big_m.switched import Switched, switched
from pyomo_smc.constraints.chance.problem import CURE, ChanceProblem
from pyomo_smc.errors import ModelError
from pyomo_smc.listing import listing
from pyomo_smc.lp.highs.checked import Highs
from pyomo_smc.lp.status import OPTIMAL, UNBOUNDED, improves_for_ever
from pyomo_smc.methods.big_m.facets import facets
from pyomo_smc.methods.big_m.pricing import Priced
from pyomo_smc.methods.big_m.search import Gap, Search
from pyomo_smc.run.endings import OPEN_GAP
from pyomo_smc.run.exchange import Candidate, Proposals
from pyomo_smc.run.state import Run
from pyomo_smc.runtime.clock import Clock, Stop, aside
from pyomo_smc.sampling.sample import Enumeration

POINT = 0.01
# Each price takes another solve.
_MOST_PRICES = 16
# The gap that HiGHS is asked for at the least.
_ROUNDING = 1e-9
_HARD_ROWS = Stop(
    "infeasible",
    "No decision is feasible for every scenario, even without the chance constraints. Loosen the "
    "other constraints, or name them in smc.chance too.",
)


def propose(run: Run, pricing: bool = True) -> Proposals[Floats]:
    """Solve over all scenarios, and yield the one best plan."""
    clock, units, accuracy, chances = run.clock, run.units, run.accuracy, run.chances.problem
    design, wanted = chances.enumerated, chances.probabilities
    sample = Enumeration.of(design)
    problem = clock.wait_for(aside(lambda: switched(design, chances.requirements, sample)))
    gap: Gap = (
        (accuracy.abs_tol or 0.0) / units.cost,
        accuracy.rel_tol or 0.0,
        units.constant / units.cost,
    )
    servable = facets(problem, clock)
    search = Search(problem, servable, wanted, gap, clock)
    try:
        status = search.run()
    except (Stop, KeyboardInterrupt):
        if search.cut_short is not None:
            search.consider(search.cut_short, Clock())
        if search.best is not None:
            _hand_over(run, search.best, search.bound)
        raise
    if status == UNBOUNDED:
        return improves_for_ever(" while the chance constraints hold")
    if (best := search.best) is None:
        if servable is not None:
            problem = replace(problem, rows=problem.rows + servable)
        return _no_plan(chances, _reachable(problem, wanted, clock))
    candidate, prices = _hand_over(run, best, search.bound), np.full(len(wanted), np.nan)
    with suppress(Stop, KeyboardInterrupt, ModelError):
        for k in np.flatnonzero(wanted < 1)[: _MOST_PRICES * pricing]:
            raised = np.minimum(wanted + POINT * (np.arange(len(wanted)) == k), 1.0)
            prices[k] = _price(Search(problem, servable, raised, gap, clock), best) / POINT
    # Nothing is left to do but to check the plan, so it may have the time that was kept back.
    clock.release()
    notes: tuple[str, ...] = ()
    if best.value - search.bound > run.tolerance(best.value):
        notes = _why_open(search, servable is None and bool(problem.service.any()))
    yield replace(candidate, prices=prices, notes=notes, last=True)
    return OPEN_GAP


def _hand_over(run: Run, best: Priced, bound: float) -> Candidate[Floats]:
    size, lower = int(run.chances.problem.scenarios), min(bound, best.value)
    if best.value - lower <= _ROUNDING * (1 + abs(best.value)):
        lower = best.value
    # Under a risk measure the certificate finds the value's two parts.
    value = None if run.design.program.risk else best.value
    run.offer(candidate := Candidate(best.decision, size, lower, value=value))
    run.log(size, best.value)
    return candidate


def _no_plan(problem: ChanceProblem, reachable: tuple[int, float] | None) -> Stop:
    if reachable is None:
        return _HARD_ROWS
    k, most = reachable
    requirement, beside = problem.requirements[k], " beside the earlier ones" * (k > 0)
    reached = "" if np.isnan(most) else f" The most that can be reached is {most:.6g}."
    return Stop(
        "infeasible",
        f"No decision meets '{requirement.name}' with probability {requirement.probability:g}"
        f"{beside}.{reached} {CURE}",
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
    """Find the first requirement that cannot be met beside those before it, and its most or NaN.

    It is None if the other rows are infeasible by themselves.
    """
    costless = replace(problem, base=problem.base.costs_times(0.0))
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
