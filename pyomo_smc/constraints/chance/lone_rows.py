"""What each row of a requirement demands by itself. None of it needs convexity.

A row that must hold with others must also hold alone. A random limit then becomes its quantile,
and jointly normal coefficients make a second-order cone.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse, special, stats

from pyomo_smc.arrays import Bools, Floats, Ints
from pyomo_smc.constraints.chance.oracle import ChanceOracle
from pyomo_smc.constraints.chance.sides import ROUNDING
from pyomo_smc.lp.parametric import Kind
from pyomo_smc.problem.requirement import Requirement
from pyomo_smc.sampling.design import Design

# The order statistics that are held at once, and the numbers that are drawn to find them.
_HELD, _DRAWN = 1 << 22, 1 << 26


@dataclass(frozen=True)
class Cone:
    """``mean @ v + score * |spread @ v| <= 0``, where v is the plan followed by a one."""

    mean: Floats
    spread: sparse.csr_array
    score: float

    def probability(self, plan: Floats) -> float:
        """How often the row holds, but for rounding."""
        point = np.append(plan, 1.0)
        room, deviation = ROUNDING - self.mean @ point, np.linalg.norm(self.spread @ point)
        return float(special.ndtr(room / deviation) if deviation else room >= 0)

    def cut(self, point: Floats) -> Floats:
        """Return the coefficients of v in a tangent."""
        scores = self.spread @ np.append(point, 1.0)
        scores *= self.score / (np.linalg.norm(scores) or 1.0)
        return np.asarray(self.mean + scores @ self.spread)


class LoneRows:
    """The sides of a requirement's rows without a second-stage Var: ``sign * (b - T x) <= 0``.

    ``complete`` says that there is only one, so that nothing is lost by taking it alone.
    If that one is normal, ``whole`` gives the requirement's probability in closed form.
    """

    def __init__(self, design: Design, requirement: Requirement) -> None:
        slots, second = design.program.slots, design.program.second
        self._design, self._probability = design, requirement.probability
        with_recourse = np.diff(second.matrix.indptr) > 0
        with_recourse[slots.row[slots.kind == Kind.W]] = True
        rows = requirement.rows[~with_recourse[requirement.rows]]
        limits = np.array([second.row_lower, second.row_upper])
        slot_of = np.full(limits.shape, -1)
        own = np.flatnonzero(np.isin(slots.kind, (Kind.ROW_LOWER, Kind.ROW_UPPER)))
        slot_of[slots.kind[own], slots.row[own]] = own
        end, at = np.nonzero(np.isfinite(limits[:, rows]))
        self._rows, self._signs = rows[at], 1.0 - 2 * end
        self._slots, self._limits = slot_of[end, self._rows], limits[end, self._rows]
        self._fixed = ~np.isin(self._rows, slots.row[slots.kind == Kind.T])
        self._normal, self._factors = _normal_slots(design)
        made = (self._cone(side) for side in np.flatnonzero(~self._fixed).tolist())
        self.cones = [cone for cone in made if cone and cone.score >= 0]
        alone = len(self._rows) == 1 and not requirement.service
        self.complete = alone and bool(self.cones or self._fixed[0])
        self.whole = self._cone(0) if alone else None
        self._sampled = self._fixed & (self._slots >= 0)
        self._sampled[self._sampled] = ~self._normal[self._slots[self._sampled]]

    def floors(
        self, oracle: ChanceOracle, draws: int, risk: float
    ) -> tuple[sparse.csr_array, Floats]:
        """Return A and b such that feasible plans have Ax >= b, but for a chance of ``risk``."""
        floors = self._signs * self._limits
        normal = self._fixed & (self._slots >= 0) & ~self._sampled
        slots = self._slots[normal]
        deviation = np.sqrt(self._factors[slots].power(2).sum(axis=1))
        floors[normal] = self._signs[normal] * self._design.central[slots]
        floors[normal] += special.ndtri(self._probability) * deviation
        if self._sampled.any():
            floors[self._sampled] = self._quantiles(oracle, draws, risk)
        kept = self._fixed & (floors > -1e20)
        matrix = self._design.program.T[self._rows[kept]].multiply(self._signs[kept, None])
        return sparse.csr_array(matrix), floors[kept]

    def _quantiles(self, oracle: ChanceOracle, draws: int, risk: float) -> Floats:
        """Lower confidence bounds, from the order statistics of independent draws."""
        design, missed = self._design, 1 - self._probability
        slots, signs = self._slots[self._sampled], self._signs[self._sampled, None]
        draws = int(min(draws, _HELD / (missed * len(slots)), _DRAWN / len(design.central)))
        rank = int(stats.binom.isf(risk / len(slots), draws, missed)) + 1
        if rank > draws:
            return np.full(len(slots), -np.inf)
        sample = oracle.draw(draws, "mc")
        held: list[Floats] = []
        for start in sample.starts(design):
            oracle.clock.check()
            held.append(signs * sample.chunk(design, start).values[slots])
            if sum(part.shape[1] for part in held) > 2 * rank:
                held = [_largest(held, rank)]
        return np.asarray(_largest(held, rank).min(axis=1))

    def _cone(self, side: int) -> Cone | None:
        program, row, limit = self._design.program, self._rows[side], self._slots[side]
        own: Ints = np.flatnonzero((program.slots.row == row) & (program.slots.kind == Kind.T))
        columns, signs = program.slots.column[own], -np.ones(len(own))
        if limit >= 0:
            own, signs = np.append(own, limit), np.append(signs, 1.0)
            columns = np.append(columns, program.first.columns)
        if not self._normal[own].all():
            return None
        mean = np.append(-program.T[[row]].toarray()[0], self._limits[side])
        placed = sparse.csr_array((signs, (np.arange(len(own)), columns)), (len(own), len(mean)))
        mean += self._design.central[own] @ placed
        spread = sparse.csr_array(self._factors[own].T @ placed)
        return Cone(self._signs[side] * mean, spread, float(special.ndtri(self._probability)))


def _largest(parts: list[Floats], count: int) -> Floats:
    return np.partition(np.hstack(parts), -count, axis=1)[:, -count:]


def _normal_slots(design: Design) -> tuple[Bools, sparse.csr_array]:
    """Which slots are jointly normal, and their factors of independent standard normals."""
    formulas, laws = design.program.slots.formulas, design.distribution
    other, parts = np.ones(formulas.matrix.shape[1]), []
    for source, entries in laws.sources:
        factor = source.normal_factor()
        other[entries] = factor is None
        parts.append(sparse.csr_array((source.width, 1)) if factor is None else factor)
    order = np.concatenate([entries for _, entries in laws.sources])
    factors = formulas.matrix[:, order] @ sparse.block_diag(parts)
    return abs(formulas.matrix) @ other == 0, sparse.csr_array(factors)
