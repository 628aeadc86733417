"""A bound on the second stage's mean cost that holds for every decision in a box."""

from functools import partial

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.recourse.engine import Engine
from pyomo_smc.recourse.oracle import Oracle
from pyomo_smc.recourse.tail_weights import weigh_tail
from pyomo_smc.recourse.tally import Tally, tally
from pyomo_smc.runtime.clock import Clock
from pyomo_smc.sampling.sample import Sample


def box_floor(oracle: Oracle, sample: Sample, centre: Floats, radius: Floats) -> float:
    """Return the bound, from one pass. It is infinite if no decision in the box is feasible."""
    [total] = oracle.summaries(partial(_tally_widened, centre, radius), [sample])
    if total.offenders or total.unbounded is not None:
        return np.inf if total.offenders else -np.inf
    return float(np.sum(total.totals.sum(axis=0) / total.weight.sum(axis=0)))


def _tally_widened(
    centre: Floats, radius: Floats, sample: Sample, start: int, engine: Engine, clock: Clock
) -> Tally:
    design, chunk = engine.design, sample.chunk(engine.design, start)
    solved = engine.solve_widened(centre, radius, chunk, clock)
    if design.program.risk:
        highest = centre + np.sign(design.program.auxiliary.level) * radius
        solved = weigh_tail(design, highest, chunk, solved, 0)
    return tally(design, chunk, solved, 0, sample.replicates)
