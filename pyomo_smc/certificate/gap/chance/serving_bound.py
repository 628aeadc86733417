"""A bound on the optimum that counts the cost of serving, by spatial branch and bound.

The expected cost under a service level is not convex, and its cuts hold only within a box. The
search keeps boxes that cover every feasible plan which saves more than a goal. It cuts the box
with the lowest bound, shrinks it to what the cuts still allow (optimality-based bound tightening),
and splits it if that gains little. The gap is the goal, or what the lowest box allows if more.
"""

from dataclasses import dataclass, replace

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.certificate.gap.chance.cut_bound import Cut, CutBound
from pyomo_smc.certificate.gap.chance.master import Master
from pyomo_smc.certificate.gap.chance.serving_cuts import Box, Estimate, ServingCuts
from pyomo_smc.run.state import Run
from pyomo_smc.runtime.clock import Stop

# The boxes that are cut, at most. They share the risk evenly.
_VISITS = 64
# It may solve this many times as many draws as the run has before it.
_EFFORT = 16
# The search ends if so many visits close less than this share of what is left.
_PATIENCE, _HEADWAY = 12, 0.15
# The first goal is this share of the tolerance. A lower one would only take more boxes.
_GOAL = 0.95
# A loss below this share of a box's gap, or of the tolerance, is not worth more draws or cuts.
_SLIGHT = 0.1
# Once a point is found to save more than the goal, the goal becomes this many times its saving.
# A gap that cannot meet the tolerance is not worth the many boxes that a sharper one would take.
_BEYOND = 1.5
# A box is split when a visit closes less than this share of the way from its bound to the goal.
_GAIN = 0.2
# A box's draws double between these limits, while its margin of error is more than slight.
_FIRST_DRAWS, _MOST_DRAWS = 1 << 13, 1 << 17
# The cuts on the probability spare plans that miss it by about this many times the room.
_SPARED = 3.0
# Bound tightening gives way by this share, which is above the LP solver's own tolerance.
_ROUNDING = 1e-6


def serving_matters(run: Run, points: list[Floats], tolerance: float) -> bool:
    """Return whether serving costs a good part of the tolerance at any of these points."""
    sample = run.sample(256)
    costs = ([run.tangent(x, sample, way)[0] for way in (False, True)] for x in points)
    return any(served > relaxed + tolerance / 3 for served, relaxed in costs)


@dataclass(frozen=True)
class _Node:
    """A box and the cuts that hold in it, which allow no cost below ``value``, at ``point``."""

    box: Box
    cuts: list[Cut]
    point: Floats
    value: float


class ServingBound:
    """Sharpens a ``CutBound``. ``room`` is the change in each probability that hardly matters.

    Attributes
    ----------
    stalled
        Whether the search gave up short of its goal, with some cost of serving still in the gap.
    """

    def __init__(
        self, run: Run, bound: CutBound, serving: ServingCuts, tolerance: float, room: Floats
    ) -> None:
        self._run, self._bound, self._tolerance = run, bound, tolerance
        self._serving, self._seen = serving, np.flatnonzero(serving.influence)
        problem = run.chances.problem
        k = [each.service for each in problem.requirements].index(True)
        self._least_served = problem.probabilities[k] - _SPARED * room[k]
        self._goal, self._draws, self.stalled = _GOAL * tolerance, _FIRST_DRAWS, False

    def gap(self, draws: int, risk: float) -> float:
        """Return a gap that is too small with a chance of ``risk``.

        Each cut comes from draws made after its box and its point were chosen. Half of the risk
        is for those on the cost, and half for further cuts on the probability, of ``draws`` each.
        """
        most = (1 + _EFFORT) * self._run.scenario_solves
        whole = Box(self._run.first.lower, self._run.first.upper)
        nodes, gaps = self._solved(_Node(whole, [], self._run.start, -np.inf)), []
        while nodes := [node for node in nodes if -node.value > self._goal]:
            nodes.sort(key=lambda node: -node.value)
            gaps.append(-nodes[-1].value)
            left = np.array(gaps[-_PATIENCE - 1 :]) - self._goal
            idle = len(left) > _PATIENCE and left[-1] > (1 - _HEADWAY) * left[0]
            try:
                spent = idle or len(gaps) > _VISITS or self._run.scenario_solves > most
                parts = None if spent else self._visit(nodes.pop(), draws, risk / (2 * _VISITS))
            except Stop:
                # The budget ends the run at its next step, which then has this gap to report.
                return gaps[-1]
            if parts is None:
                self.stalled = True
                return gaps[-1]
            nodes += parts
        return self._goal

    def _visit(self, node: _Node, draws: int, risk: float) -> list[_Node] | None:
        """Return what is left of a node after cuts at its point, or None if none can be made."""
        if not (current := self._solved(node)) or -current[0].value <= self._goal:
            return []
        node = current[0]
        extremes = self._master(node, whole=False).extremes(self._seen, -self._goal)
        if extremes is None:
            return None
        box, point = self._shrunk(node.box, extremes), node.point
        if np.any(box.lower > box.upper):
            return []
        if (estimate := self._serving.estimate(box, point, self._draws)) is None:
            return None
        suspects = np.vstack([point, *extremes])
        slight = _SLIGHT * max(self._tolerance, -node.value)
        cuts = self._loosened(estimate, point, suspects, slight, risk)
        # A point that saves more than the goal must go if it can, however wide its box's gap is.
        saves = estimate.cost < -self._goal
        depth = _SLIGHT * -estimate.cost if saves else slight
        # More draws make up for the smaller risk that each of these cuts has.
        broken = self._bound.cut_off(point, depth, 2 * draws, risk)
        if saves and not broken and estimate.served >= self._least_served:
            # The cuts will always allow this point, so no search can show less than it saves.
            self._goal = -_BEYOND * estimate.cost
        after = self._solved(replace(node, box=box, cuts=node.cuts + cuts))
        if not after or after[0].value - node.value > _GAIN * (-node.value - self._goal):
            return after
        return [part for half in self._halves(after[0]) for part in self._solved(half)]

    def _loosened(
        self, estimate: Estimate, point: Floats, suspects: Floats, slight: float, risk: float
    ) -> list[Cut]:
        """The cuts less their margins of error. Later boxes get more draws if those are wide."""
        share = risk / len(estimate.cuts)
        cuts = [Cut(rows[0], True, replicates=rows, risk=share) for rows in estimate.cuts]
        for cut in cuts:
            cut.loosen(suspects)
        hoped = (estimate.cuts.mean(axis=1) @ np.append(point, 1.0)).max()
        margin = hoped - max(cut.excess(point, 0.0) for cut in cuts)
        if margin > slight:
            self._draws = min(2 * self._draws, _MOST_DRAWS)
        return cuts

    def _master(self, node: _Node, whole: bool) -> Master:
        """A node's master. Its cuts need hold only if the optimum is in the box."""
        shared = [replace(cut) for cut in self._bound.sure]
        suspects = np.vstack([node.point, self._bound.suspects])
        suspects = np.clip(suspects, node.box.lower, node.box.upper)
        for cut in shared:
            cut.loosen(suspects)
        master = self._bound.master(shared + node.cuts, whole)
        master.limit(node.box.lower, node.box.upper)
        return master

    def _solved(self, node: _Node) -> list[_Node]:
        """The node with its best point, unless it holds no plan."""
        master = self._master(node, whole=True)
        if solved := master.solve():
            return [replace(node, point=solved[0], value=solved[1])]
        return [] if master.is_empty() else [node]

    def _shrunk(self, box: Box, extremes: Floats) -> Box:
        seen, lower, upper = self._seen, box.lower.copy(), box.upper.copy()
        least, most = extremes[np.arange(len(seen)), :, seen].T
        lower[seen] = np.maximum(lower[seen], least - _ROUNDING * (1 + np.abs(least)))
        upper[seen] = np.minimum(upper[seen], most + _ROUNDING * (1 + np.abs(most)))
        integer = self._run.first.integer
        return Box(
            np.where(integer, np.ceil(lower), lower), np.where(integer, np.floor(upper), upper)
        )

    def _halves(self, node: _Node) -> list[_Node]:
        """Split the column whose range moves the service level's blocks the most."""
        box, seen = node.box, self._seen
        widths = (box.upper[seen] - box.lower[seen]) * self._serving.influence[seen]
        if not widths.any():
            return [node]
        column, lower, upper = seen[widths.argmax()], box.lower.copy(), box.upper.copy()
        lower[column] = upper[column] = middle = (box.lower[column] + box.upper[column]) / 2
        if self._run.first.integer[column]:
            lower[column], upper[column] = np.floor(middle) + 1, np.floor(middle)
        return [replace(node, box=Box(box.lower, upper)), replace(node, box=Box(lower, box.upper))]
