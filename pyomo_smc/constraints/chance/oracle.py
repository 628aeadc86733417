"""What a worker holds: a chance problem, and what gives a chunk's margins, slopes and costs."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pyomo_smc.arrays import Bools, Floats
from pyomo_smc.constraints.chance.forms import Form
from pyomo_smc.constraints.chance.problem import ChanceProblem
from pyomo_smc.lp.batch import Solutions
from pyomo_smc.lp.status import FEASIBILITY, INFEASIBLE, UNBOUNDED
from pyomo_smc.recourse.engine import Engine, require_same_laws
from pyomo_smc.recourse.oracle import UnboundedRecourse, unbounded_message
from pyomo_smc.recourse.tally import Offender
from pyomo_smc.runtime.clock import Clock
from pyomo_smc.sampling.sample import Chunk


@dataclass(frozen=True)
class Costs:
    """Each draw's second-stage cost, which is infinite if its hard rows cannot be met.

    ``slope`` is the weighted sum of the draws' subgradients, and ``offenders`` are draws of the
    relaxed second stage.
    """

    values: Floats
    weights: Floats
    slope: Floats
    offenders: tuple[Offender, ...]


class Stage:
    """Solves one form of the second stage for the whole program's slots."""

    def __init__(self, form: Form, engine: Engine) -> None:
        self.form, self.engine = form, engine

    def solve(
        self, x: Floats, values: Floats, weights: Floats, groups: int, clock: Clock
    ) -> Solutions:
        """``weights`` has one row, or one for each block. Draws of weight zero are skipped."""
        design = self.form.design
        weight_row = np.arange(len(design.blocks)) % len(weights)
        own = np.ascontiguousarray(values[self.form.slots])
        chunk = Chunk(0, own, np.ascontiguousarray(weights), weight_row)
        solved = self.engine.solve(x, chunk, groups, clock)
        if len(endless := np.flatnonzero(np.any(solved.status == UNBOUNDED, axis=1))):
            raise UnboundedRecourse("unbounded", unbounded_message(design, int(endless[0])))
        return solved

    def slopes(self, duals: Floats) -> Floats:
        """Turn each row of summed duals into a subgradient."""
        program = self.form.design.program
        rows, columns = program.second.rows, program.slots.column[program.recourse.in_T]
        slopes: Floats = -(program.T.T @ duals[:, :rows].T)
        np.subtract.at(slopes, columns, duals[:, rows:].T)
        return slopes.T


class ChanceOracle:
    """Evaluates a decision on ``(slots, n)`` values. Threads may share it."""

    def __init__(
        self,
        problem: ChanceProblem,
        anchor: Floats,
        draws: float,
        announce: Callable[[str], None] | None,
        clock: Clock,
    ) -> None:
        def stage(form: Form | None) -> Stage | None:
            if form is None or not len(form.design.blocks):
                return None
            return Stage(form, Engine(form.design, anchor, draws, announce, clock))

        self.problem = problem
        self.relaxed, self._served = stage(problem.relaxed), stage(problem.served)
        self._shortfall = stage(problem.shortfall)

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

    def costs(self, x: Floats, chunk: Chunk, relaxed: bool, sloped: bool, clock: Clock) -> Costs:
        """Enforce the service rows in the draws that can meet them all, or in none."""
        weights, values, groups = chunk.weights[0], chunk.values, int(sloped)
        costs = Costs(np.zeros(chunk.size), weights, np.zeros(len(x)), ())
        left: Bools = weights > 0
        if self._served and not relaxed:
            solved = self._served.solve(x, values, weights[None], groups, clock)
            left = np.any(solved.status == INFEASIBLE, axis=0)
            if sloped and left.any():
                # The summed duals also hold those of the draws that failed.
                solved = self._served.solve(x, values, (weights * ~left)[None], groups, clock)
            slope = self._served.slopes(solved.duals).sum(axis=0)
            costs = replace(costs, values=solved.costs.sum(axis=0), slope=slope)
        if not self.relaxed or not left.any():
            return costs
        values = values if left.all() else values[:, left]
        solved = self.relaxed.solve(x, values, weights[None, left], groups, clock)
        failed, form = solved.status == INFEASIBLE, self.relaxed.form
        costs.values[left] = np.where(failed.any(axis=0), np.inf, solved.costs.sum(axis=0))
        offenders = tuple(
            Offender(
                block, values[form.slots[form.design.blocks.slots[block]], failed[block].argmax()]
            )
            for block in np.flatnonzero(failed.any(axis=1)).tolist()
        )
        slope = costs.slope + self.relaxed.slopes(solved.duals).sum(axis=0)
        return replace(costs, slope=slope, offenders=offenders)

    def _service_slopes(self, x: Floats, values: Floats, groups: int, clock: Clock) -> Floats:
        assert self._shortfall is not None
        weights, blocks = np.ones((1, values.shape[1])), len(self._shortfall.form.design.blocks)
        if blocks > 1:
            worst = self._shortfalls(x, values, clock).argmax(axis=0)
            weights = np.equal.outer(np.arange(blocks), worst).astype(float)
        duals = self._shortfall.solve(x, values, weights, groups, clock).duals
        return self._shortfall.slopes(duals)

    def _shortfalls(self, x: Floats, values: Floats, clock: Clock) -> Floats:
        assert self._shortfall is not None
        solved = self._shortfall.solve(x, values, np.ones((1, values.shape[1])), 0, clock)
        return np.where(solved.status == INFEASIBLE, np.inf, solved.costs - FEASIBILITY)


def remote_oracle(
    problem: ChanceProblem, anchor: Floats, draws: float, pilot: Floats, clock: Clock
) -> ChanceOracle:
    """Build the same oracle in another process."""
    require_same_laws(problem.design, pilot)
    return ChanceOracle(problem, anchor, draws, None, clock)
