"""A term of mean zero that a sample adds to its costs, to cancel some of their noise."""

from dataclasses import dataclass

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.lp.parametric import Kind
from pyomo_smc.sampling.design import Design


@dataclass(frozen=True)
class ControlVariate:
    """Weighted sums of each block's cost and of the duals at a decision, a row per replicate.

    Away from that decision it is linear, so the sample's problem stays convex.
    """

    decision: Floats
    costs: Floats
    duals: Floats

    def at(self, design: Design, decision: Floats) -> Floats:
        """Return the costs at another decision."""
        program, step = design.program, decision - self.decision
        moves = np.append(
            program.T @ step, step[program.slots.column[program.slots.kind == Kind.T]]
        )
        costs = self.costs.copy()
        np.subtract.at(costs.T, design.block_of_dual, (self.duals * moves).T)
        return costs
