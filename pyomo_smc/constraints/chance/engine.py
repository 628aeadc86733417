"""What a worker holds under chance constraints: a solver of the cost, and one of the margins."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from pyomo_smc.arrays import Bools, Floats
from pyomo_smc.constraints.chance.problem import ChanceProblem
from pyomo_smc.lp.batch import Batch, Solutions
from pyomo_smc.lp.status import FEASIBILITY, INFEASIBLE, OPTIMAL
from pyomo_smc.problem.program import Program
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

    def margin_tangents(self, x: Floats, values: Floats, clock: Clock) -> Floats:
        """Return each draw's tangent of the service level's G, as ``cost_tangents`` does."""
        margins = self._shortfalls(x, values, clock).max(axis=0)
        slopes = self._service_slopes(x, values, values.shape[1], clock)
        return _tangents(x, margins, slopes, np.isfinite(margins))

    def cost_tangents(self, x: Floats, values: Floats, clock: Clock) -> Floats:
        """Return three tangents of each draw, for values of the cost's own ``design``.

        They are of the service rows' blocks with those rows, of the same without them, and of
        all other blocks. Each has the coefficients of x and of a one, or NaN if there is no cost.
        """
        assert self._service is not None
        held, tangents = self._service.blocks, []
        served, relaxed = self._service.served, self._solver.solve
        for solve, blocks in (served, held), (relaxed, held), (relaxed, ~held):
            solved = solve(x, _batch(values, blocks, values.shape[1]), clock)
            slopes = _slopes(self.design.program, solved.duals)
            known = np.all(solved.status[blocks] == OPTIMAL, axis=0)
            tangents.append(_tangents(x, solved.costs[blocks].sum(axis=0), slopes, known))
        return np.array(tangents)

    def can_serve(self, x: Floats, values: Floats, clock: Clock) -> Bools:
        """Return which draws of the cost's own ``design`` can meet the service rows."""
        assert self._service is not None
        held = self._service.blocks
        solved = self._service.served(x, _batch(values, held, 0), clock)
        return np.asarray(np.all(solved.status[held] == OPTIMAL, axis=0))

    def _service_slopes(self, x: Floats, values: Floats, groups: int, clock: Clock) -> Floats:
        assert self._phase_one is not None
        design = self._phase_one.design
        weights, blocks, program = np.ones((1, values.shape[1])), len(design.blocks), design.program
        if blocks > 1:
            worst = self._shortfalls(x, values, clock).argmax(axis=0)
            weights = np.equal.outer(np.arange(blocks), worst).astype(float)
        return _slopes(program, self._solved(x, values, weights, groups, clock).duals)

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


def _batch(values: Floats, blocks: Bools, groups: int) -> Batch:
    """The draws, for only some of the blocks."""
    weights = np.outer([0.0, 1.0], np.ones(values.shape[1]))
    return Batch(values, weights, blocks.astype(np.int64), groups)


def _slopes(program: Program, duals: Floats) -> Floats:
    """The subgradient in x that each row of duals gives."""
    rows = program.second.rows
    slopes: Floats = -(program.T.T @ duals[:, :rows].T)
    np.subtract.at(slopes, program.slots.column[program.recourse.in_T], duals[:, rows:].T)
    return slopes.T


def _tangents(x: Floats, heights: Floats, slopes: Floats, known: Bools) -> Floats:
    return np.where(known[:, None], np.column_stack([slopes, heights - slopes @ x]), np.nan)
