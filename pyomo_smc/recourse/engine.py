"""What a worker holds: a design, and a solver of its second stage."""

import threading
from collections.abc import Callable
from copy import copy

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.errors import SMCError
from pyomo_smc.lp.batch import Batch, Solutions
from pyomo_smc.lp.batch_solver import BatchSolver
from pyomo_smc.lp.widening import Widening
from pyomo_smc.recourse.service import Service
from pyomo_smc.runtime.clock import Clock
from pyomo_smc.runtime.workers import SAME_SOFTWARE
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
        self._service: Service | None = None
        if len(design.slack):
            self._service = Service(design, anchor, draws, announce, clock)
        self._settings = anchor, draws, announce
        self._widened: tuple[Widening, BatchSolver] | None = None
        self._lock = threading.Lock()

    def relaxed(self, clock: Clock) -> "Engine":
        """Return the engine of ``design.relaxed``."""
        twin = copy(self)
        twin.design, twin._solver = self.design.relaxed, self._solver.relaxed(clock)
        twin._service = None
        return twin

    def solve(
        self, decision: Floats, chunk: Chunk, groups: int, clock: Clock, responses: bool = False
    ) -> Solutions:
        """Solve every block for every draw, with the duals summed in groups as in a ``Batch``."""
        batch = Batch(chunk.values, chunk.weights, chunk.weight_row, groups, chunk.bases)
        if self._service:
            return self._service.solve(self._solver, decision, batch, clock, responses)
        return self._solver.solve(decision, batch, clock, responses)

    def solve_widened(
        self, centre: Floats, radius: Floats, chunk: Chunk, clock: Clock
    ) -> Solutions:
        """Solve with each row as loose as some decision within a box would make it."""
        with self._lock:
            if self._widened is None:
                widening = Widening(self.design.program.recourse)
                central = widening.values(self.design.central[:, None], 0 * radius)[:, 0]
                solver = BatchSolver(widening.problem, central, *self._settings, clock)
                self._widened = widening, solver
        widening, solver = self._widened
        batch = Batch(widening.values(chunk.values, radius), chunk.weights, chunk.weight_row, 0)
        return solver.solve(centre, batch, clock)


def require_same_laws(design: Design, pilot: Floats) -> None:
    """Refuse a worker whose pilot draws differ from those of the caller."""
    if not np.allclose(design.redrawn_pilot(), pilot, rtol=1e-6, atol=1e-9):
        raise SMCError(
            "The model's laws give other draws on a worker than they do here. A Simulator "
            f"must not depend on anything that the workers lack. {SAME_SOFTWARE}"
        )
