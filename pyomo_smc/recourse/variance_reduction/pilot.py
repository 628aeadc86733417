"""The few true solves that an approximation is fitted to."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pyomo_smc.arrays import Bools, Floats
from pyomo_smc.lp.status import OPTIMAL
from pyomo_smc.recourse.engine import Engine
from pyomo_smc.recourse.oracle import Oracle
from pyomo_smc.runtime.clock import Clock
from pyomo_smc.runtime.joining import Columns
from pyomo_smc.sampling.sample import Sample


@dataclass(frozen=True)
class Pilot(Columns):
    """Each block's cost and whether it has one, and the duals if asked for; a column a draw.

    With squares in the cost, the columns' values come with the duals.
    """

    costs: Floats
    solved: Bools
    duals: Floats
    primals: Floats


def solve_pilot(oracle: Oracle, decision: Floats, sample: Sample, duals: bool) -> Pilot:
    """Solve a sample's draws and keep them apart."""
    [pilot] = oracle.summaries(partial(_solve, decision, duals), [sample])
    return pilot


def _solve(
    decision: Floats, duals: bool, sample: Sample, start: int, engine: Engine, clock: Clock
) -> Pilot:
    chunk = sample.chunk(engine.design, start)
    unweighted = replace(chunk, weights=np.ones_like(chunk.weights))
    primals = duals and engine.design.program.second.curved
    solved = engine.solve(decision, unweighted, chunk.size * duals, clock, primals)
    return Pilot(
        solved.costs, solved.status == OPTIMAL, solved.duals.T, np.nan_to_num(solved.primals.T)
    )
