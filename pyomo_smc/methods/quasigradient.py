"""The stochastic quasigradient method (Ermoliev and Wets 1988, chapter 6), with restarts.

An iteration is a walk of projected steps, each on a small fresh batch, whose later points are
averaged. A step is a radius over the root of the squared gradients so far, and the radius
follows the distance that the last walk covered. The metric is learnt from earlier gradients, so
there is nothing to tune.
"""

from collections import deque

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.methods.cutting_planes.minimise import require_bounded
from pyomo_smc.methods.gradients.choice import estimator_of
from pyomo_smc.methods.gradients.estimator import GradientEstimator
from pyomo_smc.methods.sample_methods import Decisions
from pyomo_smc.methods.steps.projection import Projection
from pyomo_smc.run.exchange import Candidate
from pyomo_smc.run.feasibility.region import tidy
from pyomo_smc.run.state import Run
from pyomo_smc.sampling.sample import Kept, Sample

_FIRST_RADIUS = 0.1
_FIRST_STEPS, _MAX_STEPS = 16, 1024
_BATCHES_IN_SAMPLE = 8
_CALM_ITERATIONS = 2
_MEMORY = 256


def propose(run: Run) -> Decisions:
    """Yield the decision whenever further walks no longer change its cost."""
    estimate, decision = estimator_of(run), run.start
    size = run.sampling.samples or 8 * run.least_size
    sample, radius, steps, share, calm = run.sample(size), _FIRST_RADIUS, _FIRST_STEPS, 0.1, 0
    seen: deque[Floats] = deque(maxlen=_MEMORY)
    for _ in run.iterations():
        sample = sample if run.fixed else run.sample(size)
        projection = Projection(run, decision, np.array(seen) if seen else None)
        batch = size // _BATCHES_IN_SAMPLE
        whole = run.sampling.samples is not None or (run.exact and sample.size <= size)
        value = run.cost_of(decision, sample)
        batches: list[Sample] = [sample if whole else Kept(run.draw(batch)) for _ in range(steps)]
        average = _walk(run, estimate, projection, decision, radius, batches, seen)
        reached = np.inf if average is None else run.cost_of(average, sample)
        if average is None or np.isinf(value + reached):
            run.record(decision, sample.size, np.inf)
            decision, calm = run.region.nearest(decision), 0
            continue

        negligible = max(share * run.tolerance(value), run.noise(decision, value))
        calm = calm + 1 if abs(value - reached) <= negligible else 0
        if reached < value:
            radius = float(np.clip(projection.distance(decision, average), radius / 2, 4 * radius))
            decision, value = average, reached
            require_bounded(run, decision, sample)
        else:
            radius /= 4
        run.record(decision, sample.size, value)
        if calm < _CALM_ITERATIONS:
            continue
        if run.exact or run.region.survives(decision):
            wanted = yield Candidate(decision, sample.size, improvable=True)
            size *= 2 if run.exact else min(wanted, 4)
            radius, steps, share = _FIRST_RADIUS, min(2 * steps, _MAX_STEPS), share / 2
        else:
            decision = run.region.safe(run.region.nearest(decision))
        calm = 0


def _walk(
    run: Run,
    estimate: GradientEstimator,
    projection: Projection,
    point: Floats,
    radius: float,
    batches: list[Sample],
    seen: deque[Floats],
) -> Floats | None:
    """Return the mean of the second half of a walk; None if it ran into a new feasibility cut.

    The walk uses up the batches, and adds its gradients to those seen.
    """
    points, squares = [], 0.0
    while batches:
        gradients = estimate(point, batches.pop())
        if gradients.outcome.offenders:
            run.region.learn(point, gradients.outcome.offenders)
            return None
        seen.append(gradients.mean)
        direction = projection.downhill(point, gradients.mean)
        if direction.any():
            squares += float(direction @ direction)
            point = projection.moved(point, radius / np.sqrt(squares) * direction)
        points.append(point)
    return tidy(run.first, np.mean(points[len(points) // 2 :], axis=0))
