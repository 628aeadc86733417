"""What a worker holds: a design, and a solver of its second stage."""

from collections.abc import Callable

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.lp.batch import Batch, Solutions
from pyomo_smc.lp.batch_solver import BatchSolver
from pyomo_smc.runtime.clock import Clock
from pyomo_smc.sampling.design import Design
from pyomo_smc.sampling.sample import Chunk


class Engine:
    """Solves the second stage for chunks. ``BatchSolver`` explains the arguments."""

    def __init__(
        self,
        design: Design,
        anchor: Floats,
        draws: float = np.inf,
        announce: Callable[[str], None] | None = None,
        clock: Clock | None = None,
    ) -> None:
        self.design, recourse = design, design.program.recourse
        self._solver = BatchSolver(recourse, design.central, anchor, draws, announce, clock)

    def solve(
        self, decision: Floats, chunk: Chunk, groups: int, clock: Clock, responses: bool = False
    ) -> Solutions:
        """Solve every block for every draw, with the duals summed in groups as in a ``Batch``."""
        batch = Batch(chunk.values, chunk.weights, chunk.weight_row, groups)
        return self._solver.solve(decision, batch, clock, responses)
