"""What a call asks of the driver: a job, and the task to do with it."""

from contextlib import AbstractContextManager
from copy import copy
from dataclasses import dataclass, replace
from typing import Any, Literal

from pyomo_smc.arrays import Floats
from pyomo_smc.laws.distribution import Distribution
from pyomo_smc.multistage.graph import Graph
from pyomo_smc.multistage.horizon import Horizon
from pyomo_smc.options.declarations import Options
from pyomo_smc.problem.presolve.chance_rows import presolved_with
from pyomo_smc.problem.presolve.rounds import presolved, reduced
from pyomo_smc.problem.program import Program
from pyomo_smc.problem.requirement import Requirement
from pyomo_smc.problem.scaling import Units
from pyomo_smc.run.monitor import Monitor
from pyomo_smc.run.problem import Problem
from pyomo_smc.run.running import running
from pyomo_smc.run.state import Run
from pyomo_smc.runtime.clock import Clock
from pyomo_smc.sampling.design import Design
from pyomo_smc.sampling.integrands import obstacle


@dataclass(frozen=True)
class Task:
    """Solve, certify or evaluate.

    Attributes
    ----------
    solution
        The decision in the user's units, or the rule, that is given or that a solve begins at.
    graph
        The stages that such a rule stands on, if they have been built.
    own_laws
        Whether the rule was made for the job's laws.
    prices
        Whether an optimal answer is to hold the duals of the first stage's rows.
    joint
        Whether all blocks share their draws, so that a draw has a total cost.
    record
        Unless it is None the draws are kept, with the duals of these second-stage rows.
    """

    kind: Literal["solve", "certify", "evaluate"] = "solve"
    solution: Any = None
    graph: Graph | None = None
    own_laws: bool = True
    prices: bool = False
    joint: bool = False
    record: tuple[int, ...] | None = None

    @property
    def solving(self) -> bool:
        """Whether a method is to find the solution."""
        return self.kind == "solve"

    @property
    def bounding(self) -> bool:
        """Whether the optimum is to be bounded."""
        return self.kind != "evaluate"


@dataclass(frozen=True)
class Job:
    """One call's problem, in the user's units, with its options, monitor and running clock."""

    program: Program
    distribution: Distribution
    options: Options
    monitor: Monitor
    clock: Clock
    requirements: tuple[Requirement, ...] = ()
    horizon: Horizon | None = None

    def changed(self, **values: object) -> "Job":
        """Return the same job, on the same clock, with other values for these options."""
        return replace(self, options=self.options.changed(**values))

    def presolved(self) -> "Job":
        """Return the job with a smaller second stage, or this very job if there is none.

        Gradient estimators and variance reduction ask for a certain form, so that is left alone.
        So does integration, which takes the program that has its form. With periods, each stage
        is presolved where it is solved.
        """
        tuning, laws = self.options.tuning, self.distribution
        if self.horizon or tuning.gradient != "duals" or self.options.sampling.variance_reduction:
            return self
        if self.requirements:
            program, kept = presolved_with(self.program, self.requirements, laws.low, laws.high)
            return (
                self
                if program is self.program
                else replace(self, program=program, requirements=kept)
            )
        program = presolved(self.program, laws.low, laws.high)
        if replace(self, program=program).defies_integration():
            if not self.defies_integration():
                return self
            program = reduced(self.program, laws.low, laws.high)
        return self if program is self.program else replace(self, program=program)

    def integrates(self) -> bool:
        """Whether exact figures are asked for, under laws whose outcomes cannot be listed."""
        exact = self.options.sampling.exact and not (self.horizon or self.requirements)
        return bool(exact and Design(self.program, self.distribution).endless_families.any())

    def defies_integration(self) -> bool:
        """Whether the job asks for an integral over a continuous block that lacks the form."""
        asked = self.options.sampling.exact and not self.program.second.integer.any()
        return bool(asked and obstacle(Design(self.program, self.distribution)))

    def running(self, design: Design, units: Units, start: Floats) -> AbstractContextManager[Run]:
        """Provide a two-stage run. It cancels its clock when it ends, so it gets a copy."""
        return running(Problem(design, units), self.options, start, copy(self.clock), self.monitor)
