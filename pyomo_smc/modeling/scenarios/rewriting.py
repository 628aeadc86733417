"""Putting a random Param in the first scenario's model wherever the scenarios differ."""

from collections import defaultdict
from math import inf, isinf
from typing import Any

import numpy as np
from pyomo.core.base import Constraint, Integers, Param, Reals
from pyomo.core.expr import LinearExpression, MonomialTermExpression, SumExpression
from pyomo.core.expr.relational_expr import (
    EqualityExpression,
    InequalityExpression,
    RangedExpression,
)

from pyomo_smc.arrays import Bools, Floats
from pyomo_smc.errors import ModelError
from pyomo_smc.modeling.annotations.chance_marks import chance_marks
from pyomo_smc.modeling.annotations.components import name_by_index, random_in
from pyomo_smc.modeling.annotations.tags import tagged
from pyomo_smc.modeling.compiler.translation import read_domain
from pyomo_smc.modeling.scenarios.comparison import Differences
from pyomo_smc.modeling.scenarios.layout import (
    LOWER_BOUNDS,
    OBJECTIVE,
    UPPER_BOUNDS,
    Layout,
    named_components,
)
from pyomo_smc.modeling.scenarios.reading import Parts


class Rewriting:
    """Rewrites one model.

    Attributes
    ----------
    outcomes
        For each entry of ``param``, by its index, the value in each scenario.
    """

    def __init__(self, model: Any, parts: Parts, layout: Layout, differences: Differences) -> None:
        self._model, self._parts = model, parts
        self._layout, self._differences = layout, differences
        self._column_keys, self._line_keys = list(layout.columns), list(layout.lines)
        self._random: dict[int, dict[int, Floats]] = defaultdict(dict)
        for address, outcomes in zip(
            differences.addresses.tolist(), differences.table.T, strict=True
        ):
            line, column = divmod(address, layout.width)
            self._random[line][column] = outcomes
        self._squares: dict[int, list[int]] = defaultdict(list)
        for line, owner in layout.squares.items():
            if line in parts.lines or line in self._random:
                self._squares[owner].append(line)
        self.outcomes: dict[str, Floats] = {}
        self.param = self._declare("scenario_data", Param([], mutable=True, within=Reals))

    def apply(self, first: Bools) -> None:
        """Make the changes. ``first`` marks the first-stage columns."""
        parts, layout, differences = self._parts, self._layout, self._differences
        lower, upper = self._random.pop(LOWER_BOUNDS, {}), self._random.pop(UPPER_BOUNDS, {})
        needed = first | differences.fixed | ~differences.idle
        columns = [column for column in sorted(lower | upper) if needed[column]]
        if not columns and layout.expressions.issuperset(self._random):
            # The solver needs a random Param, so scenarios that are all alike get a certain one.
            address = OBJECTIVE * layout.width + layout.lower
            self._random[OBJECTIVE][layout.lower] = differences.outcomes(address)
        lines = self._lines_to_rewrite(columns)
        for column in columns:
            self._set_bounds(column, lower.get(column), upper.get(column))
        # A Var that stands for a datum needs a column to take each scenario's value.
        data = [column for column in columns if differences.idle[column] and not first[column]]
        added = {}
        for line in sorted(lines | {OBJECTIVE} if data else lines):
            if line == OBJECTIVE or line in layout.expressions:
                parts.lines[line].set_value(self._sum(line, data if line == OBJECTIVE else []))
            elif line in parts.lines:
                parts.lines[line].set_value(self._relation(line))
            else:
                added[line] = self._relation(line)
        self._add_rows(added)
        # All scenarios agree on the other bounds, so none is a random Param's frozen value.
        for var in parts.variables:
            if var._lb is not None or var._ub is not None:
                tagged(var.parent_component()).bounds[var._index] = var._lb, var._ub

    def _lines_to_rewrite(self, columns: list[int]) -> set[int]:
        """Add to the lines that differ those whose meaning another change would alter."""
        parts, squares = self._parts, self._layout.squares
        lines = {squares.get(line, line) for line in self._random}
        changed = {id(parts.lines[line]) for line in lines & self._layout.expressions}
        freed = {id(var) for column in columns if (var := parts.variables[column]).fixed}
        either = changed | freed
        for line in (parts.lines.keys() if changed else parts.folded) - lines - squares.keys():
            marks = either if line in parts.folded else changed
            if random_in([parts.lines[line].expr], marks) is not None:
                lines.add(line)
        return lines

    def _declare(self, name: str, component: Any) -> Any:
        while hasattr(self._model, name):
            name += "_"
        self._model.add_component(name, component)
        name_by_index(component)
        return component

    def _entry(self, label: str, outcomes: Floats) -> Any:
        while label in self.outcomes:
            label += "'"
        self.outcomes[label] = outcomes
        self.param.index_set().add(label)
        self.param[label] = float(outcomes[0])
        return self.param[label]

    def _limits(
        self, noun: str, name: str, low: Floats | float, high: Floats | float
    ) -> tuple[Any, Any]:
        """Return two limits as numbers, Param entries or None. Equal ones are one object."""

        def limit(label: str, end: Floats | float) -> Any:
            if isinstance(end, np.ndarray):
                return self._entry(f"{label} of {name}", end)
            return None if isinf(end) else end

        if np.array_equal(low, high):
            both = limit("value" if noun == "bound" else noun, low)
            return both, both
        return limit(f"lower {noun}", low), limit(f"upper {noun}", high)

    def _set_bounds(self, column: int, lower: Floats | None, upper: Floats | None) -> None:
        var, layout = self._parts.variables[column], self._layout
        low, high = self._differences.common.at(np.array([column, layout.width + column])).tolist()
        low, high = low if lower is None else lower, high if upper is None else upper
        floor, ceiling, integer = read_domain(var.domain)
        whole = self._differences.integer[column]
        if integer != whole or np.min(low) < floor or np.max(high) > ceiling:
            var.domain = Integers if whole else Reals
        var.unfix()
        var.bounds = self._limits("bound", layout.name(self._column_keys[column]), low, high)

    def _line(self, line: int, name: str) -> tuple[list[Any], Any, Any]:
        """Return a line's terms, and its two limits as numbers or outcomes."""
        layout, common = self._layout, self._differences.common
        start = line * layout.width
        own = slice(*np.searchsorted(common.addresses, [start, start + layout.width]))
        columns, values = (common.addresses[own] - start).tolist(), common.values[own].tolist()
        numbers = dict(zip(columns, values, strict=True)) | self._random.get(line, {})
        low, high = numbers.pop(layout.lower), numbers.pop(layout.upper)
        terms = []
        for column, number in numbers.items():
            if isinstance(number, np.ndarray):
                var = layout.name(self._column_keys[column])
                number = self._entry(f"coefficient of {var} in {name}", number)
            terms.append(MonomialTermExpression((number, self._parts.variables[column])))
        return terms, low, high

    def _name(self, line: int) -> str:
        if line == OBJECTIVE:
            return str(self._parts.lines[line].name)
        return self._layout.name(self._line_keys[line])

    def _sum(self, line: int, idle: list[int]) -> Any:
        name, squares = self._name(line), []
        terms, _ = self._terms(line, name)
        terms += [MonomialTermExpression((0.0, self._parts.variables[column])) for column in idle]
        for count, square in enumerate(self._squares[line], start=1):
            inner, weight = self._terms(square, label := f"square {count} of {name}")
            if isinstance(weight, np.ndarray):
                weight = self._entry(f"weight of {label}", weight)
            squares.append(weight * LinearExpression(inner) ** 2)
        linear = LinearExpression(terms)
        return SumExpression([linear, *squares]) if squares else linear

    def _terms(self, line: int, name: str) -> tuple[list[Any], Any]:
        """Return the terms of a line that is no row, its constant among them, and its weight."""
        terms, constant, weight = self._line(line, name)
        if isinstance(constant, np.ndarray):
            constant = self._entry(f"constant of {name}", constant)
        return [*terms, constant], weight

    def _relation(self, line: int) -> Any:
        terms, low, high = self._line(line, self._name(line))
        body = LinearExpression(terms)
        low, high = self._limits("limit", self._name(line), low, high)
        if low is None:
            return InequalityExpression((body, inf if high is None else high), False)
        if high is None:
            return InequalityExpression((low, body), False)
        if low is high:
            return EqualityExpression((body, low))
        return RangedExpression((low, body, high), (False, False))

    def _add_rows(self, relations: dict[int, Any]) -> None:
        """Give rows that the first scenario lacks to their own Constraint, if it can take them."""
        if not relations:
            return
        homes = {
            name: component
            for name, component, active in named_components(self._model)
            if active and component.ctype is Constraint
        }
        homeless = {}
        for line, relation in relations.items():
            name, index = self._line_keys[line]
            if (home := homes.get(name)) is not None and index in home.index_set():
                home[index] = relation
                home[index].activate()
            elif home is not None and chance_marks(home):
                raise ModelError(
                    f"The first scenario lacks row '{self._name(line)}', and its Constraint, which "
                    "is named in smc.chance, cannot take it. Put a scenario with all rows first."
                )
            else:
                homeless[self._name(line)] = relation
        if homeless:
            self._declare("scenario_rows", Constraint(list(homeless), rule=homeless))
