"""The arrays of a linear program, whose columns may be integer or have a curved cost."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from pyomo_smc.arrays import Bools, Floats


@dataclass(frozen=True)
class LinearProgram:
    """Minimise ``cost . y + curvature . y**2 / 2`` within bounds on y and on ``matrix @ y``.

    Absent bounds are infinite. The curvature is never negative, and zero unless it is given.
    """

    cost: Floats
    lower: Floats
    upper: Floats
    integer: Bools
    matrix: sparse.csr_array
    row_lower: Floats
    row_upper: Floats
    column_names: tuple[str, ...] = ()
    row_names: tuple[str, ...] = ()
    curvature: Floats = field(default_factory=lambda: np.zeros(0))

    def __post_init__(self) -> None:
        if len(self.curvature) != self.columns:
            assert not self.curved, "the columns changed, and their curvature did not"
            object.__setattr__(self, "curvature", np.zeros(self.columns))

    @property
    def curved(self) -> bool:
        """Whether the cost has a square."""
        return bool(self.curvature.any())

    @property
    def columns(self) -> int:
        """The number of variables."""
        return len(self.cost)

    @property
    def rows(self) -> int:
        """The number of constraints."""
        return len(self.row_lower)

    @property
    def integer_names(self) -> list[str]:
        """The names of the integer variables."""
        return [self.column_names[j] for j in np.flatnonzero(self.integer)]

    def relaxed(self) -> "LinearProgram":
        """Return the same program with every column continuous."""
        return replace(self, integer=np.zeros_like(self.integer))

    def without_curvature(self) -> "LinearProgram":
        """Return the same program with only the linear part of its cost."""
        return replace(self, curvature=np.zeros(self.columns))

    def costs_times(self, factor: float) -> "LinearProgram":
        """Return the same program with its whole cost multiplied by a number, not negative."""
        return replace(self, cost=self.cost * factor, curvature=self.curvature * factor)

    def followed_by(self, other: "LinearProgram", matrix: sparse.sparray) -> "LinearProgram":
        """Return our columns and rows and then the other's, with ``matrix`` for the whole."""
        return LinearProgram(
            np.append(self.cost, other.cost),
            np.append(self.lower, other.lower),
            np.append(self.upper, other.upper),
            np.append(self.integer, other.integer),
            sparse.csr_array(matrix),
            np.append(self.row_lower, other.row_lower),
            np.append(self.row_upper, other.row_upper),
            self.column_names + other.column_names,
            self.row_names + other.row_names,
            np.append(self.curvature, other.curvature),
        )
