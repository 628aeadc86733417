"""The extensive form of a growing sample."""

from pyomo_smc.methods.direct_solve import require_room, solve_whole
from pyomo_smc.methods.sample_methods import Decisions
from pyomo_smc.run.exchange import Candidate
from pyomo_smc.run.state import Run


def propose(run: Run) -> Decisions:
    """Yield the optimum of one sample after another."""
    size = run.sampling.samples or 2 * run.least_size
    sample = run.sample(size)
    for _ in run.iterations():
        best = solve_whole(run, sample, 0.9 if run.exact else 0.1, keep=True)
        run.record(best.decision, sample.size, best.value, best.lower)
        if not run.exact and not run.region.survives(best.decision):
            continue
        lower = best.lower if run.exact else None
        size *= yield Candidate(best.decision, sample.size, lower, prices=best.prices)
        sample = run.sample(size)
        require_room(run, sample)
