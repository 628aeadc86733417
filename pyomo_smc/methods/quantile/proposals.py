"""The smoothed-quantile method as the driver sees it: what to aim at, and when to give up."""

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.constraints.chance.closed_forms import Probabilities
from pyomo_smc.methods.quantile.method import Method
from pyomo_smc.methods.quantile.unreachable import unreachable
from pyomo_smc.run.cvar_threshold import with_best_threshold
from pyomo_smc.run.endings import OPEN_GAP
from pyomo_smc.run.exchange import Candidate, Proposals
from pyomo_smc.run.state import Run
from pyomo_smc.runtime.clock import Stop

# Plans that are judged, and the most by which their samples grow.
_ATTEMPTS, _MOST_GROWTH = 8, 16
# The share of the tolerance that pays for aiming above the probabilities.
_PAID = 0.2
# The limits of that excess, as shares of 1 - p. Half of it takes four times the draws to show.
_LEAST_EXCESS, _MOST_EXCESS = 0.002, 0.1
# The excess shrinks by this for each plan that attains its probabilities and misses the tolerance.
_SHRINK = 0.7
_UNSHOWN = Stop(
    "maxIterations",
    "No decision was shown to attain the probabilities. Try another seed, more samples if you "
    "have fixed them, or a slightly different probability.",
)


def first_plan(run: Run, formulas: Probabilities) -> tuple[Method, Floats]:
    """Find a rough plan. Return the method, and the excess of probability that costs little."""
    run.start = with_best_threshold(run, run.start, 4 * run.least_size)
    method, missed = Method(run, formulas), 1 - run.chances.problem.probabilities
    value, prices = method.rough().cost, np.nan_to_num(np.abs(method.prices))
    paid = _PAID * run.tolerance(value) / (int(np.count_nonzero(prices)) or 1)
    excess = np.divide(paid, prices, out=np.ones(len(prices)), where=prices > 0)
    return method, np.clip(excess, _LEAST_EXCESS * missed, _MOST_EXCESS * missed)


def propose(run: Run, formulas: Probabilities) -> Proposals[Floats]:
    """Yield plans that aim a little above each probability, from ever larger samples."""
    (method, excess), wanted = first_plan(run, formulas), run.chances.problem.probabilities
    growth, shown, attained = 1, None, False
    for attempt in range(_ATTEMPTS):
        aimed, plan = run.mixtures.get(0), method.propose(wanted + excess, growth)
        if shown and (shown.cost < plan.cost or np.any(plan.attained < wanted)):
            plan = shown
        if np.any(plan.attained < wanted):
            best = Candidate(method.most_reliable(plan).x, method.size, excess=excess)
            run.offer(best)
            if (stop := unreachable(run, best.solution)).termination == "infeasible":
                return stop
            return OPEN_GAP if (yield best).feasible else stop
        last = attempt + 1 == _ATTEMPTS
        verdict = yield Candidate(
            plan.x, method.size, prices=method.prices, excess=excess, last=last
        )
        attained |= verdict.feasible
        if aimed is None and 0 in run.mixtures:
            # The costs so far have missed a rare event.
            shown = None
        elif verdict.feasible:
            if verdict.bound.hopeless or run.sampling.samples:
                break
            shown, growth = plan, min(4 * growth, _MOST_GROWTH)
            excess = np.maximum(_SHRINK * excess, _LEAST_EXCESS * (1 - wanted))
    return OPEN_GAP if attained else _UNSHOWN
