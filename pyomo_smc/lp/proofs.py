"""Rays and Farkas certificates, checked against the program's own numbers.

Each test compares a sum with the sizes of its own terms. That ratio stays the same when rows,
columns or costs are scaled, so a proof that passes here also holds in the user's units.
"""

from dataclasses import replace

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.lp.elastic import least_violation
from pyomo_smc.lp.highs.native import Native
from pyomo_smc.lp.linear_program import LinearProgram
from pyomo_smc.lp.status import OPTIMAL, UNBOUNDED, SolverError
from pyomo_smc.runtime.clock import Clock

# A sum counts as zero below this share of its terms. It is the tolerance that HiGHS is given.
CANCELLED = 1e-9
# The share of its terms that rounding can add to a sum that comes out of a few dozen pivots.
ROUNDING = 1e-14


def recession_cone(lp: LinearProgram) -> LinearProgram:
    """Return the program over directions in which a feasible point can move for ever.

    Each finite limit becomes zero. A column with a square cannot move, since its cost would
    outgrow any linear gain (Rockafellar 1970, Convex Analysis, section 8).
    """

    def zeroed(limits: Floats) -> Floats:
        return np.where(np.isinf(limits), limits, 0.0)

    moving = lp.curvature == 0
    return replace(
        lp.relaxed().without_curvature(),
        lower=np.where(moving, zeroed(lp.lower), 0.0),
        upper=np.where(moving, zeroed(lp.upper), 0.0),
        row_lower=zeroed(lp.row_lower),
        row_upper=zeroed(lp.row_upper),
    )


def improving_ray(lp: LinearProgram, clock: Clock) -> Floats | None:
    """Return a direction of the recession cone along which the cost falls, if there is one.

    A feasible program is unbounded exactly if it has one. With rational numbers that also holds
    with integer columns (Meyer 1974).
    """
    cone = recession_cone(lp)
    box = replace(cone, lower=cone.lower.clip(-1.0), upper=cone.upper.clip(None, 1.0))
    highs = Native(box, clock)
    if highs.solve() != OPTIMAL:
        return None
    ray = np.clip(highs.primal, box.lower, box.upper)
    ray[np.abs(ray) < CANCELLED**2] = 0.0
    activity, terms = lp.matrix @ ray, abs(lp.matrix) @ np.abs(ray)
    excess = np.maximum(cone.row_lower - activity, activity - cone.row_upper)
    # The solver leaves rounding errors in rows that the ray does not touch at all.
    holds = np.all(excess <= CANCELLED * (terms + 1e-4 * (abs(lp.matrix) @ np.ones(lp.columns))))
    falls = lp.cost @ ray < -CANCELLED * (np.abs(lp.cost) @ np.abs(ray))
    return ray if holds and falls else None


def checked_ray(lp: LinearProgram, clock: Clock) -> Floats:
    """Return the improving ray of a program that a solver has called unbounded."""
    if (ray := improving_ray(lp, clock)) is None:
        raise SolverError("it is called unbounded, and has no improving ray")
    return ray


def farkas_rates(lp: LinearProgram, clock: Clock) -> Floats:
    """Return multipliers for the limits of the columns and then the rows, whose terms cancel.

    They are the duals of the least total violation. If the program is infeasible, their
    ``dual_objective`` is positive, which is Farkas's lemma.
    """
    violation = least_violation(lp, clock)
    duals = (violation.lower + violation.upper)[lp.columns :]
    on_columns, terms = -(lp.matrix.T @ duals), abs(lp.matrix).T @ np.abs(duals)
    return np.append(np.where(np.abs(on_columns) > CANCELLED * terms, on_columns, 0.0), duals)


def dual_objective(rates: Floats, lower: Floats, upper: Floats) -> Floats:
    """Return ``sum(rate * limit)``, with the lower limit where a rate is positive, else the upper.

    The rates are reduced costs and then duals, and by weak duality the sum is at most the optimum.
    The limits have a column for each draw. An infinite one gives minus infinity, unless its rate
    is within the solver's tolerance of zero.
    """
    limits = np.where(rates[:, None] > 0, lower, upper)
    limits[np.isinf(limits) & (np.abs(rates)[:, None] <= CANCELLED)] = 0.0
    return rates @ limits


def has_farkas_certificate(lp: LinearProgram, clock: Clock) -> bool:
    """Whether some sum of multiples of the constraints says ``0 >= a positive number``."""
    lower, upper = np.append(lp.lower, lp.row_lower), np.append(lp.upper, lp.row_upper)
    if np.any(lower > upper):
        return True
    rates = farkas_rates(lp, clock)
    [total] = dual_objective(rates, lower[:, None], upper[:, None])
    limits = np.where(rates > 0, lower, upper)
    terms = np.abs(rates) @ np.abs(np.where(np.isinf(limits), 0.0, limits))
    return bool(total > ROUNDING * terms)


def require_proof(lp: LinearProgram, status: int, clock: Clock) -> None:
    """Refuse to take a solver's word that a program is ``INFEASIBLE`` or ``UNBOUNDED``.

    Where only integrality makes it infeasible, the search itself is the proof.
    """
    if status == UNBOUNDED:
        checked_ray(lp, clock)
    elif not (lp.integer.any() or has_farkas_certificate(lp, clock)):
        raise SolverError("it is called infeasible, and has no Farkas certificate")
