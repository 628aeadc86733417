"""Telling an unbounded problem from a sample too small to hold what would stop the decision."""

from pyomo_smc.arrays import Floats
from pyomo_smc.methods.cutting_planes.minimise import optimum
from pyomo_smc.methods.integer.search import search
from pyomo_smc.methods.sample_methods import Decisions, SampleMethod
from pyomo_smc.recourse.oracle import UnboundedRecourse
from pyomo_smc.run.exchange import Candidate
from pyomo_smc.run.state import Run
from pyomo_smc.runtime.clock import Stop

_LARGER, _SHARE = 256, 0.1


def persistent(run: Run, method: SampleMethod) -> Decisions:
    """Yield the method's candidates, or those of a far larger sample if its own is unbounded."""
    try:
        yield from method(run)
    except Stop as stop:
        if not _is_unproven(stop) or run.exact:
            raise
    size = max(_LARGER * run.least_size, 4 * run.incumbent.size if run.incumbent else 1)
    run.offer(None)
    try:
        while True:
            candidate = _candidate(run, size)
            if run.fixed:
                raise Stop(
                    "feasible",
                    f"The problem over {run.sampling.samples:,} draws is unbounded, but that over "
                    f"{size:,} is not, and its decision is the one given. Raise samples, or leave "
                    "it out so that the sample grows as far as it needs to.",
                )
            if run.region.survives(candidate.solution):
                size *= yield candidate
    except Stop as stop:
        if not _is_unproven(stop):
            raise
        raise Stop(
            stop.termination,
            f"{stop.message} This holds over {size:,} draws; a rarer outcome may have been missed.",
        ) from None


def _candidate(run: Run, size: int) -> Candidate[Floats]:
    next(run.iterations())
    start, sample = run.region.nearest(run.start), run.sample(size)
    if run.design.program.second.integer.any():
        *_, best = search(run, sample, start, lambda value: _SHARE * run.tolerance(value), True)
    else:
        best = optimum(run, sample, start, _SHARE)
    run.record(best.decision, size, best.value)
    return Candidate(best.decision, size, radius=best.radius)


def _is_unproven(stop: Stop) -> bool:
    """One draw proves a second stage unbounded, but no sample proves it of the first."""
    return stop.termination == "unbounded" and not isinstance(stop, UnboundedRecourse)
