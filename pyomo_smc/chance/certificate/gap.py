"""How far from optimal a plan can be: the sharpest bound that the problem's structure allows."""

from collections.abc import Mapping

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.chance.certificate.convexity import is_log_concave
from pyomo_smc.chance.certificate.cut_bound import REPLICATES, CutBound
from pyomo_smc.chance.certificate.lone_rows import LoneRows
from pyomo_smc.chance.certificate.master import with_floors
from pyomo_smc.chance.certificate.rehearsal import Rehearsal
from pyomo_smc.chance.run import ChanceRun
from pyomo_smc.inference.certificate.interval import Interval
from pyomo_smc.inference.certificate.replicates import Looks
from pyomo_smc.listing import listing
from pyomo_smc.lp.linear_program import LinearProgram
from pyomo_smc.powers_of_two import power_of_two

_ON_FLOORS = 0.2
# Draws in a window, over all replicates.
_LEAST_IN_WINDOW = 32 * REPLICATES
_MOST_DRAWS = 1 << 25


class Gap:
    """Bounds the gaps of a run's plans.

    Attributes
    ----------
    prices
        The best guess at what a unit of each probability costs.
    sharp
        Whether the bound comes as near to the optimum as the draws allow.
    """

    def __init__(self, run: ChanceRun, looks: Looks, lone: Mapping[int, LoneRows]) -> None:
        self._run, self._looks, self._lone, self._bound = run, looks, lone, -np.inf
        requirements = run.problem.requirements
        self.prices = np.zeros(len(requirements))
        joint = [k for k in lone if not self._lone[k].complete]
        self._convex = [k for k in joint if is_log_concave(run.design, requirements[k])]
        self._weak = [k for k in joint if k not in self._convex]
        self.sharp = not self._weak
        self.notes: tuple[str, ...] = ()

    def of(self, plan: Floats, objective: Interval, room: Floats) -> float:
        """Return a plan's gap. ``room`` is the change in each probability that hardly matters."""
        run, tolerance = self._run, self._run.tolerance(objective.mean)
        if (gap := objective.mean - self._bound) > tolerance:
            gap = min(gap, self._by_cuts(plan, objective, room))
        if not run.problem.has_recourse:
            self._bound = objective.mean - gap
        if self._weak:
            names = listing([run.problem.requirements[k].name for k in self._weak])
            self.notes = (
                f"The plans that meet {names} are not known to form a convex set, so the gap "
                "rests on a weaker bound. The plan may be much nearer to optimal than that.",
            )
        return max(gap, 0.0)

    def _by_cuts(self, plan: Floats, objective: Interval, room: Floats) -> float:
        run, tolerance = self._run, self._run.tolerance(objective.mean)
        risk = self._looks.take()
        stage = self._floored(room, _ON_FLOORS * risk)
        cones = [cone for lone in self._lone.values() for cone in lone.cones]
        rehearsals = [Rehearsal(run, k, plan, 1.5 * room[k]) for k in self._convex]
        bound = CutBound(run, plan, tolerance, stage, cones, rehearsals, objective.draws // 2 or 1)
        draws = max((self._draws(k, room[k]) for k in self._convex), default=0)
        gap = bound.gap(draws, (1 - _ON_FLOORS) * risk)
        self.prices = np.where(bound.prices > 0, bound.prices, self.prices)
        return gap

    def _floored(self, room: Floats, risk: float) -> LinearProgram:
        """The first stage, with what the hard rows and each lone row are known to demand."""
        run = self._run
        stage = run.region.stage if run.problem.has_recourse else run.first
        for k, lone in self._lone.items():
            rough = 100 / (1 - run.problem.probabilities[k])
            draws = rough if k in self._convex else 4 * self._draws(k, room[k])
            stage = with_floors(stage, *lone.floors(run, int(draws), risk / len(self._lone)))
        return stage

    def _draws(self, k: int, room: float) -> int:
        """About how many draws make a margin of error as small as the room."""
        probability = self._run.problem.probabilities[k]
        draws = max(8 * probability * (1 - probability) / room**2, _LEAST_IN_WINDOW / room)
        return power_of_two(int(min(draws, _MOST_DRAWS)))
