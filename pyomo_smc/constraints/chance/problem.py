"""A two-stage program with chance constraints, scaled and taken apart."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyomo_smc.arrays import Floats, Ints
from pyomo_smc.constraints.chance.forms import Form, phase_one, without
from pyomo_smc.constraints.chance.sides import Sides, deviations
from pyomo_smc.driver.job import prepare
from pyomo_smc.laws.distribution import Distribution
from pyomo_smc.powers_of_two import power_of_two_within
from pyomo_smc.problem.program import Program
from pyomo_smc.problem.requirement import Requirement
from pyomo_smc.problem.scaling import Units
from pyomo_smc.sampling.design import Design

_CHUNK_NUMBERS, _LARGEST_CHUNK = 1 << 20, 1 << 14


@dataclass(frozen=True)
class ChanceProblem:
    """A minimisation in scaled units. ``design`` is joint, and holds the chance rows too."""

    design: Design
    units: Units
    requirements: tuple[Requirement, ...]

    @staticmethod
    def of(
        program: Program, distribution: Distribution, requirements: tuple[Requirement, ...]
    ) -> "ChanceProblem":
        """Scale a program that is in the user's units."""
        problem = ChanceProblem(*prepare(program, distribution, joint=True), requirements)
        if not problem.has_recourse:
            # No LP is solved, so a usual chunk would be mostly overhead.
            numbers = len(program.slots) + len(distribution.names) + program.second.rows
            roomy = power_of_two_within(min(_CHUNK_NUMBERS / numbers, _LARGEST_CHUNK))
            problem.design.chunk_size = max(problem.design.chunk_size, roomy)
        return problem

    @cached_property
    def probabilities(self) -> Floats:
        """What each requirement asks for."""
        return np.array([requirement.probability for requirement in self.requirements])

    @cached_property
    def service(self) -> Requirement | None:
        """The requirement whose rows hold second-stage columns."""
        return next((each for each in self.requirements if each.service), None)

    @property
    def has_recourse(self) -> bool:
        """Whether anything is left of the second stage without the rows of ``sides``."""
        return bool(len(self.relaxed.design.blocks))

    @cached_property
    def deviation(self) -> Floats:
        """What each second-stage row's violation is divided by."""
        return deviations(self.design)

    @cached_property
    def sides(self) -> tuple[Sides | None, ...]:
        """The inequalities of each requirement, or None for the service level."""
        return tuple(
            None if each.service else Sides.of(self.design, each.rows, self.deviation)
            for each in self.requirements
        )

    @cached_property
    def relaxed(self) -> Form:
        """The second stage that every draw must have: without the rows that may be broken."""
        return without(self.design, self._breakable(service=True))

    @cached_property
    def served(self) -> Form | None:
        """The same with the service rows, if there are any."""
        return without(self.design, self._breakable(service=False)) if self.service else None

    @cached_property
    def shortfall(self) -> Form | None:
        """The phase one of the service rows. The largest value of its blocks is the margin."""
        return phase_one(self.design, self.service.rows, self.deviation) if self.service else None

    def _breakable(self, service: bool) -> Ints:
        chosen = (each for each in self.requirements if service or not each.service)
        return np.concatenate([np.zeros(0, dtype=np.int64), *(each.rows for each in chosen)])
