"""Cutting off one setting of binary links, where whole values alone make a draw infeasible."""

from functools import partial

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.listing import listing
from pyomo_smc.problem.program import Program
from pyomo_smc.run.feasibility.cuts import PRICED_SHORTFALL, FeasibilityCut
from pyomo_smc.sampling.design import Design


def away_from(program: Program, decision: Floats) -> Floats:
    """Return the slope of the count of binary links that differ from a decision's."""
    at_top = decision > np.ceil(program.first.lower)
    return np.where(program.links, np.where(at_top, -1.0, 1.0), 0.0)


def exclusion(design: Design, decision: Floats, block: int) -> list[FeasibilityCut]:
    """Return the cut that makes some link differ; none without binary links or integers."""
    program = design.program
    if not (program.binary_links and np.any(program.second.integer)):
        return []
    away = away_from(program, decision)
    return [FeasibilityCut(-away, -1.0 - float(away @ decision), partial(_why, design, block))]


def _why(design: Design, block: int) -> tuple[str, str]:
    second, blocks = design.program.second, design.blocks
    rows = [second.row_names[i] for i in blocks.rows[block]]
    whole = [second.column_names[j] for j in blocks.columns[block] if second.integer[j]]
    return (
        f"{listing(rows) or 'the second stage'} cannot always be met"
        + f" with whole values of {listing(whole)}" * bool(whole),
        f"Add {PRICED_SHORTFALL}.",
    )
