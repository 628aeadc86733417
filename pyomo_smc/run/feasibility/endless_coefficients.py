"""What is left of a block's constraints when a coefficient grows without limit."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_smc.arrays import Floats
from pyomo_smc.lp.elastic import Violation, least_violation
from pyomo_smc.lp.highs.checked import Highs
from pyomo_smc.lp.linear_program import LinearProgram
from pyomo_smc.lp.parametric import Block
from pyomo_smc.lp.status import OPTIMAL
from pyomo_smc.runtime.clock import Clock
from pyomo_smc.sampling.extremes import Tail


def violation_in_the_limit(
    part: Block, decision: Floats, tail: Tail, clock: Clock
) -> tuple[Violation, Floats]:
    """Return a violation that no feasible decision has, and its slope in the decision.

    In a row that the tail moves, the growing terms must balance among themselves, unless the
    other terms can grow too. Such a row is left out, and so is a bound that the tail moves.
    """
    n, count = len(part.columns), len(part.columns) + len(part.rows)
    sizes = np.zeros(count)
    np.maximum.at(sizes, part.variable, np.where(part.in_cost, 0.0, np.abs(tail.direction)))
    moved, nothing = sizes > 0, np.zeros_like(tail.direction)
    direction = tail.direction / np.where(moved, sizes, 1.0)[part.variable]
    base, one, zero = (part.lp(decision, v) for v in (tail.values, direction, nothing))
    rows = moved[n:]
    others = replace(
        base,
        lower=np.where(moved[:n], -np.inf, base.lower),
        upper=np.where(moved[:n], np.inf, base.upper),
        row_lower=np.where(rows, -np.inf, base.row_lower),
        row_upper=np.where(rows, np.inf, base.row_upper),
    )
    lower, upper = others.row_lower.copy(), others.row_upper.copy()
    for i in np.flatnonzero(rows):
        terms = base.matrix[[i]].toarray()[0]
        if np.isfinite(base.row_lower[i]) and not _can_fall(others, -terms, clock):
            lower[i] = one.row_lower[i] - zero.row_lower[i]
        if np.isfinite(base.row_upper[i]) and not _can_fall(others, terms, clock):
            upper[i] = one.row_upper[i] - zero.row_upper[i]
    matrix = sparse.diags_array(1.0 * ~rows) @ base.matrix + (one.matrix - zero.matrix)
    limit = replace(others, matrix=sparse.csr_array(matrix), row_lower=lower, row_upper=upper)
    violation = least_violation(limit, clock)
    duals = (violation.lower + violation.upper)[n:]
    growing = part.slope(duals * rows, direction) - part.slope(duals * rows, nothing)
    return violation, part.slope(duals * ~rows, tail.values) + growing


def _can_fall(lp: LinearProgram, terms: Floats, clock: Clock) -> bool:
    """Whether a sum has no lower limit, which does not depend on the finite right-hand sides."""
    rays = replace(
        lp.without_curvature(),
        cost=terms,
        lower=np.where(np.isfinite(lp.lower), 0.0, -1.0),
        upper=np.where(np.isfinite(lp.upper), 0.0, 1.0),
        integer=np.zeros(lp.columns, dtype=bool),
        row_lower=np.where(np.isfinite(lp.row_lower), 0.0, -np.inf),
        row_upper=np.where(np.isfinite(lp.row_upper), 0.0, np.inf),
    )
    highs = Highs(rays, clock)
    return highs.solve() != OPTIMAL or highs.value < -1e-9
