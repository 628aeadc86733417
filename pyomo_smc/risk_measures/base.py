"""What the oracles, the extensive forms and the certificate ask of a risk measure."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pyomo_smc.arrays import Floats, Ints
from pyomo_smc.lp.linear_program import LinearProgram

Stages = tuple[LinearProgram, LinearProgram, sparse.csr_array]
"""The first stage, the second stage and T."""
Links = Sequence[tuple[Ints, Floats]]
"""For each stage of a tree, each branch's parent and its conditional probability."""


@dataclass(frozen=True)
class Auxiliary:
    """What a risk measure has added to a two-stage program.

    Attributes
    ----------
    columns, rows
        The added first-stage columns, and the added second-stage rows, which constrain nothing.
    level
        ``level @ decision`` is the second-stage cost above which a draw is in the tail.
    own_cost
        The costs of the model's own first-stage columns, as they are without the measure.
    """

    columns: Ints
    rows: Ints
    level: Floats
    own_cost: Floats

    @property
    def plain_costs(self) -> Floats:
        """The cost of every first-stage column without the measure: zero for the added ones."""
        return np.pad(self.own_cost, (0, len(self.columns)))

    def plain_cost(self, decision: Floats) -> float:
        """Return a decision's first-stage cost without the measure."""
        return float(self.own_cost @ decision[: len(self.own_cost)])


class RiskMeasure(ABC):
    """A coherent risk measure of a cost (Artzner, Delbaen, Eber and Heath 1999).

    With two stages it is the least mean of an integrand, over auxiliary first-stage columns. With
    periods it is nested, and each node takes a mean under adjusted probabilities.
    """

    @property
    @abstractmethod
    def tail(self) -> float:
        """The share of the outcomes that a sample must reach into."""

    @abstractmethod
    def adjust_probabilities(self, chances: Floats, owners: Ints, values: Floats) -> Floats:
        """Return the probabilities under which each owner's mean value is its risk measure."""

    @abstractmethod
    def with_auxiliary(self, stages: Stages) -> Stages:
        """Add the auxiliary columns and rows to a scaled two-stage program."""

    @abstractmethod
    def auxiliary(self, stages: Stages) -> Auxiliary:
        """Find them in the program that ``with_auxiliary`` has returned."""

    @abstractmethod
    def integrand(self, costs: Floats, level: float) -> tuple[Floats, Floats]:
        """Return each draw's a and b, such that its integrand is ``a * cost - b * level``."""

    @abstractmethod
    def refitted(
        self, auxiliary: Auxiliary, decision: Floats, quantile: Callable[[float], float]
    ) -> Floats:
        """Give a decision its best auxiliary values, from quantiles of its second-stage cost."""

    @property
    @abstractmethod
    def mean_share(self) -> float:
        """The weight that an extensive form's objective leaves on each scenario's own cost."""

    @abstractmethod
    def with_epigraph(
        self, form: LinearProgram, level: Floats, costs: sparse.csr_array, chances: Floats
    ) -> LinearProgram:
        """Add the rest to a two-stage extensive form. ``costs`` has a row for each scenario."""

    @abstractmethod
    def nested(self, form: LinearProgram, sizes: Ints, links: Links) -> LinearProgram:
        """Give a tree's form the root's nested risk as its objective.

        The form has ``sizes[k]`` columns for branch k, with costs that are not yet weighted.
        """

    @abstractmethod
    def parts(self, values: Floats, means: Floats) -> list[Floats]:
        """Return the figures that are reported beside the measure's values and the plain means."""

    @abstractmethod
    def part_margin(self, margin: float) -> float:
        """Return the most that a part can move while the value moves by ``margin``."""
