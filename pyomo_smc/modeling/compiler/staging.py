"""From a whole-horizon program and its timeline to a ``Horizon``."""

from collections.abc import Sequence
from itertools import compress
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_smc.arrays import Bools
from pyomo_smc.errors import ModelError
from pyomo_smc.laws.distribution import Distribution
from pyomo_smc.listing import listed
from pyomo_smc.lp.parametric import Kind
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
            f"smc.stage(period, m.{lost[0].name})."
        )
    column_stage = np.full(program.second.columns, -1)
    column_stage[: len(variables)] = [timeline.stage(var) for var in variables]
    periodless = column_stage < 0
    periodless[len(variables) :] = False
    if periodless.any():
        _require_bookkeeping(program, periodless, variables)
    periods = tuple(map(str, timeline.periods))
    return Horizon(program, distribution, periods, column_stage, entry_stage)


def _require_bookkeeping(program: Program, periodless: Bools, variables: Sequence[Any]) -> None:
    lp, slots = program.second, program.slots
    plain = periodless & ~lp.integer
    plain[slots.column[slots.column >= 0]] = False
    deciding = periodless & ~_defined(program, plain)
    if lost := list(compress(variables, deciding)):
        raise ModelError(
            f"Var {_names(lost)} has no period, and a guess could let it see the future. Say when "
            f"it is chosen: {_INDEX}, or call smc.stage(period, m.{lost[0].name}), or list it in "
            "smc.first_stage if it comes before everything."
        )
    bounded = periodless & (np.isfinite(lp.lower) | np.isfinite(lp.upper))
    if lost := list(compress(variables, bounded)):
        raise ModelError(
            f"Var {_names(lost)} has no period. It only adds up other Vars, so it needs none if "
            "you take away its bounds and its domain. If they matter, put it in the last period "
            f"that it covers, with smc.stage(period, m.{lost[0].name})."
        )


def _defined(program: Program, candidates: Bools) -> Bools:
    """Find the columns that one equality defines, and only the equalities of others such use."""
    lp, slots = program.second, program.slots
    equality = lp.row_lower == lp.row_upper
    sides = np.flatnonzero(slots.kind <= Kind.ROW_UPPER)
    equality[slots.row[sides]] = program.twin_slots[sides] != sides
    columns = np.flatnonzero(candidates)
    uses = sparse.csr_array(lp.matrix[:, columns] != 0)
    rows_of = [set(rows) for rows in uses.T.tolil().rows]
    defined = np.zeros(lp.columns, dtype=bool)
    waiting = list(range(len(columns)))
    while waiting:
        at = waiting.pop()
        if len(rows_of[at]) == 1 and equality[row := next(iter(rows_of[at]))]:
            defined[columns[at]] = True
            for other in uses.indices[uses.indptr[row] : uses.indptr[row + 1]].tolist():
                rows_of[other].remove(row)
                waiting.append(other)
    return defined


def _names(entries: Sequence[Any]) -> str:
    """Name one entry of each component."""
    firsts = {id(entry.parent_component()): entry for entry in reversed(entries)}
    return listed(
        repr(entry.name) for entry in entries if firsts[id(entry.parent_component())] is entry
    )
