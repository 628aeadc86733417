"""How much more one plan costs than another, on common draws."""

from dataclasses import dataclass

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.certificate.evaluators.recourse import (
    REPLICATES,
    RecourseEvaluator,
    summarise,
    unbiased,
)
from pyomo_smc.options.declarations import USUAL_REL_TOL
from pyomo_smc.powers_of_two import power_of_two
from pyomo_smc.run.state import Run
from pyomo_smc.sampling.replicates import Looks, Summary
from pyomo_smc.sampling.sample import LEAST_TILTED

Plan = tuple[Run, Floats]
"""A decision in the scaled units of the run that prices it."""


@dataclass(frozen=True)
class Difference:
    """A difference of expected costs in the user's units; NaN if nothing is known.

    It is infinite if a plan has no second stage for some draws.
    """

    mean: float = np.nan
    margin: float = np.inf
    notes: tuple[str, ...] = ()


def difference(dearer: Plan, cheaper: Plan, goal: float, error_rate: float) -> Difference:
    """Measure to within ``goal``, as far as the budget allows, and miss with chance ``error_rate``.

    The runs must have the same options and chunk size. The first makes the draws.
    """
    run, plans = dearer[0], (dearer, cheaper)
    if run.exact:
        a, b = (own.oracle.outcome(x, own.sample(0), 0) for own, x in plans)
        excess = run.units.amount(a.value) - cheaper[0].units.amount(b.value)
        return Difference(excess, 0.0)
    evaluator = RecourseEvaluator(run)
    for own, decision in plans:
        if own is run:
            evaluator.search(decision)
    if run.sampling.samples is not None:
        return _look(plans, power_of_two(run.sampling.samples / REPLICATES), error_rate)
    looks, size = Looks(1 - error_rate), run.least_size
    # A goal that is relative to an objective of zero could never be met.
    share = run.accuracy.rel_tol or (0.0 if run.accuracy.abs_tol else USUAL_REL_TOL)
    while True:
        found = _look(plans, size, looks.take())
        if np.isinf(found.mean) or found.margin <= max(goal, share * abs(found.mean)):
            return found
        size *= 4 if found.margin > 2 * goal else 2
        if run.scenario_solves + 2 * REPLICATES * size > run.max_samples:
            return Difference(found.mean, found.margin, notes=(run.out_of_draws().message,))


def _look(plans: tuple[Plan, Plan], size: int, error_rate: float) -> Difference:
    (run, decision), (other, rival) = plans
    samples = run.replicates(size, REPLICATES, tilted=size >= LEAST_TILTED)
    outcomes = [list(own.oracle.outcomes(x, samples, 0)) for own, x in plans]
    a, b = (
        own.units.cost * unbiased(seen)[0] for (own, _), seen in zip(plans, outcomes, strict=True)
    )
    if np.isinf(a).any() or np.isinf(b).any():
        return Difference(np.inf if np.isinf(a).any() else -np.inf, 0.0)
    excess = Summary.of(a - b)
    margin, noise = excess.margin(error_rate / 2), run.noise(decision, a.mean() / run.units.cost)
    if margin <= run.units.amount(noise) and not (run is other and np.array_equal(decision, rival)):
        # Differences that never vary say nothing of a rare draw, so each cost gets its own margin.
        margin = sum(
            own.units.amount(summarise(own, x, samples, seen, error_rate / 2).half_width)
            for (own, x), seen in zip(plans, outcomes, strict=True)
        )
    return Difference(excess.mean, float(margin))
