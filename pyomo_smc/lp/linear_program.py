"""The arrays of a linear program, whose columns may be integer."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pyomo_smc.arrays import Bools, Floats


@dataclass(frozen=True)
class LinearProgram:
    """Minimise ``cost . y`` within bounds on y and on ``matrix @ y``; absent ones are infinite."""

    cost: Floats
    lower: Floats
    upper: Floats
    integer: Bools
    matrix: sparse.csr_array
    row_lower: Floats
    row_upper: Floats
    column_names: tuple[str, ...] = ()
    row_names: tuple[str, ...] = ()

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
        )
