"""Weighing a solved chunk by a risk measure's integrand."""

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
    program, certain = design.program, design.certain_squares[:, None]
    level, rows = float(program.auxiliary.level @ decision), program.auxiliary.rows
    on_cost, on_level = program.measure.integrand(solved.costs.sum(axis=0, where=~certain), level)
    costs = solved.costs * np.where(certain, 1.0, on_cost)
    costs[design.blocks.rows.owner[rows]] = -level * on_level
    if not groups:
        return replace(solved, costs=costs)
    duals = solved.duals.T * np.where(certain[design.block_of_dual], 1.0, on_cost)
    duals[rows] = chunk.weights[chunk.weight_row[0]] * on_level
    return replace(solved, costs=costs, duals=np.ascontiguousarray(folded(duals, groups)))
