"""What the two-stage methods share: they solve ever larger samples."""

from collections.abc import Callable, Generator
from dataclasses import replace
from itertools import count

from pyomo_smc.arrays import Floats
from pyomo_smc.run.cvar_threshold import with_best_threshold
from pyomo_smc.run.endings import STALLED
from pyomo_smc.run.exchange import Candidate, Proposals
from pyomo_smc.run.state import Run
from pyomo_smc.runtime.clock import Stop

Decisions = Generator[Candidate[Floats], int, None]
"""Such a method yields candidates. If one is turned down, it is sent a factor for its sample."""
SampleMethod = Callable[[Run], Decisions]

_MISSED = Stop(
    "feasible",
    "The decision from this one sample is not shown to be within the tolerance. Raise samples, "
    "or leave it out so that the sample grows as far as it needs to.",
)
_INFEASIBLE = Stop(
    "maxEvaluations",
    "The decision from this one sample is infeasible for some fresh draws. Raise samples, or "
    "leave it out so that the sample grows as far as it needs to.",
)
# A method without a bound of its own gets this many tries on an enumeration.
_EXACT_ATTEMPTS = 6


def on_growing_samples(run: Run, method: SampleMethod) -> Proposals[Floats]:
    """Yield the method's candidates, until one with a fixed sample has no better to offer."""
    if not run.exact:
        run.start = run.region.safe(run.start)
        run.offer(Candidate(run.start))
    run.start = with_best_threshold(run, run.start, 4 * run.least_size)
    decisions, single = method(run), run.sampling.samples is not None
    candidate = next(decisions)
    for attempt in count(1):
        known = len(run.region.cuts)
        verdict = yield replace(candidate, last=single)
        if single and verdict.feasible and not run.region.excludes(candidate.solution):
            return _MISSED
        if single and not verdict.feasible and len(run.region.cuts) == known:
            return _INFEASIBLE
        stuck = attempt == _EXACT_ATTEMPTS and not candidate.improvable
        if run.exact and (candidate.lower is not None or stuck):
            break
        candidate = decisions.send(1 if run.fixed else verdict.bound.growth)
    return STALLED
