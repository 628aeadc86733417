"""Branch and bound on hazardous integer columns, with no tolerance on what is whole.

HiGHS sees those columns as continuous, and keeps the other integers. A point counts only once
its integers are rounded and fixed, and the rest is solved again.
"""

import heapq
from collections.abc import Callable
from dataclasses import replace
from itertools import count

import numpy as np
from scipy import sparse

from pyomo_smc.arrays import Bools, Floats
from pyomo_smc.lp.highs import hazards
from pyomo_smc.lp.highs.native import UNAIDED, Incumbent, Native
from pyomo_smc.lp.linear_program import LinearProgram
from pyomo_smc.lp.status import INFEASIBLE, OPTIMAL, UNBOUNDED, SolverError
from pyomo_smc.runtime.clock import Clock

_MAX_NODES = 20_000
# Up to this M, HiGHS's own search is far faster, and its small leaks are caught afterwards.
_SHEER = 1e6
_OPTIONS = {"primal_feasibility_tolerance": 1e-8, "mip_feasibility_tolerance": 1e-8, **UNAIDED}


class Branching:
    """One search. ``slack`` says how far from the bound a point of some value may be."""

    def __init__(self, lp: LinearProgram, clock: Clock, slack: Callable[[float], float]) -> None:
        self._lp, self._clock, self._slack = lp, clock, slack
        self._units = hazards.fine_units(lp)
        self._tried: set[bytes] = set()
        self.best = Incumbent()

    def solve(self, suspects: Bools) -> int:
        """Return how the search ended. ``suspects`` are branched on besides the hazardous."""
        lp = self._lp
        if hazards.steep_entries(lp).nnz:
            self._relax(lp, lp.integer if np.any(self._units > 1) else hazards.hazardous(lp))
            lp = self._tightened(lp)
        order, closed = count(), np.inf
        nodes = [(-np.inf, 0, lp.lower, lp.upper)]
        own = hazards.hazardous(lp, _SHEER) | suspects
        while nodes and not self._settled(nodes[0][0]):
            _, _, lower, upper = heapq.heappop(nodes)
            status, bound, point = self._relax(replace(lp, lower=lower, upper=upper), own)
            if status == UNBOUNDED:
                return UNBOUNDED
            if point is None:
                continue
            j = self._most_harmful(lp, point, lower < upper)
            if j is None or self._settled(bound):
                closed = min(closed, bound)
                continue
            below, above = upper.copy(), lower.copy()
            below[j] = min(np.floor(point[j]), upper[j] - 1)
            above[j] = below[j] + 1
            for child in (lower, below), (above, upper):
                heapq.heappush(nodes, (bound, -next(order), *child))
            if len(self._tried) > _MAX_NODES or len(nodes) > _MAX_NODES:
                raise SolverError("too many whole numbers are beyond its precision")
        self.best.bound = min(closed, self.best.value, *(node[0] for node in nodes[:1]))
        if self.best.point is None and closed < np.inf:
            raise SolverError("its solution breaks a constraint once it is rounded")
        return INFEASIBLE if self.best.point is None else OPTIMAL

    def _settled(self, bound: float) -> bool:
        if self.best.point is None:
            return False
        return self.best.value - bound <= max(
            self._slack(self.best.value), 1e-8 * abs(self.best.value)
        )

    def _most_harmful(self, lp: LinearProgram, point: Floats, free: Bools) -> int | None:
        """The column whose rounding moves a row most, or else a steep one that is not fixed."""
        reach = abs(lp.matrix).max(axis=0).toarray().ravel() if lp.rows else np.zeros(lp.columns)
        harm = np.abs(point - np.round(point)) * (1 + reach) * (lp.integer & free)
        if harm.max() <= 1e-9:
            harm = reach * (lp.integer & free & (reach > hazards.STEEP))
        return int(harm.argmax()) if harm.max() > 1e-9 else None

    def _relax(self, lp: LinearProgram, own: Bools) -> tuple[int, float, Floats | None]:
        """Solve with our own columns continuous, and try the whole points next to the result."""
        integer = lp.integer & ~own
        status, bound, point = self._solve(lp, integer)
        if point is not None:
            steep = hazards.steep_entries(lp)
            # A gate that is ajar is either shut, or opened fully.
            ajar = np.bincount(steep.col, minlength=lp.columns) > 0
            whole = np.round(point)
            self._try(whole)
            if not self._settled(bound):
                self._try(np.where(ajar, whole + np.sign(point - whole), whole))
            if not self._settled(bound) and np.any(self._units > 1):
                self._try(np.where(own, np.floor(point), whole))
                self._try(np.where(own, np.ceil(point), whole))
        return status, bound, point

    def _try(self, whole: Floats) -> None:
        lp = self._lp
        whole = np.clip(whole, np.ceil(lp.lower), np.floor(lp.upper)) + 0.0
        if (key := whole[lp.integer].tobytes()) in self._tried:
            return
        self._tried.add(key)
        lower, upper = (np.where(lp.integer, whole, ends) for ends in (lp.lower, lp.upper))
        _, value, point = self._solve(replace(lp, lower=lower, upper=upper), lp.integer & False)
        if point is not None and value < self.best.value:
            self.best.point, self.best.value = point, value

    def _solve(self, lp: LinearProgram, integer: Bools) -> tuple[int, float, Floats | None]:
        units, plain = np.where(integer, 1.0, self._units), hazards.without_fixed(lp)
        if np.any(integer):
            # HiGHS's search cuts off true solutions beside a sheer column, even a continuous one.
            units *= hazards.gentler_units(lp, _SHEER)
        plain.matrix.data *= units[plain.matrix.indices]
        scaled = replace(
            plain,
            cost=lp.cost * units,
            lower=lp.lower / units,
            upper=lp.upper / units,
            integer=integer,
        )
        solver = Native(scaled, self._clock, **_OPTIONS)
        if self.best.point is not None:
            solver.set_gap(self._slack(self.best.value) / 2)
        if (status := solver.solve()) != OPTIMAL:
            return status, np.inf, None
        return status, solver.bound, np.clip(solver.primal * units, lp.lower, lp.upper)

    def _tightened(self, lp: LinearProgram) -> LinearProgram:
        gentle = Native(hazards.gentle_part(lp, self.best.value), self._clock, presolve="off")
        columns, known = np.arange(lp.columns), dict[bytes, float]()

        def highest(form: Floats) -> float:
            entries = sparse.coo_array(form[None])
            if (key := entries.col.tobytes() + entries.data.tobytes()) not in known:
                gentle.set_costs(columns, -form)
                known[key] = -gentle.value if gentle.solve() == OPTIMAL else np.inf
            return known[key]

        return lp if np.any(self._units > 1) else hazards.tightened(lp, highest)
