"""Weighing a solved chunk by a risk measure; ``problem.cvar_form`` has the formula."""

from dataclasses import replace

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.lp.batch import Solutions
from pyomo_smc.lp.groups import folded
from pyomo_smc.sampling.design import Design
from pyomo_smc.sampling.sample import Chunk


def weigh_tail(
    design: Design, decision: Floats, chunk: Chunk, solved: Solutions, groups: int
) -> Solutions:
    """Count the draws above the threshold more, given duals for each draw on its own.

    The excess is that of a draw's total over all blocks, so only that total is convex. Certain
    squares add the same to every draw, so they stay out of it, and count as they are.
    """
    program, risk = design.program, design.program.risk
    assert risk is not None
    level, row = program.level @ decision, program.second.rows - 1
    certain = design.certain_squares[:, None]
    extra = (solved.costs.sum(axis=0, where=~certain) > level) * (risk.weight / (1 - risk.alpha))
    costs = solved.costs * np.where(certain, 1.0, 1 - risk.weight + extra)
    costs[design.blocks.rows.owner[row]] = -level * extra
    if not groups:
        return replace(solved, costs=costs)
    duals = solved.duals.T * np.where(certain[design.block_of_dual], 1.0, 1 - risk.weight + extra)
    duals[row] = chunk.weights[chunk.weight_row[0]] * extra
    return replace(solved, costs=costs, duals=np.ascontiguousarray(folded(duals, groups)))
