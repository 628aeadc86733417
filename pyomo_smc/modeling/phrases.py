"""Figures and findings in the words that every printed result shares."""

import math
from decimal import ROUND_CEILING, Decimal

from pyomo_smc.inference.answer import Appraisal
from pyomo_smc.inference.estimate import Estimate

_MOST_DIGITS = 10


def figure(value: float, digits: int) -> str:
    """Write a number to some significant digits, though with its whole part in full."""
    if math.isfinite(value) and 1 <= abs(value) < 1e15:
        digits = max(digits, len(f"{abs(value):.0f}"))
    return f"{value + 0.0:,.{digits}g}"


def limit(value: float) -> str:
    """Write an upper limit to two digits, rounded up so that it stays true."""
    if not 0 < value < math.inf:
        return figure(value, 2)
    decimal = Decimal(f"{value:.12g}")
    last_place = Decimal(1).scaleb(decimal.adjusted() - 1)
    return figure(float(decimal.quantize(last_place, ROUND_CEILING)), 2)


def counted(count: int, noun: str) -> str:
    """Write a count with its noun."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def expectation(name: str, appraisal: Appraisal) -> str:
    """State the expected objective, as a sentence without its full stop."""
    estimate = appraisal.objective
    if math.isnan(estimate.mean):
        return f"Expected {name} is not known"
    if math.isinf(estimate.mean):
        return f"Expected {name} is {'infinite' if estimate.mean > 0 else 'minus infinity'}"
    if math.isinf(estimate.half_width):
        return f"Expected {name} about {figure(estimate.mean, 6)}, with no confidence interval"
    if appraisal.exact:
        return f"Expected {name} {figure(estimate.mean, _MOST_DIGITS)} (exact)"
    return (
        f"Expected {name} {figure(estimate.mean, _known_digits(estimate))} "
        f"+/- {limit(estimate.half_width)} ({_percent(estimate.confidence)} confidence)"
    )


def feasibility(appraisal: Appraisal) -> list[str]:
    """Say how often the second stage has no solution, unless that is known to be never."""
    fraction, bound = appraisal.infeasible_fraction, appraisal.infeasible_bound
    share = f"The second stage has no solution in {figure(100 * fraction, 3)}% of"
    if appraisal.exact:
        return [f"{share} outcomes."] if fraction > 0 else []
    if not appraisal.draws or not bound > 0:
        return []
    draws = counted(appraisal.draws, "fresh draw")
    seen = f"{share} {draws}" if fraction > 0 else f"None of {draws} was infeasible"
    return [
        f"{seen}; at {_percent(appraisal.objective.confidence)} confidence, at most "
        f"{limit(100 * bound)}% of all outcomes are infeasible."
    ]


def _percent(share: float) -> str:
    return f"{100 * share:.10g}%"


def _known_digits(estimate: Estimate) -> int:
    """Count the mean's digits down to the second digit of the half-width."""
    if estimate.mean == 0 or estimate.half_width == 0:
        return _MOST_DIGITS
    lead = math.floor(math.log10(abs(estimate.mean))) - math.floor(math.log10(estimate.half_width))
    return min(max(lead + 2, 1), 15)
