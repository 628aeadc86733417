"""A sample's mean draw, written into a master with integers.

Cuts hide the second stage's structure, from which HiGHS derives its own cutting planes. With
one copy of that stage in view, its search ends after tens of nodes instead of thousands. By
Jensen's inequality the copy costs no more than the sample does on average.
"""

import numpy as np

from pyomo_smc.lp.linear_program import LinearProgram
from pyomo_smc.lp.parametric import Kind
from pyomo_smc.recourse.extensive_form import extensive_form, form_size
from pyomo_smc.run.state import Run
from pyomo_smc.sampling.sample import Listed, Sample, central

# Fewer integers leave so few plans that cuts alone are quicker, and so does a larger copy.
_LEAST_INTEGERS, _SIZE_PER_INTEGER = 12, 400
# A mean with a term beyond this has too few digits left, or stands for no bound.
_HUGE = 1e9


def is_worthwhile(run: Run) -> bool:
    """Whether the cost is convex in the draws, and a copy of the second stage pays its way."""
    program, first = run.design.program, run.first
    integers = int(np.sum(first.integer & (first.lower < first.upper)))
    return (
        integers >= _LEAST_INTEGERS
        and not program.risk
        # Simple recourse has no structure to show, and its copy can stall the search.
        and run.design.blocks.rows.sizes.max(initial=0) > 2
        # Beside an integral, whose blocks each get their own cuts, the copy only slows the search.
        and not run.integrated
        and not program.second.curved
        and not np.any(np.isin(program.slots.kind, (Kind.COST, Kind.W)))
        and form_size(run.design, central(run.design)) <= _SIZE_PER_INTEGER * integers
    )


def mean_form(run: Run, sample: Sample) -> LinearProgram | None:
    """Return the first stage followed by the mean draw's second; None if that bounds nothing."""
    design = run.design
    block_of = design.blocks.slots.owner
    sums, totals = np.zeros((2, len(block_of)))
    for start in sample.starts(design):
        run.clock.check()
        chunk = sample.chunk(design, start)
        if chunk.correction or np.abs(chunk.values).max(initial=0.0) > _HUGE:
            return None
        weights = chunk.weights[chunk.weight_row[block_of]]
        sums += (weights * chunk.values).sum(axis=1)
        totals += weights.sum(axis=1)
    return extensive_form(design, run.region.stage, Listed((sums / totals)[:, None], 1))
