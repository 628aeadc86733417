"""An LP with a pool on HiGHS: whatever the compiled simplex does not take, or could not verify."""

from dataclasses import replace

import numpy as np

from pyomo_smc.arrays import Floats, Ints
from pyomo_smc.lp.builder import with_columns, with_rows
from pyomo_smc.lp.elastic import elastic_form
from pyomo_smc.lp.highs.native import Native
from pyomo_smc.lp.linear_program import LinearProgram
from pyomo_smc.lp.parametric import ParametricLP
from pyomo_smc.lp.pool.records import Pool, Solved
from pyomo_smc.lp.proofs import checked_ray
from pyomo_smc.lp.rows import Rows
from pyomo_smc.lp.status import FEASIBILITY, INFEASIBLE, OPTIMAL, UNBOUNDED, SolverError
from pyomo_smc.runtime.clock import Clock

_VIOLATED, _LOADED_AT_ONCE, _SPARE_CUTS = 1e-9, 4, 40
_CHUNK, _WIDENINGS = 256, 8
# In scaled units, where quantities are near 1. The box is no wider than the incoming state
# beyond that, so that it does not compound from one period to the next.
_BOX = 1e3


def with_future(lp: LinearProgram) -> LinearProgram:
    """Append the column ``future``, held at zero, and let no column be integer."""
    return with_columns(lp.relaxed(), 1, cost=1.0, upper=0.0)


def cut_rows(pool: Pool, cuts: Ints, state: Ints, future: int) -> Rows:
    """Return some cuts as rows over the columns up to ``future``, without their intercepts."""
    columns, places = np.unique(np.append(state, future), return_inverse=True)
    entries = np.column_stack([-pool.slopes[cuts], pool.heights[cuts]])
    dense = np.zeros((len(cuts), len(columns)))
    np.add.at(dense.T, places, entries.T)
    rows = Rows.of(dense)
    return replace(rows, indices=columns[rows.indices], width=future + 1)


class General:
    """Solves draw after draw, each from the basis of the one before, loading violated cuts.

    ``lp`` is the problem's fixed part ``with_future``, and ``cuts`` are loaded at once.
    """

    def __init__(
        self,
        problem: ParametricLP,
        lp: LinearProgram,
        state: Ints,
        pool: Pool,
        cuts: Ints,
        clock: Clock,
    ) -> None:
        self._problem, self._state, self._pool, self._clock = problem, state, pool, clock
        self._rows, self._future = lp.rows, lp.columns - 1
        self._highs = Native(lp, clock, presolve="off")
        self._loaded = np.zeros(0, dtype=np.int64)
        self.binding = cuts
        if len(floors := np.flatnonzero(pool.heights)):
            self._highs.set_bounds(np.array([self._future]), *np.array([[-np.inf], [np.inf]]))
            cuts = cuts if pool.heights[cuts].any() else np.append(cuts, floors[-1])
        self._load(cuts)

    def solve(self, x: Floats, values: Floats, draws: Ints, into: Solved) -> None:
        """Fill in the results of some draws."""
        problem, n = self._problem, self._future
        moved = np.unique(problem.variable[~problem.in_cost & ~problem.in_W])
        columns, rows = moved[moved < n], np.arange(self._rows)
        in_cost, in_W = np.flatnonzero(problem.in_cost), np.flatnonzero(problem.in_W)
        into.costs[draws] = into.states[draws] = into.primals[draws] = into.duals[draws] = np.nan
        into.slopes[draws], into.blamed[draws] = 0.0, -1
        for first in range(0, len(draws), _CHUNK):
            some = draws[first : first + _CHUNK]
            bounds = self._bounds(x[some], values[:, some])
            for k, lower, upper in zip(some.tolist(), *bounds, strict=True):
                if len(crossed := np.flatnonzero(lower > upper + FEASIBILITY)):
                    into.status[k], into.values[k] = INFEASIBLE, (lower - upper)[crossed[0]]
                    into.blamed[k] = max(crossed[0] - n, -1)
                    continue
                np.maximum(lower, upper, out=upper)
                if len(columns):
                    self._highs.set_bounds(columns, lower[columns], upper[columns])
                self._highs.set_row_bounds(rows, lower[n:], upper[n:])
                if len(in_cost):
                    self._highs.set_costs(problem.column[in_cost], values[in_cost, k])
                if len(in_W):
                    places = problem.row[in_W], problem.column[in_W]
                    self._highs.set_entries(*places, values[in_W, k])
                radius = np.abs(x[k]).max(initial=_BOX)
                if (duals := self._settle(k, lower, upper, radius, into)) is not None:
                    into.slopes[k] = problem.slope(duals, values[:, k])

    def _bounds(self, x: Floats, values: Floats) -> tuple[Floats, Floats]:
        """Return the variables' bounds, in a row for each draw."""
        problem, in_T = self._problem, self._problem.in_T
        lower, upper = problem.bounds(np.zeros(x.shape[1]), values)
        shift = np.vstack([np.zeros((self._future, len(x))), problem.T @ x.T])
        np.add.at(shift, problem.variable[in_T], values[in_T] * x.T[problem.column[in_T]])
        return (lower - shift).T.copy(), (upper - shift).T.copy()

    def _settle(
        self, k: int, lower: Floats, upper: Floats, radius: float, into: Solved
    ) -> Floats | None:
        """Solve the draw that is loaded, and return the duals that its slope comes from."""
        highs, rows, n = self._highs, self._rows, self._future
        into.status[k] = status = self._optimise()
        eased = status == INFEASIBLE
        if eased:
            shortfall, duals = self._shortfall()
            if shortfall > FEASIBILITY:
                weights = np.abs(duals) * (np.abs(duals) > 1e-9)
                into.values[k], into.blamed[k] = shortfall, weights.argmax()
                if weights[rows:].any():
                    walls = np.flatnonzero(self._pool.heights == 0)
                    into.blamed[k] = rows + walls[weights[rows:].argmax()]
                return duals[:rows]
            self._load(np.setdiff1d(np.flatnonzero(self._pool.heights == 0), self._loaded))
            self._ease(lower[n:], upper[n:], shortfall + 2 * _VIOLATED)
            into.status[k] = status = self._optimise()
            if status == INFEASIBLE:
                raise SolverError("it is neither feasible nor infeasible")
        if status == UNBOUNDED:
            into.values[k], found = -np.inf, None
            self._confine(k, lower[self._state], upper[self._state], radius, into)
        else:
            self._record(k, into)
            into.values[k], found = highs.value, highs.duals
            self.binding = self._loaded[found[rows:] != 0]
            if into.duals.size:
                into.duals[k] = found[:rows]
        if eased:
            self._ease(lower[n:], upper[n:], 0.0)
        if found is None:
            return None
        if len(self._loaded) > len(self.binding) + _SPARE_CUTS:
            highs.delete_rows(rows + np.flatnonzero(found[rows:] == 0))
            self._loaded = self.binding
        return found[:rows]

    def _optimise(self) -> int:
        """Solve with the whole pool."""
        pool = self._pool
        while (status := self._highs.solve()) != INFEASIBLE and len(self._loaded) < len(pool):
            if status == UNBOUNDED:
                self._load(np.setdiff1d(np.arange(len(pool)), self._loaded))
                continue
            point = self._highs.primal
            excess = pool.slopes @ point[self._state] + pool.intercepts - pool.heights * point[-1]
            excess[self._loaded] = 0.0
            if not len(violated := np.flatnonzero(excess > _VIOLATED)):
                break
            self._load(violated[np.argsort(-excess[violated], kind="stable")[:_LOADED_AT_ONCE]])
        return status

    def _record(self, k: int, into: Solved) -> None:
        point = self._highs.primal
        into.costs[k], into.states[k] = self._highs.value - point[-1], point[self._state]
        if into.primals.size:
            into.primals[k] = point[:-1]

    def _confine(self, k: int, lower: Floats, upper: Floats, radius: float, into: Solved) -> None:
        """Solve with the states in a box, which is widened if it holds no feasible point."""
        columns, first = np.unique(self._state, return_index=True)
        lower, upper = lower[first], upper[first]
        for _ in range(_WIDENINGS):
            box = np.clip(-radius, lower, upper), np.clip(radius, lower, upper)
            self._highs.set_bounds(columns, *box)
            if (status := self._optimise()) == OPTIMAL:
                self._record(k, into)
            if status != INFEASIBLE:
                break
            radius *= 16
        self._highs.set_bounds(columns, lower, upper)
        if status != OPTIMAL:
            checked_ray(self._highs.lp, self._clock)

    def _shortfall(self) -> tuple[float, Floats]:
        """Return the least total violation of the rows and the cuts of height 0, and its duals."""
        lp, walls = self._highs.lp, np.flatnonzero(self._pool.heights == 0)
        cuts, rows = cut_rows(self._pool, walls, self._state, self._future), self._rows
        own = replace(
            lp,
            matrix=lp.matrix[:rows],
            row_lower=lp.row_lower[:rows],
            row_upper=lp.row_upper[:rows],
        )
        elastic = elastic_form(with_rows(own, cuts, lower=self._pool.intercepts[walls]))
        highs = Native(elastic, self._clock, presolve="off")
        if highs.solve() != OPTIMAL:
            raise SolverError("its infeasibility cannot be measured")
        return highs.value, highs.duals

    def _ease(self, lower: Floats, upper: Floats, room: float) -> None:
        """Let each row and each cut of height 0 be violated by so much."""
        pool, loaded = self._pool, self._loaded
        lower = np.append(lower - room, pool.intercepts[loaded] - room * (1 - pool.heights[loaded]))
        upper = np.append(upper + room, np.full(len(loaded), np.inf))
        self._highs.set_row_bounds(np.arange(len(lower)), lower, upper)

    def _load(self, cuts: Ints) -> None:
        if len(cuts):
            limits = self._pool.intercepts[cuts], np.full(len(cuts), np.inf)
            self._highs.add_rows(cut_rows(self._pool, cuts, self._state, self._future), *limits)
            self._loaded = np.append(self._loaded, cuts)
