"""The few true solves that an approximation is fitted to."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pyomo_smc.arrays import Bools, Floats
from pyomo_smc.recourse.clock import Clock
from pyomo_smc.recourse.engine import Engine
from pyomo_smc.recourse.oracle import Oracle
from pyomo_smc.recourse.status import OPTIMAL
from pyomo_smc.sampling.sample import Sample


@dataclass(frozen=True)
class Pilot:
    """Each block's cost and whether it has one, and the duals if asked for; a column a draw."""

    costs: Floats
    solved: Bools
    duals: Floats


def solve_pilot(oracle: Oracle, decision: Floats, sample: Sample, duals: bool) -> Pilot:
    """Solve a sample's draws and keep them apart."""
    starts, parts = sample.starts(oracle.design), []
    for part in oracle.workers.run(partial(_solve, decision, sample, s, duals) for s in starts):
        oracle.spend(part.costs.shape[1])
        parts.append(part)
    return Pilot(
        np.hstack([part.costs for part in parts]),
        np.hstack([part.solved for part in parts]),
        np.hstack([part.duals for part in parts]),
    )


def _solve(
    decision: Floats, sample: Sample, start: int, duals: bool, engine: Engine, clock: Clock
) -> Pilot:
    chunk = sample.chunk(engine.design, start)
    unweighted = replace(chunk, weights=np.ones_like(chunk.weights))
    solved = engine.solve(decision, unweighted, chunk.size * duals, clock)
    return Pilot(solved.costs, solved.status == OPTIMAL, solved.duals.T)
