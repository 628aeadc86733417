"""A two-stage program with chance constraints, scaled and taken apart."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.constraints.chance.forms import Form, phase_one, without
from pyomo_smc.constraints.chance.sides import Sides, deviations
from pyomo_smc.powers_of_two import power_of_two_within
from pyomo_smc.problem.loosening import loosened
from pyomo_smc.problem.requirement import Requirement
from pyomo_smc.sampling.design import Design
from pyomo_smc.sampling.sample import Enumeration, Sample

CURE = "Lower the probability, or loosen the bounds and constraints that hold the plan back."
_CHUNK_NUMBERS, _LARGEST_CHUNK = 1 << 20, 1 << 14


@dataclass(frozen=True)
class ChanceProblem:
    """The requirements of a scaled program. ``design`` is joint, and holds the chance rows too."""

    design: Design
    requirements: tuple[Requirement, ...]

    @staticmethod
    def of(design: Design, requirements: tuple[Requirement, ...]) -> "ChanceProblem":
        """Choose the size of a chunk. If no LP is solved, a usual one would be mostly overhead."""
        program, laws = design.program, design.distribution
        if not any(requirement.service for requirement in requirements):
            numbers = len(program.slots) + len(laws.names) + program.second.rows
            roomy = power_of_two_within(min(_CHUNK_NUMBERS / numbers, _LARGEST_CHUNK))
            design = Design(program, laws, joint=True, chunk_size=max(design.chunk_size, roomy))
        return ChanceProblem(design, requirements)

    def cost_design(self, joint: bool = False, all_rows: bool = False) -> Design:
        """Return the second stage that sets a draw's cost, whichever chance rows it breaks.

        The service rows get slack columns, which are zero in each draw that allows it. Other
        chance rows are left out, unless ``all_rows`` must keep their places.
        """
        whole, laws = self.design.program, self.design.distribution
        service = [each for each in self.requirements if each.service]
        plain = [each for each in self.requirements if not each.service]
        program = loosened(whole, [*service, *plain] if all_rows else service)
        if plain and not all_rows:
            rows = np.concatenate([each.rows for each in plain])
            program = replace(without(Design(program, laws), rows).design.program, risk=whole.risk)
        slack = whole.second.columns + np.arange(sum(len(each.rows) for each in service))
        return Design(program, laws, joint or bool(whole.risk), slack=slack)

    @cached_property
    def enumerated(self) -> Design:
        """The design in which a requirement's blocks share their scenarios, and no others do."""
        program, laws = self.design.program, self.design.distribution
        together = [each.rows for each in self.requirements]
        return Design(program, laws, bool(program.risk), together)

    @property
    def scenarios(self) -> float:
        """Those of the largest family. Independent requirements are not multiplied out."""
        return max(self.enumerated.family_scenarios)

    def design_for(self, sample: Sample) -> Design:
        """Return the design that makes a sample's chunks."""
        return self.enumerated if isinstance(sample, Enumeration) else self.design

    @cached_property
    def probabilities(self) -> Floats:
        """What each requirement asks for."""
        return np.array([requirement.probability for requirement in self.requirements])

    @cached_property
    def service(self) -> Requirement | None:
        """The requirement whose rows hold second-stage columns."""
        return next((each for each in self.requirements if each.service), None)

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
    def shortfall(self) -> Form | None:
        """The phase one of the service rows. The largest value of its blocks is the margin."""
        return phase_one(self.design, self.service.rows, self.deviation) if self.service else None
