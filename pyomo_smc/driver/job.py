"""What a solve and every analysis begin with: a job, and runs on it."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.laws.distribution import Distribution
from pyomo_smc.options.declarations import Options
from pyomo_smc.problem.cvar_form import cvar_form
from pyomo_smc.problem.magnitudes import usual_sizes
from pyomo_smc.problem.presolve.rounds import presolved, reduced
from pyomo_smc.problem.program import Program
from pyomo_smc.problem.risk import CVaR
from pyomo_smc.problem.scaling import Units, scale
from pyomo_smc.recourse.engine import Engine, remote_builder
from pyomo_smc.run.base import staffed
from pyomo_smc.run.monitor import Monitor
from pyomo_smc.run.state import Run
from pyomo_smc.runtime.clock import Clock
from pyomo_smc.sampling.design import Design, pilot_draws
from pyomo_smc.sampling.integrands import obstacle


@dataclass(frozen=True)
class Job:
    """One call's problem, in the user's units, with its options, monitor and running clock."""

    program: Program
    distribution: Distribution
    options: Options
    monitor: Monitor
    clock: Clock

    def changed(self, **values: object) -> "Job":
        """Return the same job, on the same clock, with other values for these options."""
        return replace(self, options=self.options.changed(**values))

    def presolved(self) -> "Job":
        """Return the job with a smaller second stage, or this very job if there is none.

        Gradient estimators and variance reduction ask for a certain form, so that is left alone.
        So does integration, which takes the program that has its form.
        """
        tuning, laws = self.options.tuning, self.distribution
        if tuning.gradient != "duals" or self.options.sampling.variance_reduction:
            return self
        program = presolved(self.program, laws.low, laws.high)
        if replace(self, program=program).defies_integration():
            if not self.defies_integration():
                return self
            program = reduced(self.program, laws.low, laws.high)
        return self if program is self.program else replace(self, program=program)

    def integrates(self) -> bool:
        """Whether exact figures are asked for, under laws whose outcomes cannot be listed."""
        exact = self.options.sampling.exact
        return bool(exact and Design(self.program, self.distribution).endless_families.any())

    def defies_integration(self) -> bool:
        """Whether the job asks for an integral over a continuous block that lacks the form."""
        asked = self.options.sampling.exact and not self.program.second.integer.any()
        return bool(asked and obstacle(Design(self.program, self.distribution)))

    def running(self, design: Design, units: Units, start: Floats) -> AbstractContextManager[Run]:
        """Provide a run. It cancels its clock when it ends, so it gets a copy."""
        return running(design, units, self.options, start, copy(self.clock), self.monitor)


def prepare(
    program: Program, distribution: Distribution, joint: bool = False, risk: CVaR | None = None
) -> tuple[Design, Units]:
    """Scale the program and analyse its structure."""
    scaled, units = scale(program, usual_sizes(program.slots.formulas(pilot_draws(distribution))))
    if risk:
        return Design(cvar_form(scaled, risk), distribution, joint=True), units
    return Design(scaled, distribution, joint), units


@contextmanager
def running(
    design: Design, units: Units, options: Options, start: Floats, clock: Clock, monitor: Monitor
) -> Iterator[Run]:
    """Provide a run whose workers end with it."""
    draws = max(design.family_scenarios) if options.sampling.exact else np.inf
    with staffed(
        options.resources,
        lambda: Engine(design, start, draws, monitor.paused, clock),
        lambda: remote_builder(design, start, draws),
        monitor,
        clock,
        affordable=(options.budgets.max_samples or np.inf) / design.chunk_size,
    ) as workers:
        yield Run(design, workers, units, options, start, monitor)
