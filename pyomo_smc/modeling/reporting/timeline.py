"""What a model with periods sees, chooses and carries on, in order."""

import re
from collections.abc import Sequence
from itertools import groupby

import numpy as np

from pyomo_smc.arrays import Ints
from pyomo_smc.laws.joint.autoregressive import AutoregressiveSource
from pyomo_smc.laws.joint.markov import MarkovSource
from pyomo_smc.listing import listed
from pyomo_smc.modeling.compiler.compiled import Compiled
from pyomo_smc.modeling.compiler.timeline import is_ahead
from pyomo_smc.modeling.reporting.grouping import MOST_NAMES, grouped, summary
from pyomo_smc.multistage.dynamics.noise import process_of
from pyomo_smc.multistage.dynamics.record import Dynamics
from pyomo_smc.multistage.graph import Graph
from pyomo_smc.multistage.horizon import Horizon

_INDEX = re.compile(r"\[[^]]*]")


def timeline_lines(compiled: Compiled, horizon: Horizon) -> list[str]:
    """Give a paragraph for each stage, or for a run of periods that differ only in indices."""
    states = Graph.of(horizon, Dynamics.of(horizon)).state_names
    parts = [_stage(compiled, horizon, stage, states[stage]) for stage in range(horizon.stages)]
    lines = ["Before the first period", *parts[0], ""] if parts[0] else []
    for _, run in groupby(range(1, horizon.stages), lambda at: _INDEX.sub("", str(parts[at]))):
        first, *rest = run
        name = horizon.periods[first - 1]
        last = horizon.periods[rest[-1] - 1] if rest else name
        title = f"Periods {name} to {last}, each like {name}" if rest else f"Period {name}"
        lines += [title, *(parts[first] or ["  nothing"]), ""]
    if sums := _chosen(compiled, np.flatnonzero(horizon.column_stage < 0).tolist()):
        lines += ["In no period, as they only add up others", f"  {sums}", ""]
    return lines


def readings(horizon: Horizon, entries: Sequence[int]) -> str:
    """Say how the laws of some entries run through time."""
    laws = horizon.distribution
    factors = (laws.factors[at] for at in np.unique(laws.factor_of[list(entries)]))
    found = (
        _reading(process_of(factor.source), horizon.entry_stage[factor.entries])
        for factor in factors
    )
    return "; ".join(dict.fromkeys(found))


def _reading(source: object, stages: Ints) -> str:
    if stages.min() == stages.max():
        return "independent between periods"
    if isinstance(source, AutoregressiveSource):
        return "autoregressive, so that each period's deviation bears on the next"
    if isinstance(source, MarkovSource):
        return "a chain of regimes, each seen in its period"
    return "a tree, in which paths with equal beginnings share their decisions"


def _stage(compiled: Compiled, horizon: Horizon, stage: int, states: Sequence[str]) -> list[str]:
    entries = np.flatnonzero(horizon.entry_stage == stage).tolist()
    names = [horizon.distribution.names[entry] for entry in entries]
    columns = np.flatnonzero(horizon.column_stage == stage).tolist()
    early = {column for column in columns if is_ahead(compiled.second_vars[column])}
    parts = {
        "seen:": summary(grouped(compiled.params[entry] for entry in entries), names),
        "chosen:": _chosen(compiled, [column for column in columns if column not in early]),
        "chosen ahead:": _chosen(compiled, sorted(early)),
        "carried on:": listed(states, MOST_NAMES),
    }
    return [f"  {label:14}{words}" for label, words in parts.items() if words]


def _chosen(compiled: Compiled, columns: list[int]) -> str:
    lp, variables = compiled.program.second, compiled.second_vars
    columns = [column for column in columns if column < len(variables)]
    names = [lp.column_names[column] for column in columns]
    integers = int(lp.integer[columns].sum())
    note = f"; {integers:,} integer" if integers else ""
    return summary(grouped(variables[column] for column in columns), names) + note
