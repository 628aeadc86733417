"""The answer of a run with chance constraints, however it ended."""

from dataclasses import replace

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.chances.certificate.judge import Judge
from pyomo_smc.chances.certificate.verdict import Verdict
from pyomo_smc.chances.run import ChanceRun
from pyomo_smc.driver.answer import Answer, Figures
from pyomo_smc.driver.conclusion import undecided
from pyomo_smc.driver.rules import ZERO_OBJECTIVE, as_stop
from pyomo_smc.lp import status
from pyomo_smc.methods.big_m.solve import POINT, ExactPlan
from pyomo_smc.methods.quantile.unreachable import CURE
from pyomo_smc.run.base import improves_for_ever
from pyomo_smc.runtime.clock import Stop
from pyomo_smc.sampling.estimate import Estimate

OPTIMAL = Stop("optimal", "Each probability is attained, and the gap is within the tolerance.")
OPEN_GAP = Stop(
    "feasible",
    "Each probability is attained, but the decision is not shown to be within the tolerance of "
    "the optimum. Loosen rel_tol or abs_tol to accept it.",
)
_UNBOUNDED = improves_for_ever(" while the chance constraints hold")
_HARD_ROWS = Stop(
    "infeasible",
    "No decision is feasible for every scenario, even without the chance constraints. Loosen the "
    "other constraints, or name them in smc.chance too.",
)
_UNCHECKED = (
    "The run ended before this decision was checked, so it may miss its probabilities. "
    "smc.evaluate(model) measures them, and the expected objective."
)
_UNATTAINED = "This decision is not shown to attain its probabilities."


def open_gap(run: ChanceRun, verdict: Verdict) -> Stop:
    """The end for an attained plan whose gap will not close."""
    near_zero = abs(run.units.objective(verdict.objective.mean)) <= run.units.amount(verdict.gap)
    if near_zero and np.isfinite(verdict.gap) and not run.options.accuracy.abs_tol:
        return Stop("feasible", ZERO_OBJECTIVE)
    return OPEN_GAP


def sampled_answer(run: ChanceRun, judge: Judge, stop: Stop, rates: Floats | None) -> Answer:
    """Report the latest verdict, or else the best plan with no claim attached.

    ``rates`` is the cost of a whole unit of each probability.
    """
    answer, verdict, units = _bare(run, stop), judge.latest, run.units
    if stop.termination in ("infeasible", "unbounded"):
        return answer
    if verdict is None or verdict.objective.offenders:
        plan = run.start if run.incumbent is None else run.incumbent
        figures = replace(answer.figures, notes=(_UNCHECKED,))
        return replace(answer, decision=units.decision(plan), figures=figures)
    answer = with_verdict(run, judge, answer, verdict)
    if not verdict.attained:
        notes = (*answer.figures.notes, _UNATTAINED)
        return replace(answer, figures=replace(answer.figures, notes=notes))
    return answer if rates is None else replace(answer, chance_prices=_prices(run, POINT * rates))


def with_verdict(run: ChanceRun, judge: Judge, answer: Answer, verdict: Verdict) -> Answer:
    """Add a plan, and what has been shown of it."""
    figures, units = judge.figures_of(verdict.objective, verdict.chances), run.units
    return replace(
        answer,
        decision=units.decision(verdict.decision),
        figures=replace(figures, notes=(*figures.notes, *verdict.notes)),
        gap=units.amount(verdict.gap),
        tolerance=units.amount(run.tolerance(verdict.objective.mean)),
    )


def exact_answer(run: ChanceRun, found: ExactPlan, scenarios: int) -> Answer:
    """Report a solve over all scenarios."""
    if found.decision is None:
        return _bare(run, _UNBOUNDED if found.status == status.UNBOUNDED else _no_plan(run, found))
    units, confidence = run.units, run.options.accuracy.confidence
    gap, tolerance = max(found.value - found.bound, 0.0), run.tolerance(found.value)
    closed = gap <= tolerance + 1e-9 * (1 + abs(found.value))
    stop = OPTIMAL if closed else as_stop(found.stop) if found.stop else OPEN_GAP
    run.record(scenarios, found.value, gap=units.amount(gap))
    figures = Figures(
        Estimate(units.objective(found.value), 0.0, confidence),
        True,
        scenarios,
        scenarios,
        0.0,
        0.0,
        found.notes,
        chances=tuple(Estimate(chance, 0.0, confidence) for chance in found.chances),
    )
    return replace(
        _bare(run, stop),
        decision=units.decision(found.decision),
        figures=figures,
        gap=units.amount(min(gap, tolerance) if closed else gap),
        tolerance=units.amount(tolerance),
        chance_prices=_prices(run, np.array(found.prices)),
    )


def _no_plan(run: ChanceRun, found: ExactPlan) -> Stop:
    if found.reachable is None:
        return _HARD_ROWS
    k, most = found.reachable
    requirement, beside = run.problem.requirements[k], " beside the earlier ones" * (k > 0)
    reached = "" if np.isnan(most) else f" The most that can be reached is {most:.6g}."
    return Stop(
        "infeasible",
        f"No decision meets '{requirement.name}' with probability {requirement.probability:g}"
        f"{beside}.{reached} {CURE}",
    )


def _prices(run: ChanceRun, costs: Floats) -> tuple[float, ...]:
    return tuple(run.units.sense * run.units.amount(cost) + 0.0 for cost in costs)


def _bare(run: ChanceRun, stop: Stop) -> Answer:
    return replace(undecided(stop, run.options, run.scenario_solves), history=tuple(run.history))
