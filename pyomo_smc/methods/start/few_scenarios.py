"""A start for large scenarios: the optimum over a few of them.

Early trial points are poor, and a few scenarios show that as well as all of them do.
"""

from collections import deque

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.lp.highs.large_blocks import large_blocks
from pyomo_smc.methods.cutting_planes.minimise import minimise
from pyomo_smc.run.state import Run
from pyomo_smc.runtime.clock import Stop
from pyomo_smc.sampling.design import Design
from pyomo_smc.sampling.sample import Enumeration, Kept, Listed

# With more first-stage columns than this, the cuts that are thrown away would be missed.
_NARROW = 40
_MOST_PASSES, _MOST_SCENARIOS, _ROUGH = 100, 16, 3e-3


def suits_few_scenarios(design: Design) -> bool:
    """Whether the design is a table of large scenarios, under a small continuous first stage."""
    program, counts = design.program, design.family_scenarios
    one_table = 3 <= max(counts) < np.inf and set(counts) <= {1, max(counts)}
    narrow = program.first.columns <= _NARROW and not np.any(program.first.integer)
    return one_table and narrow and not program.risk and bool(large_blocks(program.recourse).any())


def few_scenario_start(run: Run) -> tuple[Floats, float | None]:
    """Return where an exact run should begin, and how far off the optimum is likely to be."""
    design = run.design
    if not run.exact or not suits_few_scenarios(design):
        return run.start, None
    table = Enumeration.of(design)
    count = int(np.clip(round(table.size / 10), 1, _MOST_SCENARIOS))
    places = [divmod(k * table.size // count, design.chunk_size) for k in range(count)]
    columns = [table.chunk(design, at * design.chunk_size).values[:, k] for at, k in places]
    few = Kept(Listed(np.column_stack(columns), count))
    steps = minimise(
        run, few, run.start, None, lambda value: max(run.tolerance(value), _ROUGH * abs(value))
    )
    try:
        [(_, best)] = deque(zip(range(_MOST_PASSES), steps, strict=False), maxlen=1)
    except Stop as stop:
        # The other scenarios may hold what stops the decision.
        if stop.termination != "unbounded":
            raise
        return run.start, None
    return best.decision, best.radius
