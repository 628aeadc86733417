"""A second stage that meets its service rows in every draw in which it can meet them all."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pyomo_smc.arrays import Bools, Floats
from pyomo_smc.lp.batch import Batch, Solutions
from pyomo_smc.lp.batch_solver import BatchSolver
from pyomo_smc.lp.status import INFEASIBLE
from pyomo_smc.runtime.clock import Clock
from pyomo_smc.sampling.design import Design


class Service:
    """Solves a design with its ``slack`` columns at zero. ``BatchSolver`` has the arguments.

    Attributes
    ----------
    blocks
        Which blocks hold service rows.
    """

    def __init__(
        self,
        design: Design,
        anchor: Floats,
        draws: float,
        announce: Callable[[str], None] | None,
        clock: Clock | None,
    ) -> None:
        recourse, owner = design.program.recourse, design.blocks.columns.owner
        lower, upper = recourse.fixed.lower.copy(), recourse.fixed.upper.copy()
        lower[design.slack] = upper[design.slack] = 0.0
        served = replace(recourse, fixed=replace(recourse.fixed, lower=lower, upper=upper))
        self._solver = BatchSolver(served, design.central, anchor, draws, announce, clock)
        self.blocks = np.isin(np.arange(len(design.blocks)), owner[design.slack])
        self._columns = self.blocks[owner]

    def served(self, x: Floats, batch: Batch, clock: Clock) -> Solutions:
        """Solve each draw with its service rows. A block that cannot meet them is infeasible."""
        return self._solver.solve(x, batch, clock)

    def solve(
        self, loose: BatchSolver, x: Floats, batch: Batch, clock: Clock, primals: bool
    ) -> Solutions:
        """Solve each draw. One that cannot be served gets the ``loose`` solver's solution."""
        solved = self._solver.solve(x, batch, clock, primals)
        failed = np.any(solved.status[self.blocks] == INFEASIBLE, axis=0)
        if not failed.any():
            return solved
        if batch.groups:
            # The summed duals may also hold those of the draws that failed, even in a single block.
            solved = self._solver.solve(x, self._only(batch, ~failed, 1.0), clock, primals)
        rest = loose.solve(x, self._only(batch, failed, 0.0), clock, primals)
        here = np.ix_(self.blocks, failed)
        solved.costs[here], solved.status[here] = rest.costs[here], rest.status[here]
        if primals:
            here = np.ix_(failed, self._columns)
            solved.primals[here] = rest.primals[here]
        return replace(solved, duals=solved.duals + rest.duals)

    def _only(self, batch: Batch, draws: Bools, others: float) -> Batch:
        """Keep some draws of the blocks with service rows, and scale the other blocks' weights."""
        weights = np.vstack([others * batch.weights, draws * batch.weights])
        rows = batch.weight_row + len(batch.weights) * self.blocks
        return replace(batch, weights=weights, weight_row=rows, bases={})
