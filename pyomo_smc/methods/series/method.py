"""The Monte Carlo sample-series method (Sakalauskas and Zilinskas 2006), finding its own step.

Each iteration draws a fresh sample, tests the gradient, steps, and sizes the next sample.
A sample is made of independent replicates, so that the test holds for any sampler.
"""

from collections import deque
from collections.abc import Sequence

import numpy as np

from pyomo_smc.methods.gradients.choice import estimator_of
from pyomo_smc.methods.gradients.hotelling import Hotelling, hotelling
from pyomo_smc.methods.sample_methods import Decisions
from pyomo_smc.methods.series.line_search import LineSearch, Point
from pyomo_smc.methods.series.noisy_line_search import NoisyLineSearch
from pyomo_smc.powers_of_two import power_of_two
from pyomo_smc.run.exchange import Candidate
from pyomo_smc.run.state import Run

_LEVEL = 0.95
_CALM_ITERATIONS = 2


def propose(run: Run) -> Decisions:
    """Yield the decision whenever fresh samples have nothing more to gain from moving it."""
    decision, estimate = run.start, estimator_of(run)
    search = NoisyLineSearch(run) if estimate.noisy else LineSearch(run, estimate)
    replicates = 1 if run.fixed else max(16, power_of_two(min(2 * run.first.columns, 256)))
    size = run.sampling.samples or max(8 * run.least_size, 4 * replicates)
    sample, share, calm = run.sample(size, replicates), 0.1, 0
    least, wanted, recent = None, 0, deque[tuple[int, float]](maxlen=4)
    for _ in run.iterations():
        sample = sample if run.fixed else run.sample(size, replicates)
        gradients = estimate(decision, sample, replicates)
        outcome = gradients.outcome
        recent.append((sample.size, outcome.value))
        if outcome.offenders:
            run.record(decision, sample.size, outcome.value)
            run.region.learn(decision, outcome.offenders)
            decision = run.region.nearest(decision)
            continue

        polyhedron = search.polyhedron
        _, free = polyhedron.project(gradients.mean, polyhedron.touching(decision))
        test = hotelling(gradients.by_group, free)
        width = _width(replicates * outcome.shares)
        if least is None:
            # A relative tolerance vanishes near an objective of zero, and no step would be calm.
            least = (run.accuracy.rel_tol or 0.0) * float(np.nan_to_num(width))
        tolerance = max(run.tolerance(outcome.value), least)
        negligible = max(share * tolerance, run.noise(decision, outcome.value))
        better = search.step(sample, Point(decision, outcome.value, gradients.mean), negligible)
        run.record(
            better.decision,
            sample.size,
            outcome.value,
            width=run.units.amount(width),
            statistic=np.nan if run.fixed else test.statistic,
            critical=np.nan if run.fixed else test.critical(_LEVEL),
            test="none" if run.fixed else "accepts" if test.accepts(_LEVEL) else "rejects",
        )
        decision, gain = better.decision, outcome.value - better.value
        calm = calm + 1 if gain <= negligible else 0
        if calm < _CALM_ITERATIONS:
            size *= 1 if calm or run.fixed else _growth(recent, test, gain)
        elif run.exact or run.region.survives(decision):
            candidate = Candidate(decision, sample.size, improvable=estimate.noisy)
            earlier, wanted = wanted, (yield candidate)
            size *= min(wanted, 4)
            share, calm = share / (16 if run.fixed else 2), 0
            # A gap that a larger sample has not narrowed is the fault of the search.
            if earlier and (run.fixed or wanted >= max(earlier, 8)):
                search.widen()
        else:
            decision, calm = run.region.safe(run.region.nearest(decision)), 0


def _growth(recent: Sequence[tuple[int, float]], test: Hotelling, gain: float) -> int:
    """Eq. 19: the sample grows as the gradient sinks into its noise, here at most twofold.

    At a kink no gradient vanishes. There the sign of noise is that steps go on gaining on
    their own samples while the estimates from fresh ones have stopped falling.
    """
    (size, earlier), (latest_size, latest) = recent[0], recent[-1]
    adrift = len(recent) == 4 and size == latest_size and earlier - latest < gain
    return 2 if test.accepts(_LEVEL) or adrift else 1


def _width(replicates: np.ndarray) -> float:
    count = len(replicates)
    return float(2 * 1.96 * replicates.std(ddof=1) / np.sqrt(count)) if count > 1 else np.nan
