"""Building an annotated Pyomo model from what the three SMPS files say."""

import math
from collections import defaultdict
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from pyomo_smc.formats.mps.reader import Core
from pyomo_smc.formats.smps.named_laws import NAMED_LAWS
from pyomo_smc.formats.smps.positions import NODE, Position
from pyomo_smc.formats.smps.stoch_laws import ContinuousLaw, FiniteLaw, Laws
from pyomo_smc.formats.smps.time_file import Periods
from pyomo_smc.laws.definitions import Discrete, Scenarios
from pyomo_smc.modeling.annotations.calls import first_stage, random_param
from pyomo_smc.modeling.annotations.components import name_by_index
from pyomo_smc.modeling.annotations.periods import stage, stages


def build_model(core: Core, periods: Periods, laws: Laws) -> pyo.ConcreteModel:
    """Return the model, whose random Params hold the core file's values."""
    m = pyo.ConcreteModel(name=core.name or "unknown")
    finite, continuous, seen = laws.finite, laws.continuous, laws.seen
    positions = [position for law in finite for position in law.positions] + [
        c.position for c in continuous
    ]
    if all(_is_idle(position, core) for position in positions):
        # The solver needs a random Param, so a deterministic problem gets a certain one.
        position = Position("RHS", "", core.objective)
        value = laws.certain.get(position, position.core_value(core))
        finite = [FiniteLaw([position], np.array([[value]]), np.ones(1))]
        continuous, seen = [], {position: len(periods.names) - 1}
    params = _add_params(m, core, finite, continuous)
    random = laws.certain | params
    for entry in continuous:
        random[entry.position] = entry.offset + entry.factor * params[entry.position]
    _add_columns(m, core, random)
    _add_stages(m, core, periods, [(params[position], k) for position, k in seen.items()])
    _add_rows(m, core, random, keep_free=False)
    for component in (m.random, m.column, m.row):
        name_by_index(component)
    return m


def deterministic_model(core: Core) -> pyo.ConcreteModel:
    """Return the model of a core file alone, with all its rows and no annotations."""
    m = pyo.ConcreteModel(name=core.name)
    _add_columns(m, core, {})
    _add_rows(m, core, {}, keep_free=True)
    for component in (m.column, m.row):
        name_by_index(component)
    return m


def _is_idle(position: Position, core: Core) -> bool:
    """Tell whether a position changes no number of the problem, as in a free row."""
    if position.kind == NODE:
        return True
    if not position.row or core.rows[position.row].kind != "N":
        return False
    return position.row != core.objective or position.kind == "RANGE"


def _add_params(
    m: Any, core: Core, finite: list[FiniteLaw], continuous: list[ContinuousLaw]
) -> dict[Position, Any]:
    """Declare the random Params, and return the one of each position."""
    values = {
        position: float(mean) if math.isinf(value := position.core_value(core)) else value
        for law in finite
        for position, mean in zip(law.positions, law.probabilities @ law.values, strict=True)
    }
    families: dict[str, list[ContinuousLaw]] = defaultdict(list)
    for entry in continuous:
        families[entry.law].append(entry)
        value = entry.position.core_value(core)
        if math.isinf(value):
            value = float(NAMED_LAWS[entry.law].family.mean(*entry.arguments))
        values[entry.position] = (value - entry.offset) / entry.factor if entry.factor else 1.0
    labels: dict[str, Position] = {}
    for position in values:
        label = position.label
        while label in labels:
            label += "'"
        labels[label] = position
    initial = {label: values[position] for label, position in labels.items()}
    m.random = pyo.Param(list(labels), mutable=True, initialize=initial, within=pyo.Reals)
    params = {position: m.random[label] for label, position in labels.items()}

    singles = {params[law.positions[0]].index(): law for law in finite if len(law.positions) == 1}
    if singles:
        laws = {key: Discrete(law.values[:, 0], law.probabilities) for key, law in singles.items()}
        random_param([m.random[key] for key in laws], laws)
    for law in finite:
        if len(law.positions) > 1:
            random_param(
                [params[p] for p in law.positions], Scenarios(law.values, law.probabilities)
            )
    for name, entries in families.items():
        arguments = np.array([entry.arguments for entry in entries]).T
        random_param([params[e.position] for e in entries], NAMED_LAWS[name].family(*arguments))
    return params


def _add_stages(m: Any, core: Core, periods: Periods, seen: list[tuple[Any, int]]) -> None:
    members: dict[int, list[Any]] = defaultdict(list)
    for name, column in core.columns.items():
        members[periods.columns[name]].append(m.column[name])
        if column.semicontinuous:
            members[periods.columns[name]].append(m.on[name])
    if not periods.multistage:
        first_stage(members[0])
        return
    for param, period in seen:
        members[period].append(param)
    m.periods = pyo.Set(initialize=periods.names)
    stages(m.periods)
    for period, components in members.items():
        stage(periods.names[period], components)


def _add_columns(m: Any, core: Core, random: dict[Position, Any]) -> None:
    m.column = pyo.Var(list(core.columns))
    switched, optional = {}, {}
    for name, column in core.columns.items():
        var, fixed = m.column[name], Position("FX", name, "")
        lower = random.get(Position("LO", name, ""), random.get(fixed, _finite(column.lower)))
        upper = random.get(Position("UP", name, ""), random.get(fixed, _finite(column.upper)))
        if column.integer:
            var.domain = pyo.Integers
        if column.semicontinuous:
            switched[name], lower = (lower, upper), 0.0
        # An infinite bound is no number that a law can draw, so it is the row 0 * x <= 0.
        if (has_lower := random.get(Position("LO", name, "").switch)) is not None:
            optional[f"LO {name}"], lower = has_lower * var >= lower, None
        if (has_upper := random.get(Position("UP", name, "").switch)) is not None:
            optional[f"UP {name}"], upper = has_upper * var <= upper, None
        var.bounds = lower, upper
    if optional:
        m.bound = pyo.Constraint(list(optional), rule=optional)
    if switched:
        m.on = pyo.Var(list(switched), domain=pyo.Binary)
        m.on_lower = pyo.Constraint(list(switched))
        m.on_upper = pyo.Constraint(list(switched))
        for name, (lower, upper) in switched.items():
            m.on_lower[name] = m.column[name] >= lower * m.on[name]
            m.on_upper[name] = m.column[name] <= upper * m.on[name]


def _add_rows(m: Any, core: Core, random: dict[Position, Any], keep_free: bool) -> None:
    columns = dict(m.column.items())
    changed: dict[str, dict[str, Any]] = defaultdict(dict)
    for position, expression in random.items():
        if not position.kind:
            changed[position.row][position.column] = expression
    relations: dict[str, Any] = {}
    for name, row in core.rows.items():
        coefficients = row.coefficients | changed.get(name, {})
        body = LinearExpression(
            [MonomialTermExpression((value, columns[c])) for c, value in coefficients.items()]
        )
        rhs = random.get(Position("RHS", "", name), _finite(core.rhs.get(name, 0.0)))
        if name == core.objective:
            sense = pyo.maximize if core.maximise else pyo.minimize
            m.objective = pyo.Objective(expr=body - rhs, sense=sense, doc=name)
        elif name in core.ceilings:
            relations[name] = rhs, body, core.ceilings[name]
        elif row.kind != "N" and rhs is not None:
            spread = random.get(Position("RANGE", "", name), core.ranges.get(name))
            relations[name] = _relation(row.kind, body, rhs, spread)
        elif keep_free:
            relations[name] = -math.inf, body, math.inf
    m.row = pyo.Constraint(list(relations))
    for name, relation in relations.items():
        m.row[name] = relation


def _relation(kind: str, body: Any, rhs: Any, spread: Any) -> Any:
    """Return a row's relation. The sign of a range counts only for an equation."""
    if isinstance(spread, float) and kind == "E":
        kind = "G" if spread > 0 else "L"
    if spread is None or (isinstance(spread, float) and math.isinf(spread)):
        return body == rhs if kind == "E" else body <= rhs if kind == "L" else body >= rhs
    if kind == "E":
        return rhs + (spread - abs(spread)) / 2, body, rhs + (spread + abs(spread)) / 2
    return (rhs - abs(spread), body, rhs) if kind == "L" else (rhs, body, rhs + abs(spread))


def _finite(limit: float) -> float | None:
    return None if math.isinf(limit) else limit
