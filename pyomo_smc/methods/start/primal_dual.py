"""The mean-value problem by primal-dual decomposition (Krishna 1993, chapter 3).

It is Benders decomposition in which the subproblem also chooses the best convex combination of
past master solutions, so that the upper bound never rises.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pyomo_smc.arrays import Floats
from pyomo_smc.lp.builder import with_columns, with_rows
from pyomo_smc.lp.cut_model import CutModel
from pyomo_smc.lp.elastic import elastic_form
from pyomo_smc.lp.highs.checked import Highs
from pyomo_smc.lp.linear_program import LinearProgram
from pyomo_smc.lp.rows import Rows
from pyomo_smc.lp.status import INFEASIBLE, OPTIMAL, UNBOUNDED
from pyomo_smc.run.feasibility.region import tidy
from pyomo_smc.runtime.clock import Clock
from pyomo_smc.sampling.design import Design

_TOLERANCE, _FAR = 1e-7, 1e7
_PATIENCE, _PROGRESS = 5, 0.99


@dataclass(frozen=True)
class Decomposition:
    """The relaxed mean-value problem's optimum, or None if none was found, and the way there.

    Its second-stage cost is at least ``cuts @ [x, 1]``. ``bounds`` has a row for each
    subproblem: the lower bound, and the cost of the point that the subproblem chose.
    """

    plan: Floats | None
    cuts: Floats
    bounds: Floats


@dataclass(frozen=True)
class _Reply:
    """The chosen weights and point, with a cut on its cost or else on its infeasibility."""

    weights: Floats
    point: Floats
    value: float
    cut: Floats


def decompose(design: Design, clock: Clock, memory: int = 40, limit: int = 500) -> Decomposition:
    """Combine up to ``memory`` points in each of ``limit`` subproblems; 1 is Benders's method.

    Krishna keeps about 10, which on a larger first stage can leave the upper bound stuck.
    """
    first, (second, T) = _relaxed(design), design.program.recourse.realised(design.central)
    master, n = _Master(first, clock), first.columns
    points, weights = np.zeros((0, n)), np.zeros(0)
    best, upper, plan = np.zeros(n), np.inf, None
    cuts: list[Floats] = []
    gaps: list[float] = []
    bounds: list[tuple[float, float]] = []
    trial, lower = master.solve(best)
    while trial is not None and plan is None and len(bounds) < limit:
        # A combination's cut need not be a facet. In place of the three guards of section 3.4, a
        # stall gets Benders's cut at the master's point, which cuts that point off or ends the run.
        stalled = len(gaps) > _PATIENCE and gaps[-1] >= _PROGRESS * gaps[-1 - _PATIENCE]
        if memory == 1 or stalled:
            reply, gaps = _subproblem(first, second, T, trial[None], clock), []
            if reply and memory > 1 and reply.value < upper:
                points = np.vstack([_with_room(points, weights, memory), trial])
                weights = np.eye(len(points))[-1]
        else:
            points = np.vstack([_with_room(points, weights, memory), trial])
            reply = _subproblem(first, second, T, points, clock)
            weights = reply.weights if reply else weights
        if reply is None:
            break
        master.add(reply)
        if np.isfinite(reply.value):
            cuts.append(reply.cut)
        if reply.value < upper:
            best, upper = reply.point, reply.value
        trial, lower = master.solve(best)
        gaps.append(upper - lower)
        bounds.append((lower, reply.value))
        if np.isfinite(upper) and upper - lower <= _TOLERANCE * (1 + abs(upper)):
            plan = tidy(first, best)
    return Decomposition(plan, np.reshape(cuts, (-1, n + 1)), np.reshape(bounds, (-1, 2)))


def _relaxed(design: Design) -> LinearProgram:
    """The first stage without integers, and without risk, which one scenario does not have."""
    program = design.program
    first = replace(program.first, integer=np.zeros_like(program.first.integer))
    lower, upper = first.lower.copy(), first.upper.copy()
    lower[program.auxiliary.columns] = upper[program.auxiliary.columns] = 0.0
    return replace(first, cost=program.auxiliary.plain_costs, lower=lower, upper=upper)


def _with_room(points: Floats, weights: Floats, memory: int) -> Floats:
    """Drop the lightest and oldest point, but never lose the best combination (section 3.4)."""
    if len(points) < memory:
        return points
    lightest = np.argsort(weights, kind="stable")
    if weights[lightest[0]] <= 0:
        return np.delete(points, lightest[0], axis=0)
    return np.vstack([np.delete(points, lightest[:2], axis=0), weights @ points])


def _subproblem(
    first: LinearProgram, second: LinearProgram, T: sparse.csr_array, points: Floats, clock: Clock
) -> _Reply | None:
    """Eq. 3.7, or its least violation if no combination is feasible; None if neither exists."""
    count, rows = len(points), second.rows
    combined = LinearProgram(
        np.append(points @ first.cost, second.cost),
        np.append(np.zeros(count), second.lower),
        np.append(np.full(count, np.inf), second.upper),
        np.zeros(count + second.columns, dtype=bool),
        sparse.hstack([sparse.csr_array(T @ points.T), second.matrix], format="csr"),
        second.row_lower,
        second.row_upper,
        curvature=np.append(np.zeros(count), second.curvature),
    )
    lp = with_rows(combined, np.ones((1, count)), lower=1.0, upper=1.0)
    for feasible in (True, False):
        highs = Highs(lp if feasible else elastic_form(lp, np.arange(rows)), clock)
        if (status := highs.solve()) == OPTIMAL:
            weights, slope = highs.primal[:count], -(T.T @ highs.duals[:rows])
            point = weights @ points
            cut = np.append(slope, highs.value - (slope + first.cost * feasible) @ point)
            return _Reply(weights, point, highs.value if feasible else np.inf, cut)
        if status != INFEASIBLE:
            break
    return None


class _Master:
    """Eq. 3.4. Theta is held at zero until the first cut on it."""

    def __init__(self, first: LinearProgram, clock: Clock) -> None:
        self._first, self._priced, self._radius = first, False, 1.0
        lp = with_columns(first, 1, cost=1.0, upper=0.0)
        self._model = CutModel(lp, first.columns, clock, presolve="off")

    def add(self, reply: _Reply) -> None:
        endless, feasible = np.array([np.inf]), bool(np.isfinite(reply.value))
        slope, constant = Rows.of(reply.cut[None, :-1]), reply.cut[-1:]
        self._model.add_cuts(np.zeros(1, np.int64), slope, constant, float(feasible))
        if feasible:
            self._model.set_bounds(np.array([self._first.columns]), -endless, endless)
            self._priced = True

    def solve(self, centre: Floats) -> tuple[Floats | None, float]:
        """Return a point and a lower bound. An unbounded master is solved in ever larger boxes."""
        first, model = self._first, self._model
        model.confine(first.lower, first.upper)
        if (status := model.solve()) == OPTIMAL:
            return model.primal[:-1], model.value if self._priced else -np.inf
        centre = tidy(first, centre)
        while status == UNBOUNDED and self._radius < _FAR:
            self._radius *= 1.5
            walls = (tidy(first, centre + side * self._radius) for side in (-1, 1))
            model.confine(*walls)
            if model.solve() == OPTIMAL:
                return model.primal[:-1], -np.inf
        return None, -np.inf
