"""The interior-point method against SciPy's solvers, on random cuts."""

import numpy as np
import pytest
from scipy import optimize

from pyomo_smc.lp import barrier
from pyomo_smc.runtime.clock import Clock

N, GROUPS, CUTS = 6, 8, 40


def cut_model(seed, pull=0.0):
    rng, owner = np.random.default_rng(seed), np.arange(CUTS) % GROUPS
    heights = -rng.random(CUTS) * (np.arange(CUTS) >= GROUPS)
    sides = np.vstack([np.eye(N), -np.eye(N), rng.normal(size=(2, N))])
    needs = np.append(-np.ones(2 * N), [0.0, -0.1])
    slopes, equalities = rng.normal(size=(CUTS, N)), rng.normal(size=(seed % 3, N))
    cost = 5 * rng.normal(size=N)
    return barrier.DenseModel(cost, owner, slopes, heights, sides, needs, equalities, pull)


def value(model, x):
    thetas = (model.slopes @ x + model.heights).reshape(-1, GROUPS).max(axis=0)
    return model.cost @ x + thetas.sum() + model.pull * x @ x / 2


def optimum(model):
    def widened(rows):
        return np.hstack([rows, np.zeros((len(rows), GROUPS))])

    rows = [
        optimize.LinearConstraint(
            np.hstack([-model.slopes, np.eye(GROUPS)[model.owner]]), model.heights
        ),
        optimize.LinearConstraint(widened(model.sides), model.needs),
        *[optimize.LinearConstraint(row, 0, 0) for row in widened(model.equalities)],
    ]
    return optimize.minimize(
        lambda z: model.cost @ z[:N] + z[N:].sum() + model.pull * z[:N] @ z[:N] / 2,
        np.zeros(N + GROUPS),
        method="SLSQP",
        constraints=rows,
        tol=1e-10,
    ).fun


@pytest.mark.parametrize("share", [0.15, 1e-6])
@pytest.mark.parametrize("pull", [0.0, 3.0])
@pytest.mark.parametrize("seed", range(6))
def test_the_point_and_the_bound_enclose_the_optimum(seed, pull, share):
    model = cut_model(seed, pull)
    found, best = barrier.solve(model, share, 1e-9, Clock()), optimum(model)
    assert np.all(model.sides @ found.point >= model.needs - 1e-8)
    assert model.equalities @ found.point == pytest.approx(0, abs=1e-8)
    assert found.bound - 1e-6 <= best <= value(model, found.point) + 1e-6
    assert value(model, found.point) - found.bound <= -share * found.bound + 1e-8


def test_an_empty_region_gives_no_point():
    model = cut_model(0)
    model.needs[[0, N]] = 0.5
    with np.errstate(all="ignore"):
        assert barrier.solve(model, 0.1, 1e-9, Clock()) is None
