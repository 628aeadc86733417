"""Reading one deterministic model into arrays that hold nothing of it."""

from dataclasses import dataclass
from math import inf
from typing import Any

import numpy as np
from pyomo.core.base import Constraint, Expression, Param, Var
from pyomo.core.base.component import ActiveComponent

from pyomo_smc.arrays import Bools, Floats, Ints
from pyomo_smc.errors import ModelError
from pyomo_smc.modeling.annotations.tags import tag_of
from pyomo_smc.modeling.compiler.algebra import UnreadableError
from pyomo_smc.modeling.compiler.expressions import ExpressionReader
from pyomo_smc.modeling.compiler.inventory import (
    only_objective,
    require_discretised,
    require_readable,
)
from pyomo_smc.modeling.compiler.statements import bounded_expression, objective_expression
from pyomo_smc.modeling.compiler.translation import read_domain
from pyomo_smc.modeling.scenarios.layout import (
    OBJECTIVE,
    Key,
    Layout,
    entries,
    keys_of,
    named_components,
)


@dataclass(frozen=True)
class Numbers:
    """Values at sorted addresses, each ``line * width + column``. All others are zero."""

    addresses: Ints
    values: Floats

    def at(self, addresses: Ints) -> Floats:
        """Return the values at any addresses."""
        found = np.searchsorted(self.addresses, addresses).clip(max=len(self.addresses) - 1)
        return np.where(self.addresses[found] == addresses, self.values[found], 0.0)


@dataclass(frozen=True)
class Snapshot:
    """What one scenario's model says. ``integer`` and ``fixed`` have an item for each column."""

    numbers: Numbers
    integer: Bools
    fixed: Bools
    minimises: bool


@dataclass(frozen=True)
class Parts:
    """The components behind a snapshot.

    Attributes
    ----------
    variables, lines
        The Var of each column, and the objective, constraint or Expression of each line.
    folded
        The lines that are linear only while their fixed Vars are read as numbers.
    """

    variables: list[Any]
    lines: dict[int, Any]
    folded: set[int]


def read_model(model: Any, layout: Layout) -> tuple[Snapshot, Parts]:
    """Read a model, which is left as it was. Lines that are new are added to the layout."""
    reading = _Reading(layout)
    components = list(named_components(model))
    for _, component, active in components:
        _require_deterministic(component)
        if active:
            require_discretised(component)
            if isinstance(component, ActiveComponent):
                require_readable(component)
    objective = only_objective(model)
    integer = reading.add_variables([(n, c) for n, c, _ in components if isinstance(c, Var)])
    reading.add_objective(objective)
    for name, component, active in components:
        if active and component.ctype is Constraint:
            reading.add_constraints(name, component)
        elif active and component.ctype is Expression:
            reading.add_expressions(name, component)
    fixed = np.array([var.fixed for var in reading.parts.variables], dtype=bool)
    return Snapshot(reading.numbers(), integer, fixed, objective.is_minimizing()), reading.parts


def _require_deterministic(component: Any) -> None:
    if isinstance(component, Param) and (tag := tag_of(component)) and any(tag.laws.values()):
        raise ModelError(
            f"Param '{component.name}' is already random. Build a new, deterministic model for "
            "each scenario, or remove the law with smc.random_param(param, None)."
        )


class _Reading:
    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self.parts = Parts([None] * len(layout.columns), {}, set())
        self._reader, self._folding = ExpressionReader((), keep_fixed=True), ExpressionReader(())
        self._column_of: dict[int, int] = {}
        self._bounds = np.empty((2, len(layout.columns)))
        self._sizes: list[int] = []
        self._ids: list[int] = []
        self._coefficients: list[Any] = []
        self._limits: list[Any] = []

    def add_variables(self, components: list[tuple[str, Any]]) -> Bools:
        """Read the bounds, and return which columns are integer."""
        layout, variables = self._layout, self.parts.variables
        for name, component in components:
            for key, var in zip(keys_of(name, component), entries(component), strict=True):
                if (column := layout.columns.get(key)) is None:
                    raise _other_vars(layout.name(key), "is not in the first scenario")
                variables[column] = var
        domains: dict[int, tuple[float, float, bool]] = {}
        facts: list[Any] = []
        number: Any = self._folding.number
        for key, var in zip(layout.columns, variables, strict=True):
            if var is None:
                raise _other_vars(layout.name(key), "of the first scenario is missing")
            try:
                if (domain := domains.get(id(var._domain))) is None:
                    domain = domains[id(var._domain)] = read_domain(var.domain)
                lower, upper, integer = domain
                if var.fixed:
                    lower = upper = number(var) if var.value is not None else np.nan
                else:
                    lower = lower if var._lb is None else max(number(var._lb), lower)
                    upper = upper if var._ub is None else min(number(var._ub), upper)
            except UnreadableError as problem:
                raise ModelError(f"Var '{layout.name(key)}' {problem}") from None
            facts += lower, upper, integer
        table = np.array(facts, dtype=np.float64).reshape(-1, 3).T
        self._bounds = table[:2]
        for column in np.flatnonzero(~((table[0] < inf) & (table[1] > -inf)))[:1]:
            raise ModelError(
                f"Var '{layout.name(list(layout.columns)[column])}' is bounded by, or fixed at, "
                "a value that is missing, NaN or infinite. Check the data behind it."
            )
        self._column_of = {id(var): column for column, var in enumerate(variables)}
        return table[2] != 0

    def add_objective(self, objective: Any) -> None:
        try:
            self._add(("", OBJECTIVE), objective, None, objective_expression(objective), None)
        except UnreadableError as problem:
            raise ModelError(f"Objective '{objective.name}' {problem}") from None

    def add_constraints(self, name: str, component: Any) -> None:
        for key, row in zip(keys_of(name, component), entries(component), strict=True):
            if row.active:
                lower, body, upper = bounded_expression(row)
                if body is None or (lower is None and upper is None):
                    continue
                try:
                    self._add(key, row, lower, body, upper)
                except UnreadableError as problem:
                    raise ModelError(f"Constraint '{self._layout.name(key)}' {problem}") from None

    def add_expressions(self, name: str, component: Any) -> None:
        """Read those that are linear. Others may be there for reports, and are no fault."""
        for key, expression in zip(keys_of(name, component), entries(component), strict=True):
            try:
                line = self._add((*key, "Expression"), expression, None, expression, None)
            except (UnreadableError, ArithmeticError, ValueError):
                continue
            self._layout.expressions.add(line)

    def _add(self, key: Key, data: Any, lower: Any, body: Any, upper: Any) -> int:
        try:
            coefficients, limits = _read(self._reader, lower, body, upper)
            folded = False
        except UnreadableError:
            coefficients, limits = _read(self._folding, lower, body, upper)
            folded = True
        lines = self._layout.lines
        line = lines.setdefault(key, len(lines))
        if folded:
            self.parts.folded.add(line)
        self.parts.lines[line] = data
        self._sizes.append(len(coefficients))
        self._ids += coefficients
        self._coefficients += coefficients.values()
        self._limits += limits
        return line

    def numbers(self) -> Numbers:
        """Return all that was read, once it is checked."""
        layout, count = self._layout, len(self._layout.columns)
        own = np.array(list(self.parts.lines), dtype=np.int64)
        lines = np.repeat(own, self._sizes)
        columns = np.array([self._column_of.get(key, -1) for key in self._ids], dtype=np.int64)
        values = np.array(self._coefficients, dtype=np.float64)
        limits = np.array(self._limits, dtype=np.float64).reshape(-1, 2)
        lower, upper = limits.T
        for fault, faulty in (
            ("uses a Var of another model. Build each model from nothing", lines[columns < 0]),
            ("has a NaN or infinite coefficient. Check the data", lines[~np.isfinite(values)]),
            (
                "has a NaN or infinite constant. Check the data",
                own[~((lower < inf) & (upper > -inf)) | ((own == OBJECTIVE) & np.isinf(lower))],
            ),
        ):
            for line in faulty.tolist():
                if line not in layout.expressions:
                    data = self.parts.lines[line]
                    raise ModelError(f"{data.ctype.__name__} '{data.name}' {fault}.")
                # An Expression with such a fault is in no row, and is left alone.
                self.parts.lines.pop(line, None)
                self.parts.folded.discard(line)
            limits[np.isin(own, faulty)], values[np.isin(lines, faulty)] = np.nan, 0.0
        present, sound = values != 0, ~np.isnan(lower)
        addresses: Ints = np.concatenate(
            [
                np.arange(count),
                np.arange(count) + layout.width,
                (lines * layout.width + columns)[present],
                (own[sound, None] * layout.width + [layout.lower, layout.upper]).ravel(),
            ]
        )
        values = np.concatenate([self._bounds.ravel(), values[present], limits[sound].ravel()])
        order = np.argsort(addresses, kind="stable")
        return Numbers(addresses[order], values[order])


def _read(reader: Any, lower: Any, body: Any, upper: Any) -> tuple[Any, tuple[float, float]]:
    """Return a line's coefficients and limits. Without limits, its constant takes their place."""
    form = reader.linear(body)
    if lower is None and upper is None:
        return form.coefficients, (form.constant, 0.0)
    low = -inf if lower is None else reader.number(lower)
    high = inf if upper is None else low if upper is lower else reader.number(upper)
    if form.constant:
        low = low if low == -inf else low - form.constant
        high = high if high == inf else high - form.constant
    return form.coefficients, (low, high)


def _other_vars(name: str, fault: str) -> ModelError:
    cure = (
        "An object in its index prints as its address: give its class a __str__."
        if " at 0x" in name
        else "Declare the same Vars with the same indices in every scenario, and fix at 0 those "
        "that one does not need. For files, see "
        "docs/how-to/scenario-files.md#export-names-that-last."
    )
    return ModelError(f"Var '{name}' {fault}. {cure}")
