"""The L-shaped method, on a sample that grows until its solution is certified."""

import math

from pyomo_smc.arrays import Floats
from pyomo_smc.methods.cutting_planes.minimise import minimise
from pyomo_smc.methods.integer.search import search
from pyomo_smc.methods.sample_methods import Decisions
from pyomo_smc.methods.start.few_scenarios import few_scenario_start, nearby, suits_few_scenarios
from pyomo_smc.run.exchange import Candidate
from pyomo_smc.run.reducer import Reducer
from pyomo_smc.run.state import Run

# The share of the tolerance that solving a sample's problem may use up. With integer
# recourse the decision is good long before the bound shows it.
_SHARE, _INTEGER_SHARE = 0.1, 0.4


def propose(run: Run, floor: Floats | None = None) -> Decisions:
    """Yield the optimum of one sample after another.

    In an exact run, the second stage's mean may be known to be at least ``floor @ [x, 1]``.
    """
    dear = suits_few_scenarios(run.design, run.exact)
    integer = bool(run.design.program.second.integer.any())
    size = run.sampling.samples or (1 if dear else 2 if integer else 4) * run.least_size
    decision, radius = run.start, None
    if dear:
        decision, radius = few_scenario_start(run, run.sample(0).size if run.exact else size)
    share = 0.9 if run.exact else _INTEGER_SHARE if integer else _SHARE
    reducer = Reducer(run)
    sample = reducer.sample(decision, size)

    def slack(value: float) -> float:
        return share * run.tolerance(value)

    while True:
        if integer:
            steps = search(run, sample, decision, slack, keep=True)
        else:
            steps = minimise(run, sample, decision, radius, slack, floor)
        for best, _ in zip(steps, run.iterations(), strict=False):
            run.record(best.decision, sample.size, best.value, best.lower)
            if integer and run.exact and best.value < math.inf and not run.design.program.risk:
                run.offer(Candidate(best.decision, sample.size, best.lower, value=best.value))
        decision, radius = best.decision, best.radius
        if dear:
            # The last box was widened to prove a bound, and a pass at its edge would be wasted.
            radius = min(radius, nearby(decision))
        if not run.exact and not run.region.survives(decision):
            decision = run.region.safe(run.region.nearest(decision))
            continue
        lower = best.lower if run.exact else None
        size *= yield Candidate(decision, sample.size, lower, radius, prices=best.prices)
        sample = reducer.sample(decision, size)
