"""A whole-horizon program, with the stage of each column and of each random entry."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyomo_smc.arrays import Ints
from pyomo_smc.laws.distribution import Distribution
from pyomo_smc.problem.program import Program
from pyomo_smc.sampling.design import Design


@dataclass(frozen=True)
class Horizon:
    """Stage 0 comes before anything is seen, and period ``k`` is stage ``k + 1``.

    A stage's entries are seen, and then its columns are chosen.

    Attributes
    ----------
    program
        Every column is in its second stage.
    periods
        Their names.
    column_stage
        -1 for a column that decides nothing: a helper column, or a Var without a period that one
        equality defines and only the objective, or another such equality, uses.
    """

    program: Program
    distribution: Distribution
    periods: tuple[str, ...]
    column_stage: Ints
    entry_stage: Ints

    @property
    def stages(self) -> int:
        """How many there are, stage 0 included."""
        return len(self.periods) + 1

    @cached_property
    def first_random_stage(self) -> int:
        """The first stage in which something is seen that was not certain."""
        laws = self.distribution
        return int(self.entry_stage[laws.low < laws.high].min(initial=self.stages))

    @cached_property
    def opening(self) -> Ints:
        """The columns that are chosen before that."""
        stage = self.column_stage
        return np.flatnonzero((stage >= 0) & (stage < self.first_random_stage))

    @cached_property
    def design(self) -> Design:
        """What draws whole paths."""
        return Design(self.program, self.distribution, joint=True)

    def when(self, stage: int) -> str:
        """Name a stage, for a sentence."""
        return f"in period {self.periods[stage - 1]}" if stage else "before the first period"
