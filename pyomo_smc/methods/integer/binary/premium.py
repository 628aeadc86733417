"""What whole values add to the cost of a decision's draws, found for some draws at a time."""

from dataclasses import replace
from functools import partial

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.recourse.engine import Engine
from pyomo_smc.recourse.oracle import Oracle, UnboundedRecourse, unbounded_message
from pyomo_smc.recourse.tally import Offender, Tally, tally
from pyomo_smc.runtime.clock import Clock
from pyomo_smc.sampling.sample import Sample

# Instalment k takes the draws whose number, modulo the last of these, is from the k-th on.
_STARTS = (0, 1, 4, 16)
INSTALMENTS = len(_STARTS) - 1


def premium(
    oracle: Oracle, decision: Floats, sample: Sample, instalment: int
) -> tuple[float, tuple[Offender, ...]]:
    """Return an instalment's part of the mean, and its draws that have no whole solution.

    No part is negative, so the first ones may already show that a decision cannot win.
    """
    (total,) = oracle.summaries(partial(_chunk_premium, decision, instalment), [sample])
    if total.unbounded is not None and not total.offenders:
        raise UnboundedRecourse("unbounded", unbounded_message(oracle.design, total.unbounded))
    amount = np.sum(total.totals.sum(axis=0) / total.weight.sum(axis=0))
    return float(amount), tuple(total.offenders)


def _chunk_premium(
    decision: Floats, instalment: int, sample: Sample, start: int, engine: Engine, clock: Clock
) -> Tally:
    chunk = sample.chunk(engine.design, start)
    place = np.arange(start, start + chunk.size) % _STARTS[-1]
    due = (_STARTS[instalment] <= place) & (place < _STARTS[instalment + 1])
    some = replace(chunk, weights=chunk.weights * due)
    whole = engine.solve(decision, some, 0, clock)
    relaxed = engine.relaxed(clock).solve(decision, some, 0, clock)
    added = replace(whole, costs=(whole.costs - relaxed.costs) * due)
    return tally(engine.design, chunk, added, 0, sample.replicates)
