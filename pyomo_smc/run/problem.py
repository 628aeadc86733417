"""A stochastic program of any class, scaled and analysed once for a whole run."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.constraints.chance.engine import ChanceEngine
from pyomo_smc.constraints.chance.problem import ChanceProblem
from pyomo_smc.laws.distribution import Distribution
from pyomo_smc.multistage.engine import Engine as StageEngine
from pyomo_smc.multistage.graph import Graph
from pyomo_smc.problem.magnitudes import usual_sizes
from pyomo_smc.problem.program import Program
from pyomo_smc.problem.risk import CVaR
from pyomo_smc.problem.scaling import Units, scale
from pyomo_smc.recourse.engine import Engine, require_same_laws
from pyomo_smc.runtime.clock import Clock
from pyomo_smc.sampling.design import Design, pilot_draws

# A stage's solve is far cheaper than a second stage of the whole horizon's size.
_STAGE_SOLVES = 10**9
# Nested decomposition solves each node of a small tree about this often.
_SOLVES_A_NODE = 20

EngineBuilder = Callable[[Callable[[str], None] | None, Clock], Any]
"""Builds what a worker holds, given whom to tell of a wait for the compiler, and a clock."""


@dataclass(frozen=True)
class Problem:
    """A minimisation in scaled units.

    Attributes
    ----------
    design
        What a draw costs. It lacks the chance rows. With periods it is the whole horizon, and
        serves only to draw paths.
    chances
        The chance constraints, if there are any.
    graph
        The stages, if there are periods.
    """

    design: Design
    units: Units
    chances: ChanceProblem | None = None
    graph: Graph | None = None

    @staticmethod
    def of_graph(graph: Graph) -> "Problem":
        """Return the problem of finding a policy."""
        program, none = graph.horizon.program, np.zeros(0)
        units = Units(none, none, none, none, graph.cost_unit, graph.constant, program.sense, 1.0)
        return Problem(graph.horizon.design, units, graph=graph)

    @property
    def has_recourse(self) -> bool:
        """Whether the cost or the hard rows depend on the draw at all."""
        return bool(len(self.design.blocks))

    @property
    def usual_solves(self) -> int:
        """The default of ``max_samples``."""
        if self.graph:
            return _STAGE_SOLVES
        second = (self.chances or self).design.program.second
        return int(np.clip(2e10 / (1 + second.rows + second.columns), 1e5, 1e9))

    def engine(self, anchor: Floats, exact: bool, compiled: bool = True) -> EngineBuilder:
        """Return what builds a worker's solvers. They start from the bases at ``anchor``.

        A job that is small, or not to be ``compiled``, does without the kernels.
        """
        if graph := self.graph:
            solves = _SOLVES_A_NODE * graph.paths * len(graph.stages)
            return partial(StageEngine, graph, solves if compiled else 0)
        design = self.chances.enumerated if self.chances and exact else self.design
        draws = 0 if not compiled else max(design.family_scenarios) if exact else np.inf
        if self.chances:
            return partial(ChanceEngine, self.chances, self.design, anchor, draws)
        return partial(Engine, self.design, anchor, draws)

    def remote_engine(self, anchor: Floats, exact: bool) -> Callable[[Clock], Any]:
        """Return what builds the same in another process, after a check of its laws."""
        design = None if self.graph else (self.chances or self).design
        pilot = None if design is None else design.pilot
        return partial(_checked, self.engine(anchor, exact), design, pilot)


def prepare(
    program: Program, distribution: Distribution, joint: bool = False, risk: CVaR | None = None
) -> tuple[Design, Units]:
    """Scale a two-stage program and analyse its structure."""
    scaled, units = scale(program, usual_sizes(program.slots.formulas(pilot_draws(distribution))))
    if risk:
        return Design(scaled.under(risk), distribution, joint=True), units
    return Design(scaled, distribution, joint), units


def _checked(
    build: EngineBuilder, design: Design | None, pilot: Floats | None, clock: Clock
) -> Any:
    if design is not None and pilot is not None:
        require_same_laws(design, pilot)
    return build(None, clock)
