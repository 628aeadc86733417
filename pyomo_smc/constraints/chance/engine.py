"""What a worker holds under chance constraints: a solver of the cost, and one of the margins."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from pyomo_smc.arrays import Floats
from pyomo_smc.constraints.chance.problem import ChanceProblem
from pyomo_smc.lp.batch import Solutions
from pyomo_smc.lp.status import FEASIBILITY, INFEASIBLE
from pyomo_smc.recourse.engine import Engine
from pyomo_smc.runtime.clock import Clock
from pyomo_smc.sampling.design import Design
from pyomo_smc.sampling.sample import Chunk


class ChanceEngine(Engine):
    """Also measures a decision on ``(slots, n)`` values of ``problem.design``."""

    def __init__(
        self,
        problem: ChanceProblem,
        design: Design,
        anchor: Floats,
        draws: float,
        announce: Callable[[str], None] | None,
        clock: Clock,
    ) -> None:
        super().__init__(design, anchor, draws, announce, clock)
        self.problem, form = problem, problem.shortfall
        self._phase_one = Engine(form.design, anchor, draws, announce, clock) if form else None

    def margins(self, x: Floats, values: Floats, clock: Clock) -> Floats:
        """Return G, with a row for each requirement."""
        return np.array(
            [
                self._shortfalls(x, values, clock).max(axis=0)
                if sides is None
                else sides.margins(x, values)
                for sides in self.problem.sides
            ]
        )

    def slopes(self, x: Floats, values: Floats, k: int, clock: Clock) -> sparse.csr_array:
        """Return a subgradient of requirement ``k``'s G for each draw."""
        if (sides := self.problem.sides[k]) is not None:
            return sides.slopes(x, values)
        return sparse.csr_array(self._service_slopes(x, values, values.shape[1], clock))

    def summed_slope(self, x: Floats, values: Floats, k: int, clock: Clock) -> Floats:
        """Return the sum of ``slopes``."""
        if (sides := self.problem.sides[k]) is not None:
            return sides.summed_slope(x, values)
        return self._service_slopes(x, values, 1, clock)[0]

    def _service_slopes(self, x: Floats, values: Floats, groups: int, clock: Clock) -> Floats:
        assert self._phase_one is not None
        design = self._phase_one.design
        weights, blocks, program = np.ones((1, values.shape[1])), len(design.blocks), design.program
        if blocks > 1:
            worst = self._shortfalls(x, values, clock).argmax(axis=0)
            weights = np.equal.outer(np.arange(blocks), worst).astype(float)
        duals, rows = self._solved(x, values, weights, groups, clock).duals, program.second.rows
        slopes: Floats = -(program.T.T @ duals[:, :rows].T)
        np.subtract.at(slopes, program.slots.column[program.recourse.in_T], duals[:, rows:].T)
        return slopes.T

    def _shortfalls(self, x: Floats, values: Floats, clock: Clock) -> Floats:
        solved = self._solved(x, values, np.ones((1, values.shape[1])), 0, clock)
        return np.where(solved.status == INFEASIBLE, np.inf, solved.costs - FEASIBILITY)

    def _solved(
        self, x: Floats, values: Floats, weights: Floats, groups: int, clock: Clock
    ) -> Solutions:
        """Solve the service level's phase one. ``weights`` has one row, or one for each block."""
        form = self.problem.shortfall
        assert self._phase_one is not None
        assert form is not None
        weight_row = np.arange(len(form.design.blocks)) % len(weights)
        chunk = Chunk(0, np.ascontiguousarray(values[form.slots]), weights, weight_row)
        return self._phase_one.solve(x, chunk, groups, clock)
