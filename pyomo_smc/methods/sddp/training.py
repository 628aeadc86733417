"""Forward and backward passes (Pereira and Pinto, 1991), with no bound given beforehand.

A node's future is left out until it has a cut, and no cut is made from such a node or from an
unbounded one. The former is first visited itself, and the latter has its ray cut off. So every cut
is valid. Feasibility cuts pass from stage to stage, and only a first stage that they leave without
a solution makes the problem infeasible: together they are a Farkas certificate for the whole tree.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import special

from pyomo_smc.arrays import Floats
from pyomo_smc.lp.parametric import Kind, ParametricLP
from pyomo_smc.lp.proofs import ROUNDING
from pyomo_smc.lp.status import INFEASIBLE, OPTIMAL
from pyomo_smc.methods.sddp.rays import Rays
from pyomo_smc.multistage.cuts import Cuts, Place
from pyomo_smc.multistage.fans import Fan, Fans, emphasised
from pyomo_smc.multistage.findings import Visit
from pyomo_smc.multistage.graph import Graph
from pyomo_smc.multistage.lattice import Lattice
from pyomo_smc.multistage.rule import failing, no_feasible_policy
from pyomo_smc.run.state import Run
from pyomo_smc.runtime.clock import Stop
from pyomo_smc.sampling.samplers import generator

_FEASIBILITY_CUTS = 3
# About this share of the paths is sent to a rare outcome or node, which needs cuts of its own.
_DIVERTED = 0.5
# The mean and deviation, over the paths, of the shift towards costly outcomes, in deviations.
_LEAN, _RANKED_EVERY = (0.3, 0.3), 8


class Training:
    """Cuts for one lattice, and the bound that they prove. It pickles, and holds no graph."""

    def __init__(self, start: Cuts, lattice: Lattice, rng: np.random.Generator) -> None:
        self.cuts = replace(start, pools=dict(start.pools), causes=dict(start.causes))
        self.lattice, self.bound, self.iterations = lattice, -np.inf, 0
        self.rays, self._rng = Rays(self.cuts, lattice), rng
        self.from_scratch = not start.pools
        self._least: list[float] = []
        self._odds: dict[tuple[str, int, int], Floats] = {}
        self._harm: dict[Place, Floats] = {}

    def replication(self, run: Run) -> "Training":
        """Return a training without cuts, on an independent lattice of the same size."""
        lattice = Lattice(self.lattice.listed, self.lattice.size, run.address(), dict(run.mixtures))
        return Training(replace(self.cuts, pools={}, causes={}), lattice, generator(run.address()))

    def snapshot(self) -> Cuts:
        """Return the rule as it now stands."""
        return replace(self.cuts, pools=dict(self.cuts.pools), causes=dict(self.cuts.causes))

    def iterate(self, fans: Fans) -> None:
        """Follow one path, and add cuts on the way back."""
        self.refine(fans, self._forward(fans, Visit(-1, 0, np.zeros(0))))
        self.iterations += 1

    def refine(self, fans: Fans, visits: list[Visit]) -> None:
        """Add a cut at each of these states, from the last to the first."""
        graph = fans.engine.graph
        outcomes = partial(self.lattice.outcomes, graph)
        while visits:
            visit = visits[-1]
            at = np.array([visit.node]), visit.state[None, :]
            fan = fans.of(self.cuts, outcomes, visit.stage + 1, *at)
            if (fan.solved.status == INFEASIBLE).any():
                self.exclude(graph, visits.pop(), fan)
            elif fan.unbounded:
                self.rays.cut_off(fans, visit.stage + 1, *fan.unbounded)
            elif needed := self._without_cuts(graph, visit.stage + 1, fan):
                visits += needed
            else:
                self._support(graph, visits.pop(), fan)

    def exclude(self, graph: Graph, visit: Visit, fan: Fan) -> None:
        """Cut off a state after which some outcomes are infeasible."""
        solved, place = fan.solved, (visit.stage, visit.node)
        failed = np.flatnonzero(solved.status == INFEASIBLE)
        sizes = np.abs(solved.slopes[failed]).max(axis=1, initial=0.0)
        depths = solved.values[failed] / np.maximum(sizes, 1e-100)
        seen = set()
        for k in np.argsort(-depths, kind="stable").tolist():
            draw = failed[k]
            blamed = int(fan.node[draw]), int(solved.blamed[draw])
            cause = self.cuts.cause(graph, visit.stage + 1, *blamed)
            if visit.stage < 0:
                raise Stop("infeasible", no_feasible_policy(failing(graph, *cause)))
            slope = solved.slopes[draw]
            if (direction := (slope / (sizes[k] or 1.0)).round(9).tobytes()) not in seen:
                seen.add(direction)
                at_zero = _intercept(solved.values[draw], slope, visit.state)
                self.cuts.add_feasibility_cut(graph, place, slope, at_zero, cause)
            if len(seen) == _FEASIBILITY_CUTS or not sizes[k]:
                break

    def _forward(self, fans: Fans, visit: Visit) -> list[Visit]:
        """Draw a path. Cuts are weakest after a run of bad outcomes, so most paths lean to them."""
        graph, path, lean = fans.engine.graph, [visit], self._rng.normal(*_LEAN)
        for stage in range(visit.stage + 1, len(graph.stages) - 1):
            moves, last = graph.stages[stage].transitions, path[-1]
            row = slice(moves.indptr[last.node], moves.indptr[last.node + 1])
            odds = self._emphasised(graph, ("after", last.stage, last.node), moves.data[row])
            node = int(moves.indices[row][self._pick(odds)])
            values, chances = self.lattice.outcomes(graph, stage, node)
            chances = self._emphasised(graph, ("at", stage, node), chances)
            if (harm := self._harm.get(place := (stage, node))) is not None:
                chances = chances * np.exp(lean * harm)
            drawn = values[:, [self._pick(chances)]]
            given = last.state[None, :], drawn, self.cuts.pool(graph, place), fans.clock
            solved = fans.engine.solver(stage).solve(*given, start=fans.bases.get(place))
            fans.spend(1)
            if solved.status[0] != OPTIMAL:
                break
            path.append(Visit(stage, node, solved.states[0]))
        return path

    def _emphasised(self, graph: Graph, key: tuple[str, int, int], chances: Floats) -> Floats:
        """Return the odds of a node's children or outcomes, with more for the rare ones."""
        if key not in self._odds:
            owners = np.zeros(len(chances), dtype=np.int64)
            self._odds[key] = emphasised(chances, owners, _DIVERTED / len(graph.stages))
        return self._odds[key]

    def _pick(self, chances: Floats) -> int:
        if len(chances) == 1:
            return 0
        ends = chances.cumsum()
        return int(ends.searchsorted(self._rng.random() * ends[-1], side="right"))

    def _without_cuts(self, graph: Graph, stage: int, fan: Fan) -> list[Visit]:
        """Return visits to the nodes whose values are no lower bounds yet."""
        if stage == len(graph.stages) - 1:
            return []
        return [
            Visit(stage, node, fan.solved.states[np.argmax(fan.node == node)])
            for node in sorted(set(fan.node.tolist()))
            if not self.cuts.pool(graph, (stage, node)).heights.any()
        ]

    def _support(self, graph: Graph, visit: Visit, fan: Fan) -> None:
        """Give a cut to the node, and to each other one whose children have all been solved."""
        values, slopes = fan.solved.values, fan.solved.slopes
        for node in set(fan.node.tolist()) if self.iterations % _RANKED_EVERY == 0 else ():
            here = fan.node == node
            self._harm[visit.stage + 1, node] = _scores(values[here], fan.chance[here])
        for node, shared in _sharing(graph, visit, fan):
            weights = shared.weights(values, self.cuts.risk)
            value, slope, place = float(weights @ values), weights @ slopes, (visit.stage, node)
            if visit.stage < 0:
                self.bound = max(self.bound, value)
                return
            pool = self.cuts.pool(graph, place)
            if not pool.heights.any() and (floor := self._floor(graph, visit.stage)) > -np.inf:
                self.cuts.add_optimality_cut(graph, place, np.zeros(len(slope)), floor)
                pool = self.cuts.pool(graph, place)
            heights = pool.slopes @ visit.state + pool.intercepts
            if value - heights.max(where=pool.heights > 0, initial=-np.inf) > 1e-11 * abs(value):
                at_zero = _intercept(value, slope, visit.state)
                self.cuts.add_optimality_cut(graph, place, slope, at_zero)

    def _floor(self, graph: Graph, stage: int) -> float:
        """The least that the later stages can cost. Without it early paths stray far."""
        self._least = self._least or [_least_cost(own.problem) for own in graph.stages]
        return sum(self._least[stage + 1 :])


def _intercept(value: float, slope: Floats, state: Floats) -> float:
    """Return a cut's value at zero, lowered by the digits that it loses if it is made far away."""
    return float(value - slope @ state - ROUNDING * (np.abs(slope) @ np.abs(state)))


def _least_cost(problem: ParametricLP) -> float:
    """Bound a stage's cost by its columns' fixed bounds alone."""
    if problem.in_cost.any():
        return -np.inf
    cost, lower, upper = problem.fixed.cost, problem.fixed.lower.copy(), problem.fixed.upper.copy()
    lower[problem.column[problem.kind == Kind.LOWER]] = -np.inf
    upper[problem.column[problem.kind == Kind.UPPER]] = np.inf
    return float(cost[cost > 0] @ lower[cost > 0] + cost[cost < 0] @ upper[cost < 0])


def _scores(values: Floats, chances: Floats) -> Floats:
    """Return the standard normal quantile at each value's rank."""
    order = np.argsort(values, kind="stable")
    shares, levels = chances[order] / chances.sum(), np.empty(len(order))
    levels[order] = np.cumsum(shares) - shares / 2
    return special.ndtri(np.clip(levels, 1e-6, 1 - 1e-6))


def _sharing(graph: Graph, visit: Visit, fan: Fan) -> list[tuple[int, Fan]]:
    """Return the fan as each node would weigh it that has no other children."""
    moves = graph.stages[visit.stage + 1].transitions
    if moves.shape[0] == 1 or moves.nnz == moves.shape[1]:
        return [(visit.node, fan)]
    own = moves[[visit.node]].toarray()[0]
    others = np.flatnonzero(moves @ (own == 0) == 0)
    ratios = moves[others].toarray()[:, fan.node] / own[fan.node]
    return [
        (node, replace(fan, chance=fan.chance * ratio))
        for node, ratio in zip(others.tolist(), ratios, strict=True)
    ]
