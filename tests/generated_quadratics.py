"""Random two-stage models with a convex quadratic cost, and their extensive form in arrays."""

from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo
from scipy import linalg, optimize

import pyomo_smc as smc

FIRST, SECOND, ROWS, SQUARES = 2, 4, 3, 4
WIDTH = FIRST + SECOND
REACH = 5


@dataclass(frozen=True)
class Generated:
    """Minimise ``cost . v + sum(weight * (slopes @ v - target)**2)`` with ``rows @ v >= need``.

    ``data`` has each of those arrays, with a first axis for the scenarios. ``style`` says how the
    squares are spelt in Pyomo.
    """

    data: dict
    probabilities: np.ndarray
    sense: int
    style: int

    def scenario(self, at):
        return self._model(pyo.ConcreteModel(), {k: v[at] for k, v in self.data.items()})

    def annotated(self):
        m, numbers = pyo.ConcreteModel(), {k: v[0].astype(object) for k, v in self.data.items()}
        places = [(k, *at) for k, v in self.data.items() for at in np.argwhere(np.ptp(v, axis=0))]
        m.p = pyo.Param(range(len(places)), mutable=True, initialize=0)
        for count, (name, *at) in enumerate(places):
            numbers[name][tuple(at)] = m.p[count]
        table = np.array([self.data[name][:, *at] for name, *at in places]).T
        self._model(m, numbers)
        smc.first_stage(m.x)
        smc.random_param(m.p, smc.Scenarios(table, self.probabilities))
        return m

    def _model(self, m, numbers):
        m.x = pyo.Var(range(FIRST), bounds=(-REACH, REACH))
        m.y = pyo.Var(range(SECOND), bounds=(-REACH, REACH))
        v = [*m.x.values(), *m.y.values()]

        def dot(row):
            return sum(a * var for a, var in zip(row, v, strict=True))

        m.rows = pyo.Constraint(
            range(ROWS), rule=lambda _, i: dot(numbers["rows"][i]) >= numbers["need"][i]
        )
        cost = dot(numbers["cost"])
        for w, a, t in zip(numbers["weight"], numbers["slopes"], numbers["target"], strict=True):
            if self.style == 0:
                cost += w * (dot(a) - t) ** 2
            elif self.style == 1:
                cost += w * (dot(a) - t) * (dot(a) - t)
            elif self.style == 2:
                cost += w * (sum(a[i] * v[i] * dot(a) for i in range(WIDTH)) + t * (t - 2 * dot(a)))
            else:
                cost += w * ((dot(a) - t + v[-1]) * (dot(a) - t - v[-1]) + v[-1] ** 2)
        m.cost = pyo.Objective(expr=self.sense * cost, sense=self.sense)
        return m

    def optimum(self, plan=None):
        """Solve the extensive form by SciPy's SLSQP, with the first stage fixed if it is given."""
        data, count = self.data, len(self.probabilities)

        def joined(blocks):
            later = linalg.block_diag(*blocks[:, :, FIRST:])
            return np.hstack([np.vstack(blocks[:, :, :FIRST]), later])

        cost = self.probabilities @ joined(data["cost"][:, None])
        weight = (self.probabilities[:, None] * data["weight"]).ravel()
        slopes, target = joined(data["slopes"]), data["target"].ravel()
        bounds = [(-REACH, REACH)] * (FIRST + count * SECOND)
        if plan is not None:
            bounds[:FIRST] = [(value, value) for value in plan]
        found = optimize.minimize(
            lambda v: cost @ v + weight @ (slopes @ v - target) ** 2,
            np.zeros(len(bounds)),
            jac=lambda v: cost + 2 * (weight * (slopes @ v - target)) @ slopes,
            method="SLSQP",
            bounds=bounds,
            constraints=optimize.LinearConstraint(
                joined(data["rows"]), data["need"].ravel() - 1e-9
            ),
            options={"ftol": 1e-11, "maxiter": 1000},
        )
        # Status 8 is a line search that can gain no more.
        assert found.status in (0, 8), found.message
        return self.sense * found.fun


def generated(seed):
    """The Hessian is singular, and some plans leave a scenario infeasible."""
    rng, style = np.random.default_rng(seed), seed % 4
    count = rng.integers(2, 6)

    def varied(shape, share, present=1.0):
        numbers = np.where(
            rng.random(shape) < share, rng.normal(size=(count, *shape)), rng.normal(size=shape)
        )
        return numbers * (rng.random(shape) < present)

    rows = varied((ROWS, WIDTH), 0.15, 0.5)
    rows[:, range(ROWS), range(FIRST, FIRST + ROWS)] = 1.0
    points = rng.uniform(-4, 4, (count, WIDTH))
    points[:, :FIRST] = points[0, :FIRST]
    data = {
        "rows": rows,
        "need": np.einsum("sij,sj->si", rows, points) - rng.random((count, ROWS)),
        "cost": varied((WIDTH,), 0.3),
        "weight": np.abs(varied((SQUARES,), 0.3)) * (rng.random((count, SQUARES)) < 0.9),
        # Multiplied out, a square with random slopes is not known to be one.
        "slopes": varied((SQUARES, WIDTH), 0.15 * (style < 2), 0.4),
        "target": 3 * varied((SQUARES,), 0.5, 0.7),
    }
    return Generated(data, rng.dirichlet(np.full(count, 3)), int(rng.choice([-1, 1])), style)
