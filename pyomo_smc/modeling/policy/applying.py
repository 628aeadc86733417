"""One period's decision, from the values now in a model and back into it."""

import warnings
from collections.abc import Hashable

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.errors import ModelError, SMCWarning
from pyomo_smc.listing import listed, listing
from pyomo_smc.lp.parametric import INFINITE
from pyomo_smc.lp.pool.records import Solved
from pyomo_smc.lp.status import INFEASIBLE
from pyomo_smc.modeling.annotations.registry import registry_of
from pyomo_smc.modeling.compiler.compiled import Compiled
from pyomo_smc.multistage.engine import Engine
from pyomo_smc.multistage.graph import Graph
from pyomo_smc.multistage.rule import Rule, failing
from pyomo_smc.runtime.blas import single_threaded_blas
from pyomo_smc.runtime.clock import Clock


def apply_rule(compiled: Compiled, graph: Graph, rule: Rule, period: object) -> None:
    """Set the Vars that are chosen in a period, or before the first if that is None."""
    horizon = graph.horizon
    stage = _stage_of(period, compiled.periods)
    draws = _seen(compiled, graph, stage)
    held = np.zeros(horizon.program.second.columns)
    held[: len(compiled.second_vars)] = np.array([v.value for v in compiled.second_vars], float)
    state = _state(compiled, graph, stage, held, draws)
    nodes = np.zeros(1, dtype=np.int64)
    for earlier in graph.stages[: stage + 1]:
        nodes = earlier.locate(draws, nodes)
    node, values = int(nodes[0]), graph.stages[stage].values(draws)
    with single_threaded_blas():
        solved = rule.decide(Engine(graph, 1), stage, node, state, values, Clock(None), full=True)
    _require_solution(solved, graph, rule, stage, node)
    columns = graph.continued(stage, solved.primals, held[None], draws)[0]
    settled = [
        (var, value)
        for var, own, value in zip(compiled.second_vars, graph.column_stages, columns, strict=False)
        if own == stage and not var.fixed
    ]
    if unknown := [var.name for var, value in settled if np.isnan(value)]:
        warnings.warn(
            f"Var {listing(unknown)} is left without a value, since it adds up earlier Vars that "
            "have none. Set them to what was done, or apply the policy to each period in turn.",
            SMCWarning,
            stacklevel=3,
        )
    for var, value in settled:
        var.set_value(None if np.isnan(value) else float(value), skip_validation=True)


def _stage_of(period: object, periods: tuple[Hashable, ...]) -> int:
    if period is None:
        return 0
    if not isinstance(period, Hashable) or period not in periods:
        raise ModelError(
            f"The model has no period {period!r}. Give one of {listed(map(repr, periods), 12)}, or "
            "None for what is chosen before the first."
        )
    return periods.index(period) + 1


def _seen(compiled: Compiled, graph: Graph, stage: int) -> Floats:
    """Return the path so far, as one draw with NaN for what is still to come."""
    horizon, filled = graph.horizon, registry_of(compiled.objective.model()).filled
    # The mean that a solve has filled in is no observation, but an equal number that is set is one.
    held = [(param(exception=False), filled.get(param)) for param in compiled.params]
    draw = np.array([None if own is mean else own for own, mean in held], dtype=np.float64)
    seen = horizon.entry_stage <= stage
    if len(missing := np.flatnonzero(seen & np.isnan(draw))):
        raise ModelError(
            f"Param {listing([horizon.distribution.names[at] for at in missing])} has no value, "
            f"but is known {horizon.when(stage)}. Set it to what was observed."
        )
    draws = np.where(seen, draw, np.nan)[:, None]
    with np.errstate(all="ignore"):
        values = graph.stages[stage].values(draws)
    if not np.all((np.abs(values) < INFINITE) | graph.stages[stage].problem.vanished(values)):
        now = np.flatnonzero((horizon.entry_stage == stage) | np.isinf(draws[:, 0]))
        state = listed(f"{horizon.distribution.names[at]} = {draw[at]:.6g}" for at in now)
        raise ModelError(
            f"A number of the model is not finite {horizon.when(stage)}, with {state}. Give "
            "values for which its expressions are defined."
        )
    return draws


def _state(compiled: Compiled, graph: Graph, stage: int, columns: Floats, draws: Floats) -> Floats:
    """Return what the earlier periods hand on. Vars that are no part of it need no value."""
    horizon = graph.horizon
    names = horizon.program.second.column_names
    if missing := [at for at in graph.inherited(stage) if not np.isfinite(columns[at])]:
        first = int(horizon.column_stage[missing].min())
        call = f"policy.apply(model, {compiled.periods[first - 1] if first else None!r})"
        raise ModelError(
            f"Var {listing([names[at] for at in missing])} has no value, but the decision "
            f"{horizon.when(stage)} depends on it. Set it to what was done, or call {call} first."
        )
    return graph.state(stage, columns[None], draws)


def _require_solution(solved: Solved, graph: Graph, rule: Rule, stage: int, node: int) -> None:
    when = graph.horizon.when(stage)
    if solved.status[0] == INFEASIBLE:
        cause = rule.cause(graph, stage, node, int(solved.blamed[0]))
        raise ModelError(
            f"The policy has no decision: {failing(graph, *cause)}. Check the values in the "
            "earlier Vars and in the Params. If they can happen, give the model a slack Var with "
            "a penalty, and solve it again."
        )
    if np.isnan(solved.costs[0]):
        raise ModelError(
            f"With these values the objective improves without limit {when}. Check the Params, "
            "or add the missing bound and solve the model again."
        )
