"""What is known of each requirement without any draws."""

from collections.abc import Callable, Mapping

from pyomo_smc.arrays import Floats
from pyomo_smc.constraints.chance.independent_rows import IndependentRows
from pyomo_smc.constraints.chance.lone_rows import LoneRows
from pyomo_smc.constraints.chance.problem import ChanceProblem

Probabilities = Mapping[int, Callable[[Floats], float]]
"""A plan's probability, for the requirements that have a closed form."""


class ClosedForms:
    """By requirement: its rows one at a time, its independent rows, and its probability."""

    def __init__(self, problem: ChanceProblem) -> None:
        design, wanted = problem.design, problem.probabilities
        self.lone = {k: LoneRows(design, each) for k, each in enumerate(problem.requirements)}
        self.independent = {
            k: IndependentRows(design, sides, wanted[k])
            for k, rows in self.lone.items()
            if (sides := problem.sides[k]) and not rows.whole
        }
        self.probabilities: Probabilities = {
            k: rows.probability for k, rows in self.independent.items() if rows.complete
        } | {k: rows.whole.probability for k, rows in self.lone.items() if rows.whole}
