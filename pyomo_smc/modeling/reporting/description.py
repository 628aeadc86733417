"""How a model was read, in words."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyomo_smc.laws.univariate.reading import Marginal
from pyomo_smc.listing import listed
from pyomo_smc.lp.linear_program import LinearProgram
from pyomo_smc.lp.parametric import Kind
from pyomo_smc.modeling.annotations.components import Namer, is_named_by_index
from pyomo_smc.modeling.annotations.registry import Share
from pyomo_smc.modeling.compiler.compiled import Compiled, compile_model
from pyomo_smc.modeling.reporting.chances import demanded
from pyomo_smc.modeling.reporting.grouping import grouped, summary
from pyomo_smc.modeling.reporting.html import html_table
from pyomo_smc.modeling.reporting.timeline import readings, timeline_lines

_MOST_PARAMS = 20
_MOST_ENTRIES = 6
_INDEX = re.compile(r"(?<=\[)[^]]*|(?<=\()[^)]*|\d+")
_PLACES = {
    Kind.ROW_LOWER: "right-hand side of",
    Kind.ROW_UPPER: "right-hand side of",
    Kind.LOWER: "lower bound of",
    Kind.UPPER: "upper bound of",
    Kind.COST: "cost of",
}


@dataclass(frozen=True, repr=False)
class Description:
    """Text that shows as itself, whether printed or left as the value of a notebook cell."""

    _text: str

    def __repr__(self) -> str:
        return self._text

    def __contains__(self, words: str) -> bool:
        return words in self._text

    def _repr_html_(self) -> str:
        title, *lines = filter(None, self._text.splitlines())
        rows, heading = [], ""
        for line in lines:
            if line.startswith(" "):
                rows.append((heading, line.strip()))
            heading = "" if line.startswith(" ") else line
        return html_table(rows, ("Model", title))


def describe(model: Any) -> Description:
    """Say how an annotated model is read, without solving or changing it.

    Parameters
    ----------
    model
        A concrete Pyomo model with its annotations.

    Returns
    -------
    Description
        Printed, it gives the Vars and constraints of each stage, and each random Param's
        law, its mean, and where it appears. Large components are summarised. With periods, it
        gives what is seen, chosen and carried on in each.

    Raises
    ------
    ModelError
        If the model could not be solved as it stands.
    """
    compiled = compile_model(model)
    program = compiled.program
    verb = "minimise" if program.sense == 1 else "maximise"
    goal = f"{verb} the expected value of {compiled.objective.name}"
    if compiled.horizon is None:
        lines = [f"Two-stage program: {goal}", "", "First stage (decided now)"]
        lines += _stage(program.first, compiled.first_vars, compiled.first_rows)
        lines += ["Second stage (decided after the random Params are known)"]
        soft = {row for chance in compiled.requirements for row in chance.rows.tolist()}
        hard = [None if at in soft else row for at, row in enumerate(compiled.second_rows)]
        lines += _stage(program.second, compiled.second_vars, hard)
    else:
        periods = _count(len(compiled.periods), "period", "periods")
        lines = [f"Multistage program over {periods}: {goal}", ""]
        lines += timeline_lines(compiled, compiled.horizon)
    if compiled.squared:
        shape = "convex" if program.sense == 1 else "concave"
        lines += [f"Quadratic terms ({shape})", f"  Vars:        {squared_names(compiled)}", ""]
    if compiled.chances:
        lines += ["Chance constraints", *(f"  {line}" for line in demanded(compiled.chances)), ""]
    lines += [f"Random Params ({_count(len(compiled.params), 'entry', 'entries')})"]
    return Description("\n".join(lines + _randomness(compiled)))


def stage_names(compiled: Compiled) -> tuple[list[str], list[str]]:
    """Name the Vars decided now, and later. Only a Var that is in both is named by entry."""
    program, early, late = compiled.program, compiled.first_vars, list(compiled.second_vars)
    if compiled.horizon is not None:
        opening = compiled.horizon.opening.tolist()
        early = tuple(late[column] for column in opening)
        for column in opening:
            late[column] = None
    first, second = grouped(early), grouped(late)

    def names(
        own: dict[str, list[int]], other: dict[str, list[int]], stage: LinearProgram
    ) -> list[str]:
        found = []
        for name, columns in own.items():
            if name not in other:
                found.append(name)
            elif len(columns) <= _MOST_ENTRIES:
                found += [stage.column_names[column] for column in columns]
            else:
                found.append(f"{name} ({len(columns):,} of {len(columns) + len(other[name]):,})")
        return found

    return names(first, second, compiled.decided), names(second, first, program.second)


def squared_names(compiled: Compiled) -> str:
    """Name the Vars in the objective's quadratic terms."""
    return summary(grouped(compiled.squared), list(map(Namer(), compiled.squared)))


def _count(count: int, one: str, many: str) -> str:
    return f"{count:,} {one if count == 1 else many}"


def _stage(stage: LinearProgram, variables: Sequence[Any], constraints: Sequence[Any]) -> list[str]:
    integers = int(stage.integer.sum())
    note = f"; {integers:,} integer" if integers else ""
    return [
        f"  Vars:        {summary(grouped(variables), stage.column_names) or 'none'}{note}",
        f"  Constraints: {summary(grouped(constraints), stage.row_names) or 'none'}",
        "",
    ]


def _families(params: Sequence[Any]) -> dict[str, list[int]]:
    """Group by component. Too many entries with names of their own go by what the names share."""
    groups = grouped(params)
    if len(groups) <= _MOST_PARAMS:
        return groups
    families: dict[str, list[int]] = {}
    for name, entries in groups.items():
        own = is_named_by_index(params[entries[0]].parent_component())
        families.setdefault(_INDEX.sub("*", name) if own else name, []).extend(entries)
    return families


def _randomness(compiled: Compiled) -> list[str]:
    distribution, places = compiled.distribution, _places(compiled)
    users = compiled.program.slots.formulas.dependence.T.tocsr()
    groups, lines = list(_families(compiled.params).items()), []
    for name, entries in groups[:_MOST_PARAMS]:
        shown = entries if len(entries) <= _MOST_ENTRIES else entries[: _MOST_ENTRIES - 2]
        for entry in shown:
            law, mean = _law(compiled.laws[entry]), distribution.mean[entry]
            lines.append(f"  {distribution.names[entry]} ~ {law}, mean {mean:.6g}")
        if rest := entries[len(shown) :]:
            means = distribution.mean[rest]
            lines.append(
                f"  ... and {len(rest):,} more of {name}, "
                f"with means from {means.min():.6g} to {means.max():.6g}"
            )
        if compiled.horizon is not None:
            lines.append(f"      read as: {readings(compiled.horizon, entries)}")
        own = users[entries]
        where = dict.fromkeys(places[slot] for slot in np.unique(own.indices))
        lines.append(f"      appears in: {listed(where, _MOST_ENTRIES) or 'nothing'}")
        idle = [distribution.names[entries[at]] for at in np.flatnonzero(np.diff(own.indptr) == 0)]
        if where and idle:
            lines.append(f"      appears nowhere: {listed(idle)}")
    if len(groups) > _MOST_PARAMS:
        lines.append(f"  ... and {listed(name for name, _ in groups[_MOST_PARAMS:])}")
    return lines


def _law(law: Marginal | Share) -> str:
    whole = law.joint if isinstance(law, Share) else law
    low, high = whole.clip
    clipped = f" clipped to [{low:g}, {high:g}]" if np.isfinite(whole.clip).any() else ""
    jointly = " jointly" if isinstance(law, Share) and law.joint.source.width > 1 else ""
    return f"{whole.label}{jointly}{clipped}"


def _places(compiled: Compiled) -> list[str]:
    """Say where each slot stands in the user's model."""
    slots, second = compiled.program.slots, compiled.program.second

    def owners(entries: Sequence[Any]) -> dict[int, str]:
        return {at: name for name, positions in grouped(entries).items() for at in positions}

    rows, xs = owners(compiled.second_rows), owners(compiled.first_vars)
    ys, places = owners(compiled.second_vars), []
    for kind, row, column in np.column_stack([slots.kind, slots.row, slots.column]).tolist():
        if row < 0:
            place = f"{_PLACES[kind]} {ys[column]}" if column in ys else "objective constant"
        elif row not in rows:
            place = second.row_names[row].partition("[")[0]
        elif column < 0:
            place = f"{_PLACES[kind]} {rows[row]}"
        else:
            place = f"coefficient of {(xs if kind == Kind.T else ys)[column]} in {rows[row]}"
        places.append(place)
    return places
