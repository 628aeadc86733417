"""A start for large scenarios: the optimum over one of them, and then over a few.

Early trial points are poor, and a few scenarios show that as well as all of them do.
"""

from collections import deque

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.lp.highs.large_blocks import large_blocks
from pyomo_smc.methods.cutting_planes.minimise import minimise
from pyomo_smc.run.exchange import Candidate
from pyomo_smc.run.state import Run
from pyomo_smc.runtime.clock import Stop
from pyomo_smc.sampling.design import Design
from pyomo_smc.sampling.sample import Enumeration, Kept, Listed

# With more first-stage columns than this, the cuts that are thrown away would be missed.
_NARROW = 40
_GROWTH, _MOST_SCENARIOS, _MOST_PASSES, _ROUGH = 8, 64, 100, 3e-3


def suits_few_scenarios(design: Design, exact: bool) -> bool:
    """Whether there are large scenarios, under a small continuous first stage."""
    program, counts = design.program, design.family_scenarios
    narrow = program.first.columns <= _NARROW and not np.any(program.first.integer)
    one_table = max(counts) >= 3 and set(counts) <= {1, max(counts)}
    large = bool(large_blocks(program.recourse).any()) and not np.any(program.second.integer)
    return large and narrow and not program.risk and (one_table or not exact)


def few_scenario_start(run: Run, size: int) -> tuple[Floats, float | None]:
    """Return where to begin on a sample of this size, and how far off its optimum may be."""
    decision, radius, count = run.start, None, 1

    def slack(value: float) -> float:
        return max(run.tolerance(value) / 4, _ROUGH * abs(value))

    while count <= min(size // 3, _MOST_SCENARIOS):
        few = _spread(run.design, count) if run.exact else run.draw(count, tilted=False)
        steps = minimise(run, Kept(few), decision, radius, slack)
        try:
            [(_, best)] = deque(zip(range(_MOST_PASSES), steps, strict=False), maxlen=1)
        except Stop as stop:
            # The other scenarios may hold what stops the decision.
            if stop.termination != "unbounded":
                raise
            break
        decision, count = best.decision, count * _GROWTH
        radius = nearby(decision)
        if np.isfinite(best.value):
            run.offer(Candidate(decision))
    return decision, radius


def nearby(decision: Floats) -> float:
    """Return a guess at how far other scenarios would move a sample's optimum."""
    return 0.01 * max(float(np.abs(decision).max(initial=0.0)), 1.0)


def _spread(design: Design, count: int) -> Listed:
    """Return scenarios from all over the table."""
    table = Enumeration.of(design)
    places = [divmod(k * table.size // count, design.chunk_size) for k in range(count)]
    columns = [table.chunk(design, at * design.chunk_size).values[:, k] for at, k in places]
    return Listed(np.column_stack(columns), count)
