"""The answer of a run, however it ended."""

from dataclasses import replace

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.inference.answer import Answer
from pyomo_smc.inference.certificate.judge import Verdict
from pyomo_smc.inference.setup import figures_of, no_figures
from pyomo_smc.lp.linear_program import LinearProgram
from pyomo_smc.run.feasibility.cuts import FeasibilityCut
from pyomo_smc.run.feasibility.region import nearest
from pyomo_smc.run.state import Run
from pyomo_smc.runtime.clock import Clock, Stop

OPTIMAL = Stop("optimal", "The interval and the gap are both within the tolerance.")
_UNCHECKED = (
    "The run ended before this decision was checked, so the second stage may have no solution "
    "for some outcomes. smc.evaluate(model) measures that, and the expected objective."
)
# Seconds for moving a last-resort decision inside the constraints, once the run is over.
_GRACE = 0.2


def conclusion(run: Run, stop: Stop, verdict: Verdict | None, notes: list[str]) -> Answer:
    """Report the latest verdict, or else the best decision with no claim attached."""
    units, region = run.units, run.region
    answer = replace(
        undecided(stop, run.accuracy.confidence, run.exact, run.scenario_solves),
        history=tuple(run.history),
    )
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


def undecided(stop: Stop, confidence: float, exact: bool, scenario_solves: int = 0) -> Answer:
    """Report a run that has no decision."""
    nothing = no_figures(confidence, exact, scenario_solves)
    return Answer(stop.termination, stop.message, None, nothing, np.inf, np.nan)


def unchecked(answer: Answer, decision: Floats) -> Answer:
    """Add a decision of which nothing has been shown."""
    return replace(answer, decision=decision, figures=replace(answer.figures, notes=(_UNCHECKED,)))


def last_resort(first: LinearProgram, cuts: list[FeasibilityCut], point: Floats) -> Floats | None:
    """The nearest decision that is not known to be infeasible, if one is found at once."""
    try:
        return nearest(first, cuts, point, Clock(_GRACE))
    except Stop:
        return None
