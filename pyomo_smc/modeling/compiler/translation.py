"""Translating a model's constraints, Vars and objective into rows and columns."""

from functools import partial
from math import inf, isfinite
from typing import Any, cast

import numpy as np
from pyomo.core.base import Constraint

from pyomo_smc.errors import ModelError
from pyomo_smc.laws.univariate.reading import Marginal
from pyomo_smc.listing import listed
from pyomo_smc.modeling.annotations.components import Namer
from pyomo_smc.modeling.compiler.convexity import Square, as_squares
from pyomo_smc.modeling.compiler.expressions.algebra import (
    Number,
    Random,
    UnreadableError,
    scaled,
    total,
)
from pyomo_smc.modeling.compiler.expressions.combinations import Linear, times
from pyomo_smc.modeling.compiler.expressions.ranges import Range, interior
from pyomo_smc.modeling.compiler.expressions.reader import ExpressionReader
from pyomo_smc.modeling.compiler.expressions.statements import (
    bounded_expression,
    objective_expression,
)
from pyomo_smc.modeling.compiler.inventory import Inventory
from pyomo_smc.modeling.compiler.rows_and_columns import ColumnLists, RowLists


class Translation:
    """The rows and columns of a minimisation whose randomness is all in the second stage.

    Attributes
    ----------
    variables
        The Var of each column, as far as the helper columns, which come last.
    constant
        The fixed part of the minimised objective's constant.
    squared
        The Vars in the objective's quadratic terms.
    """

    def __init__(self, model: Any, inventory: Inventory, namer: Namer) -> None:
        self.reader = ExpressionReader(inventory.params, partial(_entry_ranges, inventory))
        self.rows, self.columns = RowLists(), ColumnLists()
        self._inventory, self._namer = inventory, namer
        self._domains: dict[int, tuple[float, float, bool]] = {}
        self.sense = 1 if inventory.objective.is_minimizing() else -1
        kind, component = "Objective", inventory.objective
        try:
            whole = self.reader.quadratic(objective_expression(component))
            objective, squares = as_squares(self.reader, whole, self.sense, inventory.first)
            kind = "Constraint"
            for component in model.component_data_objects(Constraint, active=True):
                self._add_constraint(component)
            kind, self.variables = "Var", self._columns_needed()
            for component in self.variables:
                self._add_variable(component)
            for component in inventory.variables:
                if component.fixed:
                    self._hold_fixed(component)
        except UnreadableError as problem:
            raise ModelError(f"{kind} '{component.name}' {problem}") from None
        self._add_costs(objective.coefficients)
        self._add_squares(squares)
        squared = {key for square in squares for key in square.form.coefficients}
        self.squared = tuple(var for var in self.variables if id(var) in squared)
        self.constant = self._add_constant(scaled(objective.constant, self.sense))

    def _add_constraint(self, constraint: Any) -> None:
        lower, body, upper = bounded_expression(constraint)
        if body is None:
            return
        try:
            row = self.reader.linear(body)
        except UnreadableError:
            # A row without limits says nothing, whatever its body.
            if self._limit(lower, 0.0, -inf) == -inf and self._limit(upper, 0.0, inf) == inf:
                return
            raise
        low = self._limit(lower, row.constant, -inf)
        high = low if upper is lower is not None else self._limit(upper, row.constant, inf)
        if low != -inf or high != inf:
            self.rows.add(self._namer(constraint), low, row.coefficients, high, constraint)

    def _limit(self, limit: Any, constant: Number, absent: float) -> Number:
        if limit is None:
            return absent
        number = self.reader.number(limit)
        if constant != 0 and number != absent:
            number = total((number, scaled(constant, -1.0)))
        return number

    def _columns_needed(self) -> list[Any]:
        inventory, used = self._inventory, self.reader.variables
        first, idle = inventory.first, inventory.idle
        needed = [
            var
            for var in inventory.variables
            if (key := id(var)) in used or (key in first and key not in idle)
        ]
        if foreign := used.keys() - map(id, needed):
            raise ModelError(
                f"The model uses Var {listed(sorted(repr(used[key].name) for key in foreign))}, "
                "which is not one of its own. Add it to the model, or rebuild the expressions "
                "that still hold it."
            )
        if inventory.second is not None:
            known = first | inventory.second | (idle - used.keys())
            unlisted = [v for v in inventory.variables if id(v) not in known and not v.fixed]
            if unlisted:
                raise ModelError(
                    f"Var {listed(repr(self._namer(var)) for var in unlisted)} is in neither "
                    "stage. Once second_stage is called, every Var must be listed in first_stage "
                    "or in second_stage."
                )
        return needed

    def _add_variable(self, var: Any) -> None:
        key, name = id(var), self._namer(var)
        first = key in self._inventory.first
        floor, ceiling, integer = self._domains.get(id(var.domain)) or self._domain(var.domain)
        # .lower and .upper would build a Max or Min node with the domain for every Var.
        lower, upper = self._limit(var._lb, 0.0, -inf), self._limit(var._ub, 0.0, inf)
        if first and isinstance(lower, Random):
            self.rows.add(f"lower bound of {name}", lower, {key: 1.0}, inf)
            lower = -inf
        if first and isinstance(upper, Random):
            self.rows.add(f"upper bound of {name}", -inf, {key: 1.0}, upper)
            upper = inf
        if var.fixed:
            lower = upper = self.reader.number(var)
            integer = False
        elif not (isinstance(lower, Random) or isinstance(upper, Random)):
            lower, upper = max(lower, floor), min(upper, ceiling)
        else:
            lower = self._at_least(lower, floor)
            upper = scaled(self._at_least(scaled(upper, -1.0), -ceiling), -1.0)
        self.columns.add(key, name, (lower, upper), first, integer)

    def _hold_fixed(self, var: Any) -> None:
        """Keep the random bounds of a fixed second-stage Var, which has no column."""
        if id(var) in self._inventory.first or id(var) in self._inventory.idle or var.value is None:
            return
        lower, upper = self._limit(var._lb, var.value, -inf), self._limit(var._ub, var.value, inf)
        if isinstance(lower, Random):
            self.rows.add(f"lower bound of {self._namer(var)}", lower, {}, inf)
        if isinstance(upper, Random):
            self.rows.add(f"upper bound of {self._namer(var)}", -inf, {}, upper)

    def _domain(self, domain: Any) -> tuple[float, float, bool]:
        self._domains[id(domain)] = read_domain(domain)
        return self._domains[id(domain)]

    def _at_least(self, bound: Number, floor: float) -> Number:
        """Return the larger of the two, which stays affine if the floor never binds."""
        if not isinstance(bound, Random):
            return max(bound, floor)
        law, least = self._inventory.distribution, bound.offset
        for term, weight in bound.weights.items():
            ends = law.low if weight > 0 else law.high
            least += weight * float(ends[term]) if term < len(ends) else -inf
        if floor == -inf or least >= floor:
            return bound
        return self.reader.algebra.call(np.maximum, bound, floor)

    def _add_costs(self, coefficients: dict[int, Number]) -> None:
        for key, coefficient in coefficients.items():
            cost = scaled(coefficient, self.sense)
            if isinstance(cost, Random) and key in self._inventory.first:
                name = f"cost of {self._namer(self.reader.variables[key])}"
                helper = self.columns.add_helper(name)
                self.rows.add(name, 0.0, {helper: 1.0, key: scaled(cost, -1.0)}, 0.0)
            else:
                self.columns.cost[key] = cost

    def _add_squares(self, squares: list[Square]) -> None:
        """Make each square a fixed curvature of one continuous second-stage column."""
        columns, algebra = self.columns, self.reader.algebra
        kinds = zip(columns.keys, columns.first, columns.integer, strict=True)
        bendable = {key for key, first, integer in kinds if not (first or integer)}
        for weight, form in squares:
            if isinstance(weight, Random):
                # Rounding may take a weight that ends at zero below it.
                root = algebra.call(np.sqrt, algebra.call(np.maximum, weight, 0.0))
                weight, form = 1.0, cast("Linear", times(form, root, algebra))
            (key, slope), *others = form.coefficients.items()
            if others or form.constant != 0 or slope != 1 or key not in bendable:
                name = f"squared term in {self._namer(self.reader.variables[key])}"
                key, limit = columns.add_helper(name, cost=0.0), scaled(form.constant, -1.0)
                self.rows.add(name, limit, form.coefficients | {key: -1.0}, limit)
            columns.curvature[key] = columns.curvature.get(key, 0.0) + 2 * weight

    def _add_constant(self, constant: Number) -> float:
        """Give each random term a column of its own, so that independent ones stay apart."""
        if isinstance(constant, Random):
            for count, (term, weight) in enumerate(constant.weights.items(), start=1):
                part = Random(0.0, {term: weight})
                self.columns.add_helper(f"objective constant {count}", (part, part))
            constant = constant.offset
        if not isfinite(constant):
            raise ModelError(
                f"The constant of Objective '{self._inventory.objective.name}' is {constant}. "
                "Check the data behind it."
            )
        return constant + 0.0


def read_domain(domain: Any) -> tuple[float, float, bool]:
    """Return a domain's two ends, and whether it holds only integers."""
    if domain.isfinite() and next(iter(domain), None) is None:
        raise UnreadableError(
            f"has the domain {domain}, which is empty. Give it a domain with a value in it."
        )
    low, high, step = domain.get_interval() or (None, None, None)
    if step not in (0, 1) or (step == 1 and low is not None and low % 1):
        raise UnreadableError(
            f"has the domain {domain}, which is no range of reals or of integers. "
            "Write the choice among its values with binary Vars."
        )
    ends = (-inf if low is None else float(low), inf if high is None else float(high))
    return *ends, step == 1


def _entry_ranges(inventory: Inventory) -> list[Range]:
    """Give each entry's range, without the ends that have no probability."""
    laws, ranges = inventory.distribution, []
    for law, low, high in zip(inventory.laws, laws.low.tolist(), laws.high.tolist(), strict=True):
        if isinstance(law, Marginal) and law.family is not None and not law.family.discrete:
            inner = interior(low, high)
            low = low if low == law.clip[0] else inner[0]
            high = high if high == law.clip[1] else inner[1]
        ranges.append((low, high))
    return ranges
