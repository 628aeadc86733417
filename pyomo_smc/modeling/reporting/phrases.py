"""Figures and findings in the words that every printed result shares."""

import math
from decimal import ROUND_CEILING, Decimal

from pyomo_smc.driver.answer import Figures
from pyomo_smc.problem.risk import CVaR
from pyomo_smc.sampling.estimate import Estimate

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


def expectation(name: str, figures: Figures) -> str:
    """State the expected objective, as a sentence without its full stop."""
    return f"Expected {name} {amount(figures.expected or figures.objective, figures.exact)}"


def headline(name: str, figures: Figures, risk: CVaR | None) -> str:
    """State what is optimised, as a sentence without its full stop."""
    if risk is None:
        return expectation(name, figures)
    return f"Risk-adjusted {name} {amount(figures.objective, figures.exact)}"


def risk_parts(name: str, figures: Figures, risk: CVaR | None) -> list[str]:
    """Say what a risk-adjusted objective is, and give its mean and its CVaR apart."""
    if risk is None:
        return []
    lines = [f"The risk-adjusted figure is {blend(risk)}."]
    if figures.cvar is not None:
        lines += [
            f"{expectation(name, figures)}.",
            f"Mean {name} in the {worst(risk)} (CVaR) {amount(figures.cvar, figures.exact)}.",
        ]
    elif figures.expected is not None:
        lines.append(f"{expectation(name, figures)}.")
    return lines


def worst(risk: CVaR) -> str:
    """Name the share of outcomes that a CVaR averages."""
    return f"worst {100 * (1 - risk.alpha):.6g}%"


def blend(risk: CVaR) -> str:
    """Say how a risk measure weighs the outcomes."""
    tail = f"the mean of the {worst(risk)} of outcomes"
    if risk.weight != 1:
        tail = f"{1 - risk.weight:.6g} x the mean + {risk.weight:.6g} x {tail}"
    return f"{tail}, nested period by period" if risk.nested else tail


def amount(estimate: Estimate, exact: bool) -> str:
    """Write an estimate with its accuracy, to follow the name of what it estimates."""
    if math.isnan(estimate.mean):
        return "is not known"
    if math.isinf(estimate.mean):
        return f"is {'infinite' if estimate.mean > 0 else 'minus infinity'}"
    if math.isinf(estimate.half_width):
        return f"about {figure(estimate.mean, 6)}, with no confidence interval"
    if exact:
        return f"{figure(estimate.mean, _MOST_DIGITS)} (exact)"
    return (
        f"{figure(estimate.mean, known_digits(estimate))} "
        f"+/- {limit(estimate.half_width)} ({percent(estimate.confidence)} confidence)"
    )


def objective_rows(name: str, figures: Figures, risk: CVaR | None) -> list[tuple[str, str]]:
    """Give the objective, and its parts under a risk measure, as the rows of a table."""
    parts = [(f"Expected {name}", figures.expected if risk else figures.objective)]
    if risk:
        parts.insert(0, (f"Risk-adjusted {name}: {blend(risk)}", figures.objective))
        parts.append((f"Mean {name} in the {worst(risk)} (CVaR)", figures.cvar))
    return [
        (label, amount(estimate, figures.exact).removeprefix("is "))
        for label, estimate in parts
        if estimate is not None
    ]


def feasibility(figures: Figures, policy: bool = False) -> list[str]:
    """Say how often the second stage or a policy fails, unless that is known to be never."""
    fraction, bound = figures.infeasible_fraction, figures.infeasible_bound
    failing = "The policy meets a dead end" if policy else "The second stage has no solution"
    share = f"{failing} in {figure(100 * fraction, 3)}% of"
    if figures.exact:
        return [f"{share} outcomes."] if fraction > 0 else []
    if not figures.draws or not bound > 0:
        return []
    draws = counted(figures.draws, "fresh path" if policy else "fresh draw")
    seen = f"{share} {draws}" if fraction > 0 else f"None of {draws} was infeasible"
    return [
        f"{seen}; at {percent(figures.objective.confidence)} confidence, at most "
        f"{limit(100 * bound)}% of all outcomes are infeasible."
    ]


def percent(share: float) -> str:
    """Write a probability in full."""
    return f"{100 * share:.10g}%"


def known_digits(estimate: Estimate) -> int:
    """Count the mean's digits down to the second digit of the half-width."""
    if estimate.mean == 0 or estimate.half_width == 0:
        return _MOST_DIGITS
    lead = math.floor(math.log10(abs(estimate.mean))) - math.floor(math.log10(estimate.half_width))
    return min(max(lead + 2, 1), 15)
