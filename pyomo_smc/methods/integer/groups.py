"""A bound from letting each group of draws choose a decision of its own.

The groups pay different prices for the first stage, which add up to its cost, so the sum of their
optima is a bound (Caroe and Schultz, 1999). The prices are those at which every group would agree
with the others if there were no integers.
"""

from contextlib import closing
from dataclasses import replace
from functools import partial

import numpy as np

from pyomo_smc.arrays import Floats, Ints
from pyomo_smc.lp.highs.native import UNAIDED
from pyomo_smc.lp.linear_program import LinearProgram
from pyomo_smc.lp.quadratic.solver import solver_of
from pyomo_smc.lp.status import INFEASIBLE, OPTIMAL
from pyomo_smc.methods.integer.bracket import Bracket
from pyomo_smc.recourse.engine import Engine
from pyomo_smc.recourse.extensive_form import extensive_form
from pyomo_smc.run.feasibility.region import tidy
from pyomo_smc.runtime.clock import Clock
from pyomo_smc.sampling.design import Design
from pyomo_smc.sampling.sample import Chunk, Sample

# At the full prices a group may gain without limit along a direction that is all but flat.
_DAMPING = 0.9
_TRIED = 4


def bound_by_groups(bracket: Bracket, centre: Floats, count: int) -> None:
    """Solve ``count`` groups and try their decisions. ``centre`` is the relaxation's optimum."""
    run, sample = bracket.run, bracket.sample
    values, weights, rows = sample.stacked(run.design)
    weights = weights / weights.sum(axis=1, keepdims=True)
    stage = run.region.stage
    shares = np.bincount(np.arange(sample.size) % count, weights[rows].mean(axis=0)).astype(float)
    # Early rounds need not be much sharper than the bracket that they are to narrow.
    slack = max(0.3 * bracket.enough, 0.05 * bracket.gap if np.isfinite(bracket.gap) else 0.0)
    groups = [_Group(values[:, g::count], weights[:, g::count], rows) for g in range(count)]
    tasks = (
        partial(_solve, group, replace(stage, cost=cost), sample.size, slack / count)
        for group, cost in zip(groups, _prices(bracket, centre, shares), strict=True)
    )
    bounds, plans = [], []
    with closing(run.oracle.workers.run(tasks)) as results:
        for group, (bound, plan) in zip(groups, results, strict=True):
            run.oracle.spend(group.size)
            if bound == np.inf:
                bracket.bound(bound)
                return
            bounds.append(bound)
            plans += [] if plan is None else [plan]
    bracket.bound(sum(bounds))
    if plans and not bracket.closed:
        _try(bracket, np.array(plans))


def _prices(bracket: Bracket, centre: Floats, shares: Floats) -> Floats:
    """Return a row of first-stage costs for each group."""
    run = bracket.run
    outcome = run.oracle.relaxed().outcome(centre, bracket.sample, len(shares))
    slopes = np.zeros((len(shares), 1)) if outcome.offenders else outcome.slopes.toarray()
    transfers = np.outer(shares, slopes.sum(axis=0)) - slopes
    prices: Floats = np.outer(shares, run.first.cost) + _DAMPING * transfers
    return prices


def _try(bracket: Bracket, plans: Floats) -> None:
    """Price the most central plans, and blends of all that lean either way."""
    middle, region = np.median(plans, axis=0), bracket.run.region
    for k in np.argsort(np.abs(plans - middle).sum(axis=1), kind="stable")[:_TRIED]:
        bracket.price(plans[k])
    for blend in np.quantile(plans, [0.5, 0.75, 1.0, 0.25, 0.0], axis=0):
        if not bracket.closed:
            bracket.price(region.nearest(blend))


class _Group(Sample):
    """Some of a sample's draws, with the probabilities that they have in the whole."""

    def __init__(self, values: Floats, weights: Floats, weight_row: Ints) -> None:
        self._chunk = Chunk(0, values, weights, weight_row)
        self.size = self._chunk.size

    def starts(self, design: Design) -> range:
        return range(0, self.size, self.size)

    def chunk(self, design: Design, start: int) -> Chunk:
        return self._chunk


def _solve(
    group: _Group, stage: LinearProgram, scale: int, slack: float, engine: Engine, clock: Clock
) -> tuple[float, Floats | None]:
    """Return a bound on a group's optimum, and its decision if it has one."""
    form = extensive_form(engine.design, stage, group, total=1.0)
    solver = solver_of(form.costs_times(scale), clock, **UNAIDED)
    solver.set_gap(scale * slack, 0.0 if slack else 1e-4)
    if (status := solver.solve()) != OPTIMAL:
        return np.inf if status == INFEASIBLE else -np.inf, None
    return solver.bound / scale, tidy(stage, solver.primal[: stage.columns])
