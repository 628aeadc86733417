"""Many draws of one parametric program, and their solutions."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from pyomo_smc.arrays import Floats, Ints
from pyomo_smc.lp.basis import Bases


@dataclass(frozen=True)
class Batch:
    """A column of ``values`` and of ``weights`` for each draw.

    Block ``b`` weighs its duals by row ``weight_row[b]`` of ``weights``, and skips the draws of
    weight zero. Draw ``i`` belongs to group ``i % groups``; 0 groups means no duals.
    A large block starts a draw from its entry in ``bases``, if it has one.
    """

    values: Floats
    weights: Floats
    weight_row: Ints
    groups: int
    bases: Bases = field(default_factory=dict)

    @property
    def size(self) -> int:
        """The number of draws."""
        return int(self.weights.shape[1])

    @cached_property
    def group(self) -> Ints:
        """The group of each draw."""
        return np.arange(self.size) % max(self.groups, 1)


@dataclass(frozen=True)
class Solutions:
    """The solutions of a batch.

    Attributes
    ----------
    costs, status
        A row for each block and a column for each draw. The cost is zero unless optimal.
    duals
        A row for each group of draws, with weighted sums: of each row's dual,
        then of each slot of T times its row's dual.
    primals
        A row for each draw with its columns' values, if they are asked for.
    bases
        Where the large blocks' draws ended.
    """

    costs: Floats
    status: NDArray[np.int8]
    duals: Floats
    primals: Floats
    bases: Bases = field(default_factory=dict)
