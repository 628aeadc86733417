"""A model's rows and columns as plain lists, whose numbers may be random."""

from dataclasses import dataclass, field
from math import inf
from typing import Any

from pyomo_smc.modeling.compiler.expressions.algebra import Number


@dataclass
class ColumnLists:
    """Columns of both stages. A column's key is the ``id`` of its Var, or negative for a helper."""

    keys: list[int] = field(default_factory=list)
    names: list[str] = field(default_factory=list)
    first: list[bool] = field(default_factory=list)
    integer: list[bool] = field(default_factory=list)
    lower: list[Number] = field(default_factory=list)
    upper: list[Number] = field(default_factory=list)
    cost: dict[int, Number] = field(default_factory=dict)
    curvature: dict[int, float] = field(default_factory=dict)

    def add(
        self, key: int, name: str, bounds: tuple[Number, Number], first: bool, integer: bool
    ) -> None:
        """Append a column."""
        self.keys.append(key)
        self.names.append(name)
        self.first.append(first)
        self.integer.append(integer)
        self.lower.append(bounds[0])
        self.upper.append(bounds[1])

    def add_helper(
        self, name: str, bounds: tuple[Number, Number] = (-inf, inf), cost: float = 1.0
    ) -> int:
        """Append a second-stage column that stands for no Var, and return its key."""
        key = -1 - len(self.keys)
        self.add(key, name, bounds, first=False, integer=False)
        self.cost[key] = cost
        return key


@dataclass
class RowLists:
    """Rows of both stages, with their coefficients one row after another."""

    names: list[str] = field(default_factory=list)
    constraints: list[Any] = field(default_factory=list)
    lower: list[Number] = field(default_factory=list)
    upper: list[Number] = field(default_factory=list)
    sizes: list[int] = field(default_factory=list)
    keys: list[int] = field(default_factory=list)
    coefficients: list[Number] = field(default_factory=list)

    def add(
        self,
        name: str,
        lower: Number,
        coefficients: dict[int, Number],
        upper: Number,
        constraint: Any = None,
    ) -> None:
        """Append a row."""
        self.names.append(name)
        self.constraints.append(constraint)
        self.lower.append(lower)
        self.upper.append(upper)
        self.sizes.append(len(coefficients))
        self.keys.extend(coefficients)
        self.coefficients.extend(coefficients.values())
