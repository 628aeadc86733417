"""A plan's expected cost, on fresh draws or on every scenario."""

import math

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.certificate.interval import Interval
from pyomo_smc.chances.run import ChanceRun
from pyomo_smc.recourse.tally import Offender
from pyomo_smc.sampling.replicates import Summary
from pyomo_smc.sampling.sample import Enumeration, Sample


def expected_cost(run: ChanceRun, plan: Floats, sample: Sample, risk: float) -> Interval:
    """Return the interval that misses with a chance of ``risk``."""
    own = float(run.first.cost @ plan)
    if not run.problem.has_recourse:
        return Interval(own, 0.0, 0)
    count, exact = sample.replicates, isinstance(sample, Enumeration)
    sums, offenders = np.zeros((3, count)), tuple[Offender, ...]()
    for start, part in zip(sample.starts(run.design), run.costs(plan, sample), strict=True):
        owner, failed = (start + np.arange(len(part.values))) % count, np.isinf(part.values)
        terms = np.where(failed, 0.0, part.values), failed, 1.0
        sums += [np.bincount(owner, term * part.weights, count) for term in terms]
        offenders = offenders or part.offenders
    costs, failures = (Summary.of(row) for row in sums[:2] / sums[2])
    unseen = 0.0 if exact else min(-math.log(1 - run.options.accuracy.confidence) / sample.size, 1)
    if offenders:
        bound = failures.mean + (0.0 if exact else max(failures.margin(risk), unseen))
        return Interval(np.inf, np.inf, sample.size, failures.mean, min(bound, 1.0), offenders)
    half_width = 0.0 if exact else costs.margin(risk / 2)
    return Interval(own + costs.mean, half_width, sample.size, 0.0, unseen)
