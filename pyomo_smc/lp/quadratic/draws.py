"""The numbers of a curved block for many draws, and their solutions."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pyomo_smc.arrays import Floats


@dataclass(frozen=True)
class Draws:
    """Arrays with a column for each draw. Variables are columns, followed by rows' activities.

    ``lower`` and ``upper`` bound the variables, and ``entries`` are the slots of W. ``primals``
    and ``duals`` are filled in as draws are solved, and stay zero for those without an optimum.
    """

    cost: Floats
    lower: Floats
    upper: Floats
    entries: Floats
    primals: Floats
    duals: Floats
    status: NDArray[np.int8]

    @staticmethod
    def unsolved(cost: Floats, lower: Floats, upper: Floats, entries: Floats) -> "Draws":
        """Make room for the solutions."""
        columns, count = cost.shape
        duals, status = np.zeros((len(lower) - columns, count)), np.zeros(count, dtype=np.int8)
        return Draws(cost, lower, upper, entries, np.zeros(cost.shape), duals, status)
