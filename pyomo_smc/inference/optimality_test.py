"""Hotelling's test of a decision that no method proposed."""

import sys

from pyomo_smc.arrays import Floats
from pyomo_smc.driver.job import Job
from pyomo_smc.errors import ModelError, OptionError
from pyomo_smc.methods.gradients.choice import estimator_of
from pyomo_smc.methods.gradients.hotelling import Hotelling, hotelling
from pyomo_smc.methods.steps.polyhedron import Polyhedron
from pyomo_smc.run.problem import prepare
from pyomo_smc.runtime.clock import Stop
from pyomo_smc.sampling.sample import Kept


def compute_optimality_test(job: Job, decision: Floats) -> tuple[Floats, Hotelling]:
    """Return the mean gradient in the user's units and sense, and the test of its free part."""
    program, size = job.program, job.options.sampling.samples
    design, units = prepare(program, job.distribution)
    polyhedron = Polyhedron(design.program.first)
    if size is None or size <= polyhedron.tangent.shape[1]:
        raise OptionError(
            f"The test needs more draws than the decision has directions to move in, which is "
            f"{polyhedron.tangent.shape[1]}. Raise samples."
        )
    point = units.scaled(decision, program.first.columns)
    job = job.changed(sampler="mc", max_samples=sys.maxsize)
    try:
        with job.running(design, units, point) as run:
            gradients = estimator_of(run)(point, Kept(run.draw(size, tilted=False)), size)
    except Stop as stop:
        raise ModelError(stop.message) from None
    if gradients.outcome.offenders:
        raise ModelError(
            "With this decision the second stage has no solution for some draws, so the objective "
            "has no gradient. smc.certify names the cause."
        )
    _, free = polyhedron.project(gradients.mean, polyhedron.touching(point))
    gradient = units.sense * units.cost * gradients.mean / units.first + 0.0
    return gradient, hotelling(gradients.by_group, free)
