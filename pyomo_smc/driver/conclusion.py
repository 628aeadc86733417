"""The answer of a run, however it ended."""

from dataclasses import replace

import numpy as np

from pyomo_smc.certificate.certificate import Certificate
from pyomo_smc.driver.answer import Answer, Figures
from pyomo_smc.driver.formulations.base import Formulation
from pyomo_smc.options.declarations import Options
from pyomo_smc.run.endings import OPTIMAL
from pyomo_smc.run.exchange import Attainment, Interval, Solution, Verdict
from pyomo_smc.run.state import Run
from pyomo_smc.runtime.clock import Stop
from pyomo_smc.sampling.estimate import Estimate


def conclusion(
    formulation: Formulation[Solution], certificate: Certificate[Solution], stop: Stop
) -> Answer:
    """Report the best verdict, or else the best solution with no claim attached."""
    run, given = certificate.run, formulation.given is not None
    answer = undecided(stop, formulation.options.changed(exact=run.exact), run.scenario_solves)
    answer = replace(answer, history=tuple(run.history))
    if stop.termination == "unbounded" or (stop.termination == "infeasible" and not given):
        return answer
    if (verdict := _reported(certificate, stop, given)) is None:
        return (
            answer if stop.termination == "infeasible" else formulation.with_fallback(answer, run)
        )
    answer = replace(
        answer,
        figures=figures_of(run, verdict.interval, verdict.attainment),
        gap=run.units.amount(verdict.gap),
        tolerance=run.units.amount(verdict.tolerance),
    ).with_notes(*verdict.candidate.notes, *verdict.bound.notes)
    return formulation.with_solution(answer, run, verdict)


def _reported(
    certificate: Certificate[Solution], stop: Stop, given: bool
) -> Verdict[Solution] | None:
    """An infeasible solution is reported only if it was given, or nothing can repair it."""
    best, failed, evaluator = certificate.best, certificate.failed, certificate.evaluator
    if best and (stop is OPTIMAL or not evaluator.excludes(best.solution)):
        return best
    return failed if failed and (given or certificate.run.problem.graph) else None


def undecided(stop: Stop, options: Options, scenario_solves: int = 0) -> Answer:
    """Report a run that has no decision."""
    nothing = no_figures(options, scenario_solves)
    return Answer(stop.termination, stop.message, None, nothing, np.inf, np.nan, options.method)


def figures_of(run: Run, interval: Interval, attainment: Attainment) -> Figures:
    """Report an interval, and the stochastic constraints' estimates."""
    units, notes = run.units, []
    sampled = not interval.exact and np.isfinite(interval.mean) and interval.infeasible_bound
    if sampled and run.design.distribution.opaque:
        notes.append(
            f"A Simulator's rare outcomes are not known to the solver. One that is rarer than "
            f"about 1 in {1 / interval.infeasible_bound:,.0f} may have been missed, and its cost "
            "is then in none of these figures."
        )
    estimate, *parts = (
        Estimate(units.objective(mean), units.amount(width), run.accuracy.confidence)
        for mean, width in ((interval.mean, interval.half_width), *interval.parts)
    )
    return Figures(
        estimate,
        interval.exact,
        max(interval.draws, attainment.draws),
        run.scenario_solves,
        interval.infeasible_fraction,
        interval.infeasible_bound,
        tuple(notes),
        *parts,
        chances=attainment.estimates,
    )


def no_figures(options: Options, scenario_solves: int, *notes: str) -> Figures:
    """Report that nothing is known."""
    estimate = Estimate(np.nan, np.inf, options.accuracy.confidence)
    return Figures(estimate, bool(options.sampling.exact), 0, scenario_solves, np.nan, 1.0, notes)
