"""From a whole-horizon program and its timeline to a ``Horizon``."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from pyomo_smc.arrays import Bools
from pyomo_smc.errors import ModelError
from pyomo_smc.laws.distribution import Distribution
from pyomo_smc.listing import listed
from pyomo_smc.modeling.compiler.bookkeeping import binding, definitions
from pyomo_smc.modeling.compiler.timeline import Timeline
from pyomo_smc.multistage.horizon import Horizon
from pyomo_smc.problem.program import Program

_INDEX = "index it by the Set of periods, or by a Set declared within= that"


def read_horizon(
    program: Program,
    distribution: Distribution,
    timeline: Timeline,
    variables: Sequence[Any],
    params: Sequence[Any],
) -> Horizon:
    """Give each column and random entry its stage, and refuse those that need one and have none."""
    entry_stage = np.array([timeline.stage(param) for param in params], dtype=np.int64)
    if lost := list(compress(params, entry_stage < 0)):
        raise ModelError(
            f"Random Param {_names(lost)} has no period. Say when it is seen: {_INDEX}, or call "
            f"smc.stage(period, ...)."
        )
    column_stage = np.full(program.second.columns, -1)
    column_stage[: len(variables)] = [timeline.stage(var) for var in variables]
    periodless = column_stage < 0
    periodless[len(variables) :] = False
    if periodless.any():
        program = _with_free_sums(program, distribution, periodless, variables)
    periods = tuple(map(str, timeline.periods))
    return Horizon(program, distribution, periods, column_stage, entry_stage)


def _with_free_sums(
    program: Program, laws: Distribution, periodless: Bools, variables: Sequence[Any]
) -> Program:
    """Refuse a column without a period unless it only adds up others, and drop its idle bounds."""
    defined = definitions(program, periodless)
    if lost := [variables[at] for at in np.flatnonzero(periodless).tolist() if at not in defined]:
        raise ModelError(
            f"Var {_names(lost)} has no period, and a guess could let it see the future. Say when "
            f"it is chosen: {_INDEX}, or call smc.stage(period, ...), or list it in "
            "smc.first_stage if it comes before everything."
        )
    if lost := list(compress(variables, binding(program, laws, defined))):
        raise ModelError(
            f"Var {_names(lost)} has no period. It only adds up other Vars, so it needs none if "
            "you take away its bounds and its domain. If they matter, put it in the last period "
            f"that it covers, with smc.stage(period, ...)."
        )
    lp = program.second
    lower, upper = np.where(periodless, -np.inf, lp.lower), np.where(periodless, np.inf, lp.upper)
    return replace(program, second=replace(lp, lower=lower, upper=upper))


def _names(entries: Sequence[Any]) -> str:
    """Name one entry of each component."""
    firsts = {id(entry.parent_component()): entry for entry in reversed(entries)}
    return listed(
        repr(entry.name) for entry in entries if firsts[id(entry.parent_component())] is entry
    )
