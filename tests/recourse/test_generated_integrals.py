"""Generated models, against the extensive forms of Jensen and of Edmundson and Madansky."""

from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import sparse, stats
from scipy.optimize import linprog

import pyomo_smc as smc

COLUMNS, CELLS = 3, 120
LAWS = (
    (stats.uniform(-1, 3), (-1, 2)),
    (stats.beta(2, 3, loc=-1, scale=4), (-1, 3)),
    (stats.triang(0.3, loc=0, scale=2), (0, 2)),
    (stats.norm(0.5, 1), (-1, 1.5)),
    (stats.gamma(3, scale=0.4), (0.5, 2)),
    (stats.cauchy(), (-2, 2)),
)


@dataclass
class Part:
    """min q.y with W y >= h + g t - (T + t R) x and 0 <= y <= u + v t; the first row is equal."""

    q: np.ndarray
    W: np.ndarray
    h: np.ndarray
    g: np.ndarray
    T: np.ndarray
    R: np.ndarray
    u: np.ndarray
    v: np.ndarray
    law: object
    clip: tuple


def generate(seed):
    rng, parts = np.random.default_rng(seed), []

    def numbers(*shape):
        return rng.integers(-2, 3, shape) * 1.0 if seed % 2 else rng.normal(size=shape)

    for _ in range(rng.integers(1, 4)):
        m, n = rng.integers(1, 5), rng.integers(1, 6)
        # Without slacks some decisions have no second stage.
        slacks = np.hstack([np.eye(m), -np.eye(m, 1)])
        room = 50.0 if seed % 3 else 3.0
        parts.append(
            Part(
                np.append(numbers(n), np.full(m + 1, 5.0)),
                np.hstack([numbers(m, n), slacks]),
                numbers(m),
                numbers(m),
                numbers(m, COLUMNS),
                numbers(m, COLUMNS) * (rng.random((m, COLUMNS)) < 0.15),
                np.append(np.full(n, 2.0), np.full(m + 1, room)),
                np.append(rng.choice([0, 0.5, -0.5], n), np.zeros(m + 1)),
                *LAWS[rng.integers(len(LAWS))],
            )
        )
    return numbers(COLUMNS), parts


def model(cost, parts):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(COLUMNS), bounds=(-2, 2))
    m.t = pyo.Param(range(len(parts)), mutable=True, initialize=1.0)
    m.y = pyo.Var([(k, j) for k, p in enumerate(parts) for j in range(len(p.q))], bounds=(0, None))
    m.rows, total = pyo.ConstraintList(), 100 + sum(c * m.x[j] for j, c in enumerate(cost))
    for k, p in enumerate(parts):
        t, y = m.t[k], [m.y[k, j] for j in range(len(p.q))]
        smc.random_param(t, p.law, clip=p.clip)
        for j, column in enumerate(y):
            column.setub(p.u[j] + p.v[j] * t)
            total += p.q[j] * column
        for i in range(len(p.h)):
            left = sum(w * column for w, column in zip(p.W[i], y, strict=True))
            left += sum((p.T[i, j] + p.R[i, j] * t) * m.x[j] for j in m.x)
            m.rows.add(left >= p.h[i] + p.g[i] * t if i else left == p.h[i] + p.g[i] * t)
    m.cost = pyo.Objective(expr=total)
    smc.first_stage(m.x)
    return m


def finite_law(part, upper):
    """Each cell's probability, put at its mean or else shared between its ends."""
    grid = np.linspace(*part.clip, CELLS + 1)
    nodes, weights = np.polynomial.legendre.leggauss(4)
    width, below = grid[1] - grid[0], part.law.cdf(grid)
    average = part.law.cdf(grid[:-1, None] + width * (nodes + 1) / 2) @ weights / 2
    if upper:
        return grid, np.diff(average, prepend=0, append=1)
    means = grid[1:] - width * (average - below[:-1]) / np.diff(below)
    return np.concatenate([grid[:1], means, grid[-1:]]), np.diff(below, prepend=0, append=1)


def extensive(cost, parts, upper):
    copies = [(p, t, w) for p in parts for t, w in zip(*finite_law(p, upper), strict=True)]
    T = np.vstack([p.T + t * p.R for p, t, _ in copies])
    A = sparse.hstack([T, sparse.block_diag([p.W for p, _, _ in copies])], format="csr")
    sides = np.concatenate([p.h + t * p.g for p, t, _ in copies])
    equal = np.concatenate([np.arange(len(p.h)) == 0 for p, _, _ in copies])
    costs = np.concatenate([cost, *(w * p.q for p, _, w in copies)])
    bounds = [(-2, 2)] * COLUMNS + [(0, u) for p, t, _ in copies for u in p.u + t * p.v]
    found = linprog(CELLS * costs, -A[~equal], -sides[~equal], A[equal], sides[equal], bounds)
    return np.inf if found.status == 2 else 100 + found.fun / CELLS


@pytest.mark.parametrize("seed", range(9))
def test_the_optimum_lies_between_the_bounding_forms(seed):
    problem = generate(seed)
    low, high = extensive(*problem, upper=False), extensive(*problem, upper=True)
    report = pyo.SolverFactory("smc").solve(model(*problem), exact=True).smc
    if high == np.inf:
        assert report.termination == "infeasible"
        return
    assert report.termination == "optimal"
    assert high - low < 5e-3
    assert low - 1e-6 <= report.objective.mean <= high + report.gap + 1e-6
