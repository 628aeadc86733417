"""A bound without draws, for rows whose limits are independent of each other.

The logarithms of their probabilities add up. Each lies below its concave envelope whatever the
law, and is that envelope if the law is log-concave.
"""

import numpy as np
from scipy import optimize, sparse

from pyomo_smc.arrays import Floats
from pyomo_smc.constraints.chance.sides import Sides
from pyomo_smc.lp.builder import with_columns, with_rows
from pyomo_smc.lp.linear_program import LinearProgram
from pyomo_smc.sampling.design import Design
from pyomo_smc.sampling.samplers import generator

_MOST_QUANTILES, _MOST_TANGENTS = 1 << 20, 1 << 13
_ROUNDING, _HALVINGS = 1e-9, 50


class IndependentRows:
    """Those sides whose limit is affine in one independent entry, and one side for each entry.

    ``complete`` says that no other side is random.
    """

    def __init__(self, design: Design, sides: Sides, probability: float) -> None:
        self._laws, self._probability = design.distribution, probability
        formulas = design.program.slots.formulas
        weights = sparse.csr_array(sides.limits @ formulas.matrix)
        lone = np.zeros(weights.shape[1], dtype=bool)
        for source, entries in self._laws.sources:
            lone[entries] = np.isfinite(source.mean) & (not source.joint)
        counts = np.diff(weights.indptr)
        chosen = np.setdiff1d(np.flatnonzero(counts == 1), sides.side)
        chosen = chosen[lone[weights[chosen].indices]]
        self._entries, first = np.unique(weights[chosen].indices, return_index=True)
        chosen = chosen[first]
        self._weights, self._matrix = weights[chosen].data, -sides.fixed[chosen]
        self._offsets = (sides.offset - sides.rounding + sides.limits @ formulas.offset)[chosen]
        self._sides, self._steady, self._constants = sides, counts == 0, formulas.offset
        self.complete = len(chosen) == np.count_nonzero(counts) and not len(sides.side)

    def probability(self, plan: Floats) -> float:
        """How often all sides hold, if these are ``complete``. It inverts their quantiles."""
        sides, given = self._sides, self._matrix @ plan
        steady = sides.level(plan) + sides.limits @ self._constants
        if np.any(steady[self._steady] > 0):
            return 0.0
        risks = np.full(len(given), 0.5)
        for step in 0.5 ** np.arange(2, _HALVINGS):
            risks += np.where(self._needs(risks[:, None])[:, 0] > given, step, -step)
        return float(np.prod(1 - risks))

    def imposed_on(self, stage: LinearProgram, room: float) -> LinearProgram:
        """Add a column for each side's share of the risk. About ``room`` of probability is lost."""
        count, missed = len(self._entries), 1 - self._probability
        if not count:
            return stage
        least = max(0.1 * room / count, 1e-13)
        steps = min(int(2 * np.log(missed / least) * missed / room), _MOST_QUANTILES // count)
        risks = np.geomspace(missed + _ROUNDING * missed, least, steps + 2)
        needs = self._needs(risks)
        # Short of the next quantile, a side fails at least as often as it does there.
        shares = np.append(np.log1p(-risks[1:]), 0.0) / np.log(self._probability)
        lines = [_tangents(row, shares, max(_MOST_TANGENTS // count, 24)) for row in needs]
        owner = np.repeat(np.arange(count), [line.shape[1] for line in lines])
        slopes, floors = np.hstack(lines)
        plan = sparse.vstack([self._matrix, self._matrix[owner].multiply(slopes[:, None])])
        plan = sparse.csr_array(plan)
        plan.resize((count + len(owner) + 1, stage.columns))
        risk = sparse.vstack(
            [
                sparse.csr_array((count, count)),
                sparse.eye_array(count, format="csr")[owner],
                -np.ones((1, count)),
            ]
        )
        wider = with_columns(stage, count, upper=1.0)
        limits = np.concatenate([needs[:, 0], floors, [-1.0]])
        return with_rows(wider, sparse.hstack([plan, risk]), lower=limits)

    def _needs(self, risks: Floats) -> Floats:
        """What each side (row) needs of the plan in order to fail with each risk (column)."""
        levels = np.where(self._weights[:, None] > 0, 1 - risks, risks)
        for source, entries in self._laws.sources:
            _, mine, theirs = np.intersect1d(self._entries, entries, return_indices=True)
            if len(mine):
                levels[mine] = source.part(theirs).draw(levels[mine], generator((0,)))
        return np.asarray(self._offsets[:, None] + self._weights[:, None] * levels)


def _tangents(needs: Floats, shares: Floats, most: int) -> Floats:
    """Return rows a and b such that ``share + a * need >= b`` at every point."""
    last = np.diff(needs, append=np.inf) > _ROUNDING
    widths = np.diff(needs[last])
    if not len(widths):
        return np.zeros((2, 0))
    falls = -np.diff(shares[last]) / widths
    slopes = np.unique(optimize.isotonic_regression(falls, weights=widths, increasing=False).x)
    slopes = slopes[np.linspace(0, len(slopes) - 1, min(most, len(slopes))).astype(int)]
    return np.array([slopes, (shares + slopes[:, None] * needs).min(axis=1)])
