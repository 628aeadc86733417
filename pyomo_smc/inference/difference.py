"""How much more one plan costs than another, on common draws."""

from dataclasses import dataclass

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.inference.interval import REPLICATES, summarise
from pyomo_smc.inference.replicates import Looks, Summary
from pyomo_smc.methods.run import Run
from pyomo_smc.sampling.sample import power_of_two

_USUAL_SHARE = 1e-3

Plan = tuple[Run, Floats]
"""A decision in the scaled units of the run that prices it."""


@dataclass(frozen=True)
class Difference:
    """A difference of expected costs in the user's units; NaN if nothing is known.

    It is infinite if a plan has no second stage in a share ``infeasible`` of the draws.
    """

    mean: float = np.nan
    margin: float = np.inf
    infeasible: float = 0.0
    notes: tuple[str, ...] = ()


def difference(dearer: Plan, cheaper: Plan, goal: float, risk: float) -> Difference:
    """Measure to within ``goal``, as far as the budget allows, and miss with chance ``risk``.

    The runs must have the same settings and chunk size. The first makes the draws.
    """
    run, plans = dearer[0], (dearer, cheaper)
    if run.exact:
        a, b = (own.oracle.outcome(x, own.sample(0), 0) for own, x in plans)
        excess = run.units.amount(a.value) - cheaper[0].units.amount(b.value)
        return Difference(excess, 0.0, float(max(a.infeasible[0], b.infeasible[0])))
    if run.settings.samples is not None:
        return _look(plans, power_of_two(run.settings.samples / REPLICATES), risk)
    looks, size = Looks(1 - risk), run.least_size
    # A goal that is relative to an objective of zero could never be met.
    share = run.settings.rel_tol or (0.0 if run.settings.abs_tol else _USUAL_SHARE)
    while True:
        found = _look(plans, size, looks.take())
        if np.isinf(found.mean) or found.margin <= max(goal, share * abs(found.mean)):
            return found
        size *= 4 if found.margin > 2 * goal else 2
        if run.scenario_solves + 2 * REPLICATES * size > run.max_samples:
            return Difference(found.mean, found.margin, notes=(run.out_of_draws().message,))


def _look(plans: tuple[Plan, Plan], size: int, risk: float) -> Difference:
    (run, decision), (other, rival) = plans
    samples = run.replicates(size, REPLICATES, tilted=size >= 32)
    outcomes = [list(own.oracle.outcomes(x, samples, 0)) for own, x in plans]
    a, b = (
        own.units.cost * np.concatenate([outcome.replicates for outcome in seen])
        for (own, _), seen in zip(plans, outcomes, strict=True)
    )
    if np.isinf(a).any() or np.isinf(b).any():
        shares = [np.concatenate([o.infeasible for o in seen]).mean() for seen in outcomes]
        return Difference(np.inf if np.isinf(a).any() else -np.inf, 0.0, float(max(shares)))
    excess = Summary.of(a - b)
    margin, noise = excess.margin(risk / 2), run.noise(decision, a.mean() / run.units.cost)
    if margin <= run.units.amount(noise) and not (run is other and np.array_equal(decision, rival)):
        # Differences that never vary say nothing of a rare draw, so each cost gets its own margin.
        margin = sum(
            own.units.amount(summarise(own, x, samples, seen, risk / 2).half_width)
            for (own, x), seen in zip(plans, outcomes, strict=True)
        )
    return Difference(excess.mean, float(margin))
