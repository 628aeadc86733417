"""Chance constraints and the probabilities that a plan attains, in words."""

import math
from collections.abc import Sequence
from dataclasses import replace

from pyomo_smc.driver.answer import Answer, Figures
from pyomo_smc.modeling.compiler.compiled import Compiled
from pyomo_smc.modeling.reporting.phrases import counted, figure, known_digits, limit, percent
from pyomo_smc.problem.requirement import Requirement
from pyomo_smc.sampling.estimate import Estimate

_POINT = 0.01
_MOST_CALLS = 12


def demanded(chances: Sequence[Requirement]) -> list[str]:
    """Say what each call asks for."""
    lines = []
    for chance in chances[:_MOST_CALLS]:
        rows = counted(len(chance.rows), "row") + (" together" if len(chance.rows) > 1 else "")
        if chance.probability == 1:
            lines.append(f"{chance.name}: {rows}, always")
        else:
            service = "; a service level, met in each draw that allows it" * chance.service
            level = percent(chance.probability)
            lines.append(f"{chance.name}: {rows}, with probability at least {level}{service}")
    return lines + [f"... and {len(chances) - _MOST_CALLS:,} more"] * (len(chances) > _MOST_CALLS)


def has_fixed_objective(compiled: Compiled) -> bool:
    """Tell whether chance constraints are all that is random about a model."""
    return bool(compiled.requirements) and not compiled.program.second.columns


def for_objective(compiled: Compiled, figures: Figures) -> Figures:
    """Return the figures to word the objective from, which is exact if no draw moves it."""
    return replace(figures, exact=True) if has_fixed_objective(compiled) else figures


def attained(chances: Sequence[Requirement], estimates: Sequence[Estimate]) -> list[str]:
    """Say how often each requirement holds. Of many, those with the least to spare are shown."""
    pairs = [pair for pair in zip(chances, estimates, strict=True) if pair[0].probability < 1]
    tightest = sorted(range(len(pairs)), key=lambda at: pairs[at][1].low - pairs[at][0].probability)
    lines = [_attained(*pairs[at]) for at in sorted(tightest[:_MOST_CALLS])]
    if rest := len(pairs) - len(lines):
        lines.append(f"The other {rest:,} have at least as much to spare: see .chances.")
    return lines


def _attained(chance: Requirement, estimate: Estimate) -> str:
    name, asked = f"'{chance.name}'", percent(chance.probability)
    if math.isnan(estimate.mean):
        return f"How often {name} holds is not known; {asked} is required."
    if math.isinf(estimate.half_width):
        share = f"about {figure(100 * estimate.mean, 4)}% of outcomes, with no confidence interval"
    elif estimate.half_width:
        share = (
            f"{figure(100 * estimate.mean, known_digits(estimate))}% +/- "
            f"{limit(100 * estimate.half_width)}% of outcomes "
            f"({percent(estimate.confidence)} confidence)"
        )
    else:
        share = f"{percent(estimate.mean)} of outcomes (exact)"
    if estimate.low >= chance.probability:
        standing = "which meets"
    elif estimate.high < chance.probability:
        standing = "which falls short of"
    else:
        standing = "which may or may not meet"
    return f"{name} holds in {share}, {standing} the required {asked}."


def priced(compiled: Compiled, answer: Answer) -> list[str]:
    """Say what more reliability would cost. Of many requirements, the dearest are shown."""
    known = [
        (chance, price)
        for chance, price in zip(compiled.chances, answer.chance_prices, strict=True)
        if math.isfinite(price)
    ]
    dearest = sorted(range(len(known)), key=lambda at: -abs(known[at][1]))[:_MOST_CALLS]
    name = compiled.objective.name
    return [_priced(*known[at], name, answer.figures.exact) for at in sorted(dearest)]


def _priced(chance: Requirement, price: float, objective: str, exact: bool) -> str:
    # A sampled price is a slope, which says little about a step that goes most of the way to 1.
    room = round(1 - chance.probability, 12)
    step = min(_POINT, room if exact else 10 ** math.floor(math.log10(max(room, 1e-12) / 2)))
    asked, higher = percent(chance.probability), percent(chance.probability + step)
    change = price if exact else price * step / _POINT
    if not change:
        effect = f"would not change {objective}"
    else:
        way = "raise" if change > 0 else "lower"
        effect = f"would {way} {objective} by about {figure(float(f'{abs(change):.3g}'), 3)}"
    return f"Requiring {higher} instead of {asked} for '{chance.name}' {effect}."
