"""Cutting off the ray of an unbounded stage, or proving that the whole problem has one.

A stage with too few cuts can be unbounded along a direction d of its outgoing state. Whether the
problem is depends on the *recession function* of the cost-to-go: its slope far out along d. That
obeys the same recursion as the cost-to-go, with all finite limits at zero (``lp.pool.recession``).
So it is found by nested decomposition over directions, and its cuts are valid for the problem.

The search ends with a cut that is steeper along d than the pool was. Otherwise it has followed d
through every outcome to the last stage, each time at the slope that the cuts had foreseen. Those
moves form a ray of the whole scenario tree, along which the objective falls.
"""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from pyomo_smc.arrays import Floats, Ints, distinct
from pyomo_smc.lp.pool.recession import Asymptotes, asymptotes, state_ray
from pyomo_smc.lp.proofs import CANCELLED
from pyomo_smc.lp.status import INFEASIBLE, UNBOUNDED, improves_for_ever
from pyomo_smc.multistage.cuts import Cuts, Place
from pyomo_smc.multistage.fans import Fans
from pyomo_smc.multistage.graph import Graph
from pyomo_smc.multistage.lattice import Lattice
from pyomo_smc.problem.risk import measure_of
from pyomo_smc.runtime.clock import Stop


@dataclass(frozen=True)
class _Direction:
    """A move of a node's outgoing state. An ``improving`` one leaves the node's LP unbounded."""

    place: Place
    move: Floats
    improving: bool = False


class Rays:
    """Adds to some cuts, and remembers the directions along which their slope is the true one."""

    def __init__(self, cuts: Cuts, lattice: Lattice) -> None:
        self._cuts, self._lattice = cuts, lattice
        self._exact: dict[Place, list[Floats]] = defaultdict(list)

    def cut_off(self, fans: Fans, stage: int, node: int, values: Floats) -> None:
        """Give a cut to a node that is unbounded for these slots, or end the run as unbounded."""
        graph = fans.engine.graph
        own, pool = graph.stages[stage], self._cuts.pool(graph, (stage, node))
        move = state_ray(own.problem, own.state, pool, values, fans.clock)
        waiting = [_Direction((stage, node), _unit(move), improving=True)]
        while waiting:
            direction = waiting[-1]
            if self._is_exact(graph, direction):
                if direction.improving:
                    raise _unbounded(graph, direction)
                waiting.pop()
            elif (first := self._follow(fans, direction)) is None:
                # With the new cut, the stage before may send the state in other directions.
                waiting = [one for one in waiting if one.place[0] < direction.place[0]]
            elif first:
                waiting += first
            else:
                self._exact[direction.place].append(self._with_slope(graph, direction))

    def _follow(self, fans: Fans, direction: _Direction) -> list[_Direction] | None:
        """Add a cut and return None, or else list the later directions that are not yet exact."""
        graph, cuts, (before, _) = fans.engine.graph, self._cuts, direction.place
        nodes, chances, found = self._children(fans, direction)

        def after(k: int, improving: bool = False) -> _Direction:
            return _Direction((before + 1, int(nodes[k])), _unit(found.directions[k]), improving)

        if len(failed := np.flatnonzero(found.status == INFEASIBLE)):
            k = failed[np.argmax(found.slopes[failed] @ direction.move)]
            cause = cuts.cause(graph, before + 1, int(nodes[k]), int(found.blamed[k]))
            cut = found.slopes[k], found.intercepts[k]
            cuts.add_feasibility_cut(graph, direction.place, *cut, cause)
            return None
        for k in np.flatnonzero(found.status == UNBOUNDED).tolist():
            return [after(k, improving=True)]
        for k in np.unique(nodes, return_index=True)[1].tolist():
            if self._lacks_cuts(graph, after(k).place):
                return [after(k)]
        rates = found.slopes @ direction.move
        weights = measure_of(cuts.risk).adjust_probabilities(chances, 0 * nodes, rates)
        slope, foreseen = weights @ found.slopes, self._with_slope(graph, direction)[-1]
        # Well below what counts as a gain along a ray, so that no ray is a sum of such errors.
        allowed = CANCELLED / 100 * (weights @ np.abs(found.slopes) @ np.abs(direction.move))
        if slope @ direction.move > foreseen + allowed:
            at_zero = float(weights @ found.intercepts)
            cuts.add_optimality_cut(graph, direction.place, slope, at_zero)
            return None
        later = map(after, distinct(np.column_stack([nodes, found.directions]))[0])
        return [one for one in later if not self._is_exact(graph, one)]

    def _children(self, fans: Fans, direction: _Direction) -> tuple[Ints, Floats, Asymptotes]:
        """Return the node, the probability and the recession problem's solution of each outcome."""
        graph, (before, parent) = fans.engine.graph, direction.place
        own, parts = graph.stages[before + 1], []
        moves = own.transitions[[parent]]
        for node, odds in zip(moves.indices.tolist(), moves.data, strict=True):
            values, chances = self._lattice.outcomes(graph, before + 1, node)
            pool = self._cuts.pool(graph, (before + 1, node))
            found = asymptotes(own.problem, own.state, pool, direction.move, values, fans.clock)
            parts.append((np.full(len(chances), node), odds * chances, *vars(found).values()))
            fans.spend(len(chances))
        nodes, chances, *arrays = map(np.concatenate, zip(*parts, strict=True))
        return nodes, chances, Asymptotes(*arrays)

    def _is_exact(self, graph: Graph, direction: _Direction) -> bool:
        """Whether the true slope along a direction is known to be no more than the cuts' slope.

        A recession function is sublinear. So that holds of any sum, with weights that are not
        negative, of directions of which it holds, if their slopes add up to the cuts' slope too.
        """
        if self._lacks_cuts(graph, direction.place):
            return direction.improving and not direction.move.any()
        if direction.place[0] == len(graph.stages) - 1 or not direction.move.any():
            return True
        if not (known := self._exact[direction.place]):
            return False
        point = self._with_slope(graph, direction)
        sizes = np.append(np.ones(len(direction.move)), max(abs(point[-1]), 1.0))
        distance = optimize.nnls((np.array(known) / sizes).T, point / sizes)[1]
        return bool(distance <= CANCELLED / 100)

    def _lacks_cuts(self, graph: Graph, place: Place) -> bool:
        last = place[0] == len(graph.stages) - 1
        return not (last or self._cuts.pool(graph, place).heights.any())

    def _with_slope(self, graph: Graph, direction: _Direction) -> Floats:
        """Return the move, followed by the optimality cuts' steepest slope along it."""
        pool = self._cuts.pool(graph, direction.place)
        steepest = (pool.slopes @ direction.move).max(where=pool.heights > 0, initial=-np.inf)
        return np.append(direction.move, steepest)


def _unit(move: Floats) -> Floats:
    size = np.abs(move).max(initial=0.0)
    return move / size if size > CANCELLED**2 else np.zeros(len(move))


def _unbounded(graph: Graph, ray: _Direction) -> Stop:
    stage, along = ray.place[0], ""
    if ray.move.any():
        along = f" along {graph.state_names[stage][int(np.abs(ray.move).argmax())]},"
    return improves_for_ever(f"{along} {graph.horizon.when(stage)}")
