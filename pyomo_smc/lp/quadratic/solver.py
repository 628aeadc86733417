"""Solving one program, whether or not it has squares and integers."""

from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.lp.highs.checked import Highs
from pyomo_smc.lp.linear_program import LinearProgram
from pyomo_smc.lp.quadratic.interior import Interior, Optimum, snapped, without_dust
from pyomo_smc.lp.quadratic.tangents import Tangents, status_of
from pyomo_smc.lp.status import OPTIMAL, UNBOUNDED, SolverError
from pyomo_smc.runtime.clock import Clock

_ROUNDS = 500


class Quadratic:
    """A curved program, whose methods and attributes mean what those of ``Highs`` do.

    PIQP solves it if it can. Otherwise tangents are added until they meet the squares. With
    integers, each round also adds those at the best point that has the round's whole values.
    """

    def __init__(self, lp: LinearProgram, clock: Clock) -> None:
        self._lp, self._clock, self.integer = lp, clock, bool(np.any(lp.integer))
        self._gap = 1e-9, 0.0, 0.0
        self.value, self.bound = np.inf, -np.inf
        self.primal: Floats = np.zeros(0)
        self.duals: Floats = np.zeros(0)

    @property
    def incumbent(self) -> Floats | None:
        return self.primal if len(self.primal) else None

    @property
    def proven(self) -> float:
        return self.bound

    def set_gap(self, absolute: float, relative: float = 0.0, constant: float = 0.0) -> None:
        if self.integer:
            self._gap = absolute, relative, constant

    def solve(self) -> int:
        relaxed = Interior(self._lp, self._clock).solve()
        if relaxed is None:
            return self.solve_by_tangents()
        self.bound = relaxed.value
        if self.integer:
            return self._approximate(relaxed.primal)
        self._take(relaxed)
        return OPTIMAL

    def solve_by_tangents(self) -> int:
        """Solve a program on which PIQP has failed."""
        lp = self._lp
        return status_of(lp, self._clock) or self._approximate(np.clip(0.0, lp.lower, lp.upper))

    def _approximate(self, centre: Floats) -> int:
        lp, (absolute, relative, constant) = self._lp, self._gap
        tangents, reach = Tangents(lp, self._clock), 1 + np.abs(centre)
        tangents.set_gap(absolute / 2, relative / 2, constant)
        for side in (-1, 0, 1):
            tangents.touch(centre + side * reach)
        for _ in range(_ROUNDS):
            if (status := tangents.solve()) == UNBOUNDED:
                reach *= 8
                for side in (-1, 1):
                    tangents.touch(centre + side * reach)
                continue
            if status != OPTIMAL:
                return status
            found, self.bound = tangents.primal, max(self.bound, tangents.bound)
            point = found[: lp.columns]
            value = float(lp.cost @ point + lp.curvature @ point**2 / 2)
            if value < self.value or not self.integer:
                self._take(Optimum(value, point, tangents.duals[: lp.rows]))
            if self.integer and (polished := self._with_integers_of(point)):
                tangents.touch(polished.primal)
                if polished.value < self.value:
                    self._take(polished)
            slack = max(absolute, relative * abs(self.value + constant))
            if self.value - self.bound <= slack or not tangents.touch(found):
                self.bound = min(self.bound, self.value)
                return OPTIMAL
        raise SolverError("tangents do not close in on its quadratic terms")

    def _with_integers_of(self, point: Floats) -> Optimum | None:
        lp, whole = self._lp, np.round(point)
        lower, upper = (np.where(lp.integer, whole, ends) for ends in (lp.lower, lp.upper))
        return Interior(replace(lp, lower=lower, upper=upper), self._clock).solve()

    def _take(self, found: Optimum) -> None:
        self.value, self.duals = found.value, without_dust(found.duals)
        self.primal = snapped(found.primal, self._lp.lower, self._lp.upper)


def solver_of(lp: LinearProgram, clock: Clock, **options: Any) -> Highs | Quadratic:
    """Return what solves a program. The options are for HiGHS, if it has no squares."""
    return Quadratic(lp, clock) if lp.curved else Highs(lp, clock, **options)
