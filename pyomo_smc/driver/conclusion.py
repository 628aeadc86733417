"""The answer of a run, however it ended."""

from dataclasses import replace

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.certificate.interval import Interval
from pyomo_smc.certificate.judge import Verdict
from pyomo_smc.driver.answer import Answer, Figures
from pyomo_smc.driver.rules import OPTIMAL
from pyomo_smc.lp.linear_program import LinearProgram
from pyomo_smc.options.declarations import Options
from pyomo_smc.run.feasibility.cuts import FeasibilityCut
from pyomo_smc.run.feasibility.region import nearest
from pyomo_smc.run.state import Run
from pyomo_smc.runtime.clock import Clock, Stop
from pyomo_smc.sampling.estimate import Estimate

_UNCHECKED = (
    "The run ended before this decision was checked, so the second stage may have no solution "
    "for some outcomes. smc.evaluate(model) measures that, and the expected objective."
)
# Seconds for moving a last-resort decision inside the constraints, once the run is over.
_GRACE = 0.2


def conclusion(
    run: Run, options: Options, stop: Stop, verdict: Verdict | None, notes: list[str]
) -> Answer:
    """Report the latest verdict, or else the best decision with no claim attached."""
    units, region = run.units, run.region
    answer = undecided(stop, options.changed(exact=run.exact), run.scenario_solves)
    answer = replace(answer, history=tuple(run.history))
    if stop.termination in ("infeasible", "unbounded"):
        return answer
    if verdict is not None and (stop is OPTIMAL or not region.excludes(verdict.decision)):
        return replace(
            answer,
            decision=units.decision(verdict.decision),
            figures=figures_of(run, verdict.interval, notes),
            gap=units.amount(verdict.gap),
            tolerance=units.amount(run.tolerance(verdict.interval.mean)),
        )
    best = run.start if run.incumbent is None else run.incumbent
    decision = last_resort(run.first, region.cuts, best) if region.excludes(best) else best
    if decision is None:
        return answer
    if run.exact and decision is run.incumbent:
        return replace(answer, decision=units.decision(decision))
    return unchecked(answer, units.decision(decision))


def undecided(stop: Stop, options: Options, scenario_solves: int = 0) -> Answer:
    """Report a run that has no decision."""
    nothing = no_figures(options, scenario_solves)
    return Answer(stop.termination, stop.message, None, nothing, np.inf, np.nan, options.method)


def figures_of(run: Run, interval: Interval, notes: list[str]) -> Figures:
    """Report an interval."""
    units, laws = run.units, run.design.distribution
    if not run.exact and np.isfinite(interval.mean) and laws.opaque:
        notes = [
            *notes,
            f"A Simulator's rare outcomes are not known to the solver. One that is rarer than "
            f"about 1 in {1 / interval.infeasible_bound:,.0f} may have been missed, and its cost "
            "is then in none of these figures.",
        ]
    estimate, *parts = (
        Estimate(units.objective(mean), units.amount(width), run.accuracy.confidence)
        for mean, width in ((interval.mean, interval.half_width), *interval.parts)
    )
    fractions = interval.infeasible_fraction, interval.infeasible_bound
    return Figures(
        estimate, run.exact, interval.draws, run.scenario_solves, *fractions, tuple(notes), *parts
    )


def no_figures(options: Options, scenario_solves: int, *notes: str) -> Figures:
    """Report that nothing is known."""
    estimate = Estimate(np.nan, np.inf, options.accuracy.confidence)
    return Figures(estimate, bool(options.sampling.exact), 0, scenario_solves, np.nan, 1.0, notes)


def unchecked(answer: Answer, decision: Floats) -> Answer:
    """Add a decision of which nothing has been shown."""
    return replace(answer, decision=decision, figures=replace(answer.figures, notes=(_UNCHECKED,)))


def last_resort(first: LinearProgram, cuts: list[FeasibilityCut], point: Floats) -> Floats | None:
    """The nearest decision that is not known to be infeasible, if one is found at once."""
    try:
        return nearest(first, cuts, point, Clock(_GRACE))
    except Stop:
        return None
