"""What chance constraints change in a solve: its figures and its second stage."""

import math
from dataclasses import replace

from pyomo_smc.arrays import Floats
from pyomo_smc.driver.answer import Answer, Figures
from pyomo_smc.modeling.compiler.compiled import Compiled
from pyomo_smc.problem.loosening import loosened
from pyomo_smc.recourse.response import best_response
from pyomo_smc.runtime.clock import Clock
from pyomo_smc.sampling.estimate import Estimate

# Probabilities that add up to a required one may fall short of it by this much.
_ROUNDING = 1e-12


def figures_by_call(compiled: Compiled, figures: Figures) -> Figures:
    """Give an Estimate for each call. With probability 1, it is that of all the ordinary rows."""
    confidence, fraction = figures.objective.confidence, figures.infeasible_fraction
    unknown = Estimate(math.nan, math.inf, confidence)
    always = Estimate(1 - fraction, figures.infeasible_bound - fraction, confidence)
    found, chances = iter(figures.chances), []
    for chance in compiled.chances:
        estimate = next(found, unknown) if chance.probability < 1 else always
        if math.isnan(estimate.mean):
            estimate = unknown
        elif not estimate.half_width and abs(estimate.mean - chance.probability) <= _ROUNDING:
            estimate = replace(estimate, mean=chance.probability)
        chances.append(estimate)
    return replace(figures, chances=tuple(chances))


def answer_by_call(compiled: Compiled, answer: Answer) -> Answer:
    """Give an Estimate and a price for each call, which are NaN where nothing is known."""
    found = iter(answer.chance_prices)
    prices = (next(found, math.nan) if c.probability < 1 else math.nan for c in compiled.chances)
    return replace(
        answer, figures=figures_by_call(compiled, answer.figures), chance_prices=tuple(prices)
    )


def response_to(compiled: Compiled, decision: Floats, time_limit: float | None) -> Floats | None:
    """Return the best second stage at the Params' current values.

    It meets a service level if it can. Chance rows on the first stage alone do not concern it.
    """
    program, draw, clock = compiled.program, compiled.current_draw(), Clock(time_limit)
    plain = [requirement for requirement in compiled.requirements if not requirement.service]
    response = best_response(loosened(program, plain), decision, draw, time_limit)
    if response is None and len(plain) < len(compiled.requirements):
        left = None if time_limit is None else max(time_limit - clock.elapsed, 0.0)
        response = best_response(loosened(program, compiled.requirements), decision, draw, left)
    return None if response is None else response[: program.second.columns]
