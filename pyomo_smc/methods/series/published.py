"""The sample-series method as published, with the user's own step multiplier.

Equation numbers and settings are those of Zilinskas (2007, chapter 3). Its steps depend on
units, so it works in the user's. It departs from the thesis in three ways: the covariance is
divided by N, the largest sample is bigger, and a sample is not cut off once it is accurate enough.
"""

from dataclasses import replace

import numpy as np
from scipy import special

from pyomo_smc.arrays import Floats
from pyomo_smc.methods.gradients.choice import estimator_of
from pyomo_smc.methods.gradients.hotelling import Hotelling, hotelling
from pyomo_smc.methods.sample_methods import Decisions
from pyomo_smc.methods.steps.polyhedron import Polyhedron
from pyomo_smc.powers_of_two import power_of_two
from pyomo_smc.run.exchange import Candidate
from pyomo_smc.run.feasibility.region import tidy
from pyomo_smc.run.state import Run

_SIZE_LEVEL, _TEST_LEVEL = 0.95, 0.99
_MIN_SIZE, _MAX_SIZE = 100, 100_000
_ITERATIONS = 100
_EPSILON = 0.1


def propose(run: Run) -> Decisions:
    """Yield the decision whenever the test accepts it and the interval is narrow enough."""
    units, multiplier = run.units, run.tuning.step
    assert multiplier is not None
    decision, size = run.start, run.sampling.samples or _MIN_SIZE
    sizes, estimate = units.first, estimator_of(run)
    auxiliary = run.design.program.auxiliary
    sizes = np.append(sizes, [units.amount(unit) for unit in auxiliary.level[auxiliary.columns]])
    quantile = special.ndtri((1 + run.accuracy.confidence) / 2)
    for _ in run.iterations(_ITERATIONS):
        sample = replace(run.draw(size, tilted=False), sampler="mc")
        estimated = estimate(decision, sample, groups=size)
        outcome = estimated.outcome
        if outcome.offenders:
            run.record(decision, size, outcome.value)
            run.region.learn(decision, outcome.offenders)
            decision = run.region.nearest(decision)
            continue

        point, polyhedron = decision * sizes, Polyhedron(run.region.stage, sizes)
        gradients = estimated.by_group * units.cost / sizes
        gradient, free = _project(polyhedron, point, gradients.mean(axis=0), multiplier)
        test = hotelling(gradients, free)
        width = 2 * quantile * float(np.std(size * outcome.shares)) / np.sqrt(size)
        run.record(
            decision,
            size,
            outcome.value,
            width=units.amount(width),
            statistic=test.statistic,
            critical=test.critical(_TEST_LEVEL),
            test="accepts" if test.accepts(_TEST_LEVEL) else "rejects",
        )
        if test.accepts(_TEST_LEVEL) and width <= 2 * run.tolerance(outcome.value):  # eq. 20, 21
            yield Candidate(decision, power_of_two(size))
        step = min(multiplier, polyhedron.longest_step(point, -gradient))  # eq. 13
        decision = tidy(run.first, (point - step * gradient) / sizes)  # eq. 16
        size = run.sampling.samples or _next_size(test, step)


def _project(
    polyhedron: Polyhedron, point: Floats, gradient: Floats, multiplier: float
) -> tuple[Floats, Floats]:
    """Eq. 14: a face is near if it is within a share of the longest move towards any face."""
    touching, slack = polyhedron.touching(point), polyhedron.slack(point)
    speed = -polyhedron.normals @ polyhedron.project(gradient, touching)[0]
    reach = np.minimum(slack, multiplier * speed).max(initial=0.0)
    return polyhedron.project(gradient, touching | (slack <= _EPSILON * reach))


def _next_size(test: Hotelling, step: float) -> int:
    """Eq. 19."""
    signal = step * test.statistic * max(test.rank, 1) / (test.count - test.rank)
    wanted = test.rank * test.critical(_SIZE_LEVEL) / signal + test.rank if signal else _MAX_SIZE
    return int(np.clip(wanted, max(_MIN_SIZE, 2 * test.rank), _MAX_SIZE))
