"""Reading one deterministic model into arrays that hold nothing of it."""

from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from math import inf
from typing import Any

import numpy as np
from pyomo.core.base import Constraint, Expression, Param, Var
from pyomo.core.base.component import ActiveComponent

from pyomo_smc.arrays import Bools, Floats, Ints
from pyomo_smc.errors import ModelError
from pyomo_smc.modeling.annotations.tags import tag_of
from pyomo_smc.modeling.compiler.convexity import Square, as_squares
from pyomo_smc.modeling.compiler.expressions.algebra import UnreadableError, scaled
from pyomo_smc.modeling.compiler.expressions.combinations import Linear
from pyomo_smc.modeling.compiler.expressions.reader import ExpressionReader
from pyomo_smc.modeling.compiler.expressions.statements import (
    bounded_expression,
    objective_expression,
)
from pyomo_smc.modeling.compiler.inventory import (
    only_objective,
    require_discretised,
    require_readable,
)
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
        The lines whose fixed Vars are read as numbers, as they would not be linear otherwise.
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
            senses = [1 if objective.is_minimizing() else -1]
            self._add_sum(("", OBJECTIVE), objective, objective_expression(objective), senses)
        except UnreadableError as problem:
            raise ModelError(f"Objective '{objective.name}' {problem}") from None

    def add_constraints(self, name: str, component: Any) -> None:
        for key, row in zip(keys_of(name, component), entries(component), strict=True):
            if row.active:
                lower, body, upper = bounded_expression(row)
                if body is None or (lower is None and upper is None):
                    continue
                try:
                    self._add_row(key, row, lower, body, upper)
                except UnreadableError as problem:
                    raise ModelError(f"Constraint '{self._layout.name(key)}' {problem}") from None

    def add_expressions(self, name: str, component: Any) -> None:
        """Read those that could be an objective. Others may be there for reports: no fault."""
        for key, expression in zip(keys_of(name, component), entries(component), strict=True):
            try:
                lines = self._add_sum((*key, "Expression"), expression, expression, [1, -1])
            except (UnreadableError, ArithmeticError, ValueError):
                continue
            self._layout.expressions.update(lines)

    def _add_sum(self, key: Key, data: Any, body: Any, senses: list[int]) -> list[int]:
        """Add a line for what is linear and one for each square, in the first sense that fits."""
        try:
            form = self._reader.linear(body)
        except UnreadableError:
            form, squares, sense = self._squares(self._folding.quadratic(body), senses)
            folded = True
        else:
            squares, sense, folded = [], 1, False
        lines = [self._add(key, data, form.coefficients, (form.constant, 0.0), folded)]
        # Any pairing of two scenarios' squares is right. That by their Vars leaves least to differ.
        met = Counter[frozenset[int]]()
        for weight, form in squares:
            columns = frozenset(self._column_of.get(var, -1) for var in form.coefficients)
            met[columns] += 1
            limits = form.constant, scaled(weight, sense)
            own = (*key, columns, met[columns])
            lines.append(self._add(own, data, form.coefficients, limits, folded=False))
            self._layout.squares[lines[-1]] = lines[0]
        return lines

    def _squares(self, form: Linear, senses: list[int]) -> tuple[Linear, list[Square], int]:
        for sense in senses[:-1]:
            with suppress(UnreadableError):
                return *as_squares(self._folding, form, sense), sense
        return *as_squares(self._folding, form, senses[-1]), senses[-1]

    def _add_row(self, key: Key, data: Any, lower: Any, body: Any, upper: Any) -> None:
        try:
            coefficients, limits = _read(self._reader, lower, body, upper)
            folded = False
        except UnreadableError:
            coefficients, limits = _read(self._folding, lower, body, upper)
            folded = True
        self._add(key, data, coefficients, limits, folded)

    def _add(self, key: Key, data: Any, coefficients: Any, limits: Any, folded: bool) -> int:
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
    """Return a row's coefficients and limits."""
    form = reader.linear(body)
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
