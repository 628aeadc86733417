"""What the engines fill in for one chunk of draws."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pyomo_smc.arrays import Floats


@dataclass(frozen=True)
class Solved:
    """The second stage of one chunk.

    Attributes
    ----------
    costs, status
        A row for each block and a column for each draw. The cost is zero unless optimal.
    duals
        A row for each group of draws, with weighted sums: of each second-stage row's dual,
        then of each random entry of T times its row's dual.
    responses
        A row for each draw with its second-stage columns, if they are asked for.
    """

    costs: Floats
    status: NDArray[np.int8]
    duals: Floats
    responses: Floats
