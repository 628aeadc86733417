"""How far from optimal a plan can be: the sharpest bound that the problem's structure allows."""

from collections.abc import Mapping

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.certificate.gap.chance.cut_bound import CutBound
from pyomo_smc.certificate.gap.chance.master import with_floors
from pyomo_smc.certificate.gap.chance.priced_batches import priced_bound
from pyomo_smc.certificate.gap.chance.rehearsal import Rehearsal, in_window
from pyomo_smc.certificate.interval import Interval
from pyomo_smc.chances.run import ChanceRun
from pyomo_smc.constraints.chance.convexity import is_log_concave
from pyomo_smc.constraints.chance.independent_rows import IndependentRows
from pyomo_smc.constraints.chance.lone_rows import LoneRows
from pyomo_smc.listing import listing
from pyomo_smc.lp.linear_program import LinearProgram
from pyomo_smc.powers_of_two import power_of_two
from pyomo_smc.sampling.replicates import Looks

_ON_FLOORS = 0.2
_MOST_DRAWS = 1 << 25
_UNSERVED = (
    "The bound behind the gap does not count what it costs to meet the service level once the "
    "draw is known. A price for the shortage that makes serving worthwhile would sharpen it."
)


class Gap:
    """Bounds the gaps of a run's plans.

    Attributes
    ----------
    prices
        The best guess at what a unit of each probability costs.
    variances
        What a draw adds to the variance of each probability, if that has been measured.
    sharp
        Whether the bound comes as near to the optimum as the draws allow.
    """

    def __init__(
        self,
        run: ChanceRun,
        looks: Looks,
        lone: Mapping[int, LoneRows],
        independent: Mapping[int, IndependentRows],
    ) -> None:
        self._run, self._looks, self._lone, self._independent = run, looks, lone, independent
        self._bound, self._batched = -np.inf, False
        problem = run.problem
        self.prices = np.zeros(len(problem.requirements))
        self.variances = np.full(len(self.prices), np.inf)
        self._listed = [k for k, rows in self._independent.items() if rows.complete]
        joint = [k for k in lone if not lone[k].complete]
        convex = [k for k in joint if is_log_concave(run.design, problem.requirements[k])]
        self._windowed = [k for k in convex if k not in self._listed]
        self._weak = [k for k in joint if k not in convex]
        self.sharp = not self._weak
        self.notes: tuple[str, ...] = ()

    def of(self, plan: Floats, objective: Interval, room: Floats) -> float:
        """Return a plan's gap. ``room`` is the change in each probability that hardly matters."""
        run, tolerance = self._run, self._run.tolerance(objective.mean)
        recourse, cost = run.problem.has_recourse, objective.mean + objective.half_width
        if (gap := cost - self._bound) > tolerance:
            gap = min(gap, self._by_cuts(plan, objective, room))
        if gap > tolerance and not self._batched and set(self._weak) - set(self._listed):
            self._batched, cutoff = True, np.inf if recourse else cost
            self._bound = max(self._bound, min(priced_bound(run, cutoff, self._looks.take()), cost))
            gap = min(gap, cost - self._bound)
        if not recourse:
            self._bound = max(self._bound, cost - gap)
        self.notes = self._remarks(plan, gap, tolerance)
        return max(gap, 0.0)

    def _remarks(self, plan: Floats, gap: float, tolerance: float) -> tuple[str, ...]:
        run, notes = self._run, []
        if self._weak:
            names = listing([run.problem.requirements[k].name for k in self._weak])
            notes.append(
                f"The plans that meet {names} are not known to form a convex set, so the gap "
                "rests on a weaker bound. The plan may be much nearer to optimal than that."
            )
        if run.problem.service and gap > tolerance:
            sample = run.draw(256)
            served, relaxed = (run.cost(plan, sample, way)[0] for way in (False, True))
            if served - relaxed > tolerance / 2:
                self.sharp = False
                notes.append(_UNSERVED)
        return tuple(notes)

    def _by_cuts(self, plan: Floats, objective: Interval, room: Floats) -> float:
        run, tolerance = self._run, self._run.tolerance(objective.mean)
        risk = self._looks.take()
        stage = self._floored(room, _ON_FLOORS * risk)
        cones = [cone for lone in self._lone.values() for cone in lone.cones]
        rehearsals = [Rehearsal(run, k, plan, 1.5 * room[k]) for k in self._windowed]
        bound = CutBound(run, plan, tolerance, stage, cones, rehearsals, objective.draws // 2 or 1)
        draws = max((self._draws(k, room[k]) for k in self._windowed), default=0)
        gap = bound.gap(draws, (1 - _ON_FLOORS) * risk)
        self.prices = np.where(bound.prices > 0, bound.prices, self.prices)
        return gap

    def _floored(self, room: Floats, risk: float) -> LinearProgram:
        """The first stage, with what the hard rows and the rows of each requirement demand."""
        run = self._run
        stage = run.region.stage if run.problem.has_recourse else run.first
        for k, lone in self._lone.items():
            rough = 100 / (1 - run.problem.probabilities[k])
            draws = rough if k in self._windowed else 4 * self._draws(k, room[k])
            draws *= k not in self._listed
            stage = with_floors(stage, *lone.floors(run, int(draws), risk / len(self._lone)))
        for k, rows in self._independent.items():
            stage = rows.imposed_on(stage, room[k])
        return stage

    def _draws(self, k: int, room: float) -> int:
        """About how many draws make a margin of error as small as the room."""
        probability = self._run.problem.probabilities[k]
        variance = probability * (1 - probability)
        if k in self._windowed:
            variance = min(variance, 2.5 * self.variances[k])
        draws = max(8 * variance / room**2, in_window(self._run, k) / room)
        return power_of_two(int(min(draws, _MOST_DRAWS)))
