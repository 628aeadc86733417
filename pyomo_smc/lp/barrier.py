"""An interior-point method for master problems with many dense cuts.

Each cut holds one theta, so the thetas drop out of the Newton system and leave one the size
of x. An iteration then costs a matrix product, however many groups there are,
whereas the simplex method needs a pivot for each group. It is Mehrotra's predictor-corrector.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from pyomo_smc.arrays import Floats, Ints
from pyomo_smc.runtime.clock import Clock

_ITERATIONS = 60
_RESIDUAL = 1e-9


@dataclass(frozen=True)
class DenseModel:
    """Minimise ``cost . x + sum(theta) + pull * x . x / 2`` subject to three kinds of row.

    ``theta[owner] >= slopes @ x + heights``, ``sides @ x >= needs``, ``equalities @ x = 0``.
    """

    cost: Floats
    owner: Ints
    slopes: Floats
    heights: Floats
    sides: Floats
    needs: Floats
    equalities: Floats
    pull: float


@dataclass(frozen=True)
class Interior:
    """A nearly optimal point, a lower bound, and the cuts' multipliers."""

    point: Floats
    bound: float
    duals: Floats


def solve(model: DenseModel, share: float, slack: float, clock: Clock) -> Interior | None:
    """Solve a model whose x is boxed within about 1 of zero; None if it does not converge.

    It stops once the duality gap is within ``slack``, or within ``share`` of the gain over
    the value zero.
    """
    slopes, owner, cuts = model.slopes, model.owner, len(model.owner)
    add = sparse.csr_array((np.ones(cuts), (owner, np.arange(cuts))))
    sides, equal = model.sides, model.equalities
    limits = np.concatenate([model.heights, model.needs])
    x, price = np.zeros(len(model.cost)), np.zeros(len(equal))
    theta = np.full(add.shape[0], -np.inf)
    np.maximum.at(theta, owner, model.heights)
    theta += 1.0

    def rows(x: Floats, theta: Floats) -> Floats:
        return np.concatenate([theta[owner] - slopes @ x, sides @ x])

    gaps = rows(x, theta) - limits
    gaps[cuts:] = np.maximum(gaps[cuts:], 1.0)
    duals = 1.0 / gaps
    duals[:cuts] /= (add @ duals[:cuts])[owner]
    duals[cuts:] *= np.sqrt(len(theta))
    newton = _Newton(model, add)
    size = 1.0 + float(np.abs(model.cost).max()) + len(theta)
    for _ in range(_ITERATIONS):
        clock.check()
        primal_error = rows(x, theta) - limits - gaps
        x_error = model.cost + duals[:cuts] @ slopes - duals[cuts:] @ sides - price @ equal
        x_error += model.pull * x
        gap, penalty = float(gaps @ duals), model.pull * float(x @ x) / 2
        bound = float(duals @ limits - np.abs(x_error).sum()) - penalty
        wanted = max(slack, -share * bound)
        feasible = np.abs(np.append(primal_error[cuts:], equal @ x)).max() <= _RESIDUAL
        if feasible and model.cost @ x + theta.sum() + penalty - bound <= wanted:
            return Interior(x, bound, duals[:cuts])
        if not gap > 1e-15 * size:
            return None

        newton.factorise(duals / gaps)
        theta_error = 1.0 - add @ duals[:cuts]
        centring: Floats = np.zeros_like(gaps)
        for corrector in (False, True):
            wish = centring / gaps - duals - newton.weights * primal_error
            dx, dtheta, dprice = newton.solve(wish, x_error, theta_error, equal @ x)
            moved = rows(dx, dtheta)
            dgaps, dduals = moved + primal_error, wish - newton.weights * moved
            forward, back = _longest(gaps, dgaps), _longest(duals, dduals)
            if not corrector:
                reached = (gaps + min(forward, 1) * dgaps) @ (duals + min(back, 1) * dduals)
                centring = (reached / gap) ** 2 * gap / len(gaps) - dgaps * dduals
        forward, back = min(0.99 * forward, 1.0), min(0.99 * back, 1.0)
        x, theta, gaps = x + forward * dx, theta + forward * dtheta, gaps + forward * dgaps
        duals, price = duals + back * dduals, price + back * dprice
    return None


class _Newton:
    """The Newton system with the thetas eliminated, factorised once for two solves."""

    def __init__(self, model: DenseModel, add: sparse.csr_array) -> None:
        self._model, self._add, self._averaging = model, add, add.copy()
        self._centred = np.empty_like(model.slopes)
        n, equal = len(model.cost), model.equalities
        self._system = np.block([[np.zeros((n, n)), equal.T], [equal, np.zeros((len(equal),) * 2)]])

    def factorise(self, weights: Floats) -> None:
        model, add, self.weights = self._model, self._add, weights
        cuts, sides, n = len(model.owner), model.sides, len(model.cost)
        on_cuts = weights[:cuts]
        self._totals = add @ on_cuts
        shares = on_cuts / self._totals[model.owner]
        self._averaging.data = shares[add.indices]
        self._means = self._averaging @ model.slopes
        # Centring each group first avoids subtracting two huge matrices.
        centred = np.take(self._means, model.owner, axis=0, out=self._centred, mode="clip")
        centred -= model.slopes
        centred *= np.sqrt(on_cuts)[:, None]
        normal = centred.T @ centred + (sides.T * weights[cuts:]) @ sides
        np.fill_diagonal(normal, normal.diagonal() * (1.0 + 1e-14) + model.pull)
        self._system[:n, :n] = normal
        self._factors, self._order, _ = linalg.lapack.dgetrf(self._system)

    def solve(
        self, wish: Floats, x_error: Floats, theta_error: Floats, equality_error: Floats
    ) -> tuple[Floats, Floats, Floats]:
        model, cuts, n = self._model, len(self._model.owner), len(x_error)
        for_theta = self._add @ wish[:cuts] - theta_error
        for_x = wish[cuts:] @ model.sides - wish[:cuts] @ model.slopes - x_error
        right = np.concatenate([for_x + for_theta @ self._means, -equality_error])
        both = linalg.lapack.dgetrs(self._factors, self._order, right)[0]
        return both[:n], for_theta / self._totals + self._means @ both[:n], -both[n:]


def _longest(values: Floats, changes: Floats) -> float:
    return 1.0 / max(float(np.max(-changes / values)), 1e-12)
