"""One best-first search tree over one master, whose cuts hold in every node."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.lp.highs.hazards import hazardous
from pyomo_smc.lp.status import INFEASIBLE, UNBOUNDED
from pyomo_smc.methods.cutting_planes.master import Trial
from pyomo_smc.methods.cutting_planes.minimise import Progress, unbounded
from pyomo_smc.methods.cutting_planes.simplex_master import SimplexMaster
from pyomo_smc.methods.direct_solve import diagnosis
from pyomo_smc.methods.integer.binary.nodes import Node, Nodes
from pyomo_smc.methods.integer.binary.plans import Plan, Plans
from pyomo_smc.methods.integer.bracket import Bracket
from pyomo_smc.recourse.extensive_form import MAX_SIZE, form_size
from pyomo_smc.run.feasibility.region import tidy

_CUTS = 16
_WHOLE = 1e-9
# The search is looked at each time that its work has doubled. It is too slow unless its pace
# would close the gap within some more doublings.
_FIRST_LOOK, _DOUBLINGS = 1000, 8
_NODES_PER_PASS, _MANY_TRIED = 30, 50
_MOST_NUMBERS = 50_000_000
_WORK_PER_REPORT = 1000


def search_tree(bracket: Bracket) -> Iterator[Progress]:
    """Yield the bracket as it narrows, where the links are binary.

    It is left open if the relaxation says so little that plans would have to be tried one by one.
    """
    run, sample, start = bracket.run, bracket.sample, bracket.decision
    bundles = min(len(run.design.blocks), _CUTS) if run.tuning.groups is None else 1
    groups = min(run.tuning.groups or _CUTS // bundles, sample.size)
    plans = Plans(run, sample, groups, bundles)
    while not (plan := plans.at(start)):
        start = run.region.nearest(start)
    tree = _Tree(bracket, plans, plan, groups)
    tree.price(plan, start)
    value, work = np.inf, 0
    while tree.is_open and not tree.stuck:
        if bracket.value < value or tree.work >= work + _WORK_PER_REPORT:
            value, work = bracket.value, tree.work
            yield bracket.progress
        tree.grow()
    if np.isinf(bracket.value) and not tree.stuck:
        raise diagnosis(run, sample, INFEASIBLE)
    yield bracket.progress


class _Tree:
    """Where the first stage has a big M, or is the hard part, the branching is left to HiGHS."""

    def __init__(self, bracket: Bracket, plans: Plans, plan: Plan, groups: int) -> None:
        self._bracket, self._plans, self._run = bracket, plans, bracket.run
        run, first = bracket.run, bracket.run.first
        self._master = SimplexMaster(run.region, len(plan.relaxed.shares), groups, run.clock)
        self._delegated = bool(np.any(hazardous(first)))
        self._master.keep_whole(first.integer & self._delegated)
        plans.teach(self._master, plan)
        self._nodes, self._closed, self._solved = Nodes(first), np.inf, 0
        self._next_look, self._bound_at_look = _FIRST_LOOK, -np.inf
        self.stuck = False
        self._taught: tuple[bytes, int, float] | None = None

    @property
    def is_open(self) -> bool:
        """Whether some node could still beat the best decision by enough."""
        return self._nodes.bound < self._cutoff()

    @property
    def work(self) -> int:
        """The nodes so far, with a pass or a search by HiGHS counted as many."""
        return self._solved + _NODES_PER_PASS * self._plans.passes

    def price(self, plan: Plan, decision: Floats) -> bool:
        """Solve a decision's draws until it is the best or cannot be; say whether any were."""
        own, passes = float(self._run.first.cost @ decision), self._plans.passes
        while not plan.priced and own + plan.least < self._cutoff(0.5):
            if not self._plans.advance(plan):
                break
        if plan.priced:
            self._bracket.offer(decision, own + plan.least)
        return self._plans.passes > passes

    def grow(self) -> None:
        """Take the node with the lowest bound, and go down from it while that looks as good."""
        node: Node | None = self._nodes.take()
        while node:
            node = self._visit(node)
        self._bracket.bound(min(self._nodes.bound, self._closed))
        if self.is_open:
            self._reconsider()

    def _cutoff(self, share: float = 1.0) -> float:
        return self._bracket.value - share * self._bracket.enough

    def _visit(self, node: Node) -> Node | None:
        """Solve a node, and then branch, cut or close it. Return a child that is to be next."""
        first, nodes = self._run.first, self._nodes
        self._solved += _WORK_PER_REPORT if self._delegated else 1
        trial = self._master.solve_within(node.lower, node.upper, self._bracket.enough / 2)
        if trial is None:
            if self._master.status == UNBOUNDED:
                raise unbounded(self._run, np.isinf(first.lower) | np.isinf(first.upper))
            return None
        nodes.raise_bound(node, trial.bound)
        point = np.clip(trial.decision, node.lower, node.upper)
        fractional = first.integer & (np.abs(point - np.round(point)) > _WHOLE)
        if node.bound >= self._cutoff():
            self._closed = min(self._closed, node.bound)
        elif np.any(fractional) and not self._delegated:
            child = nodes.split(self._narrowed(node, trial), point, fractional)
            if child.bound <= (self._bracket.lower + self._cutoff()) / 2:
                return child
            nodes.put(child)
        # A pass is spent only on the decision that looks best of all.
        elif node.bound > nodes.bound or self._learn(tidy(first, point), trial.value):
            nodes.put(node)
        else:
            self._closed = min(self._closed, node.bound)
        return None

    def _learn(self, decision: Floats, modelled: float) -> bool:
        """Bring the master's cost at a whole decision nearer the truth; False if it is there."""
        if not (plan := self._plans.at(decision)):
            return True
        shortfall = self._run.first.cost @ decision + plan.least - modelled
        # The master ignores a cut that it breaks by less than its own tolerance.
        ignored = self._taught == (decision.tobytes(), plan.instalments, modelled)
        known = ignored or shortfall <= 100 * self._run.noise(decision, modelled)
        if known and not self.price(plan, decision):
            return False
        if self._delegated and not known:
            self.price(plan, decision)
        self._taught = decision.tobytes(), plan.instalments, modelled
        self._master.prune()
        self._plans.teach(self._master, plan)
        return True

    def _narrowed(self, node: Node, trial: Trial) -> Node:
        """Fix the links whose reduced cost would take them past the best decision."""
        assert trial.reduced_costs is not None
        room = self._bracket.value - trial.bound
        dear = self._plans.links & (np.abs(trial.reduced_costs) > room)
        lower = np.where(dear & (trial.reduced_costs < 0), node.upper, node.lower)
        upper = np.where(dear & (trial.reduced_costs > 0), node.lower, node.upper)
        return replace(node, lower=lower, upper=upper)

    def _reconsider(self) -> None:
        """Change course if the gap closes too slowly, or the nodes take too much memory."""
        run, plans, bound = self._run, self._plans, self._bracket.lower
        slow = len(self._nodes) * run.first.columns > _MOST_NUMBERS
        if self.work >= self._next_look:
            slow |= self._cutoff() - bound > _DOUBLINGS * (bound - self._bound_at_look)
            self._next_look, self._bound_at_look = 2 * self.work, bound
        if not slow:
            return
        if _MANY_TRIED <= plans.tried < 2 ** int(plans.links.sum()) // 8:
            self.stuck = form_size(run.design, self._bracket.sample) <= MAX_SIZE
        if not self._delegated and self._solved > _NODES_PER_PASS * plans.passes:
            self._delegated = True
            self._master.keep_whole(run.first.integer)
            self._nodes.restart(bound)
