"""Improving a decision by keeping each draw's integers, and choosing all else again."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.lp.quadratic.solver import solver_of
from pyomo_smc.lp.status import OPTIMAL
from pyomo_smc.methods.integer.bracket import Bracket
from pyomo_smc.recourse.engine import Engine
from pyomo_smc.recourse.extensive_form import extensive_form, form_size
from pyomo_smc.run.feasibility.region import tidy
from pyomo_smc.runtime.clock import Clock
from pyomo_smc.runtime.joining import Columns
from pyomo_smc.sampling.sample import Sample

_LARGEST_FORM = 400_000
_ROUNDS, _HAIR = 4, 1e-6


def polish(bracket: Bracket) -> None:
    """Take the decision to the edge of the step in the cost that it is on, and go on from there."""
    run, sample = bracket.run, bracket.sample
    if np.isinf(bracket.value) or form_size(run.design, sample) > _LARGEST_FORM:
        return
    form = extensive_form(run.design, run.region.stage, sample).costs_times(sample.size)
    n = run.first.columns
    kept = n + np.flatnonzero(form.integer[n:])
    for _ in range(_ROUNDS):
        before, lower, upper = bracket.value, form.lower.copy(), form.upper.copy()
        lower[kept] = upper[kept] = np.round(whole_point(bracket)[kept])
        if np.isnan(lower).any():
            return
        integer = form.integer & (np.arange(form.columns) < n)
        solver = solver_of(replace(form, lower=lower, upper=upper, integer=integer), run.clock)
        solver.set_gap(0.1 * bracket.enough * sample.size)
        if solver.solve() != OPTIMAL:
            return
        decision = tidy(run.first, solver.primal[:n])
        # A search can creep over a step's edge by what the draws' solver overlooks. The edge itself
        # is then a hair dearer, and is what is wanted.
        if (value := run.cost_of(decision, sample)) <= before + _HAIR * (1 + abs(before)):
            bracket.decision, bracket.value = decision, value
        if before - bracket.value <= 0.1 * bracket.enough:
            return


def whole_point(bracket: Bracket) -> Floats:
    """Return the decision and every draw's response to it, in the extensive form's order.

    A draw that rounding errors leave without a response has NaN.
    """
    work = partial(_respond, bracket.decision)
    [found] = bracket.run.oracle.summaries(work, [bracket.sample])
    return np.append(bracket.decision, found.values)


@dataclass(frozen=True)
class _Responses(Columns):
    values: Floats


def _respond(
    decision: Floats, sample: Sample, start: int, engine: Engine, clock: Clock
) -> _Responses:
    design = engine.design
    chunk = sample.chunk(design, start)
    owner, leading = design.blocks.columns.owner, start + np.arange(chunk.size)[:, None] == 0
    weighed = chunk.weights[chunk.weight_row[owner]].T > 0
    weighed = np.where(design.certain_squares[owner], leading, weighed)
    return _Responses(engine.solve(decision, chunk, 0, clock, responses=True).primals[weighed])
