"""Blocks with squares, each solution checked against the conditions that prove it optimal."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, sparse

from pyomo_smc.lp.batch import Batch
from pyomo_smc.lp.batch_solver import BatchSolver
from pyomo_smc.lp.linear_program import LinearProgram
from pyomo_smc.lp.parametric import Kind, ParametricLP
from pyomo_smc.lp.quadratic.interior import Interior
from pyomo_smc.lp.status import INFEASIBLE, OPTIMAL, UNBOUNDED
from pyomo_smc.runtime.clock import Clock


def generated(seed, count):
    """Small whole numbers make ties, and the sparse rows make several blocks."""
    rng = np.random.default_rng(seed)
    n, m = rng.integers(1, 7), rng.integers(1, 6)
    W = rng.integers(-2, 3, (m, n)) * (rng.random((m, n)) < 0.6) * 1.0
    T = rng.integers(-1, 2, (m, 2)) * 1.0
    low, equal = rng.choice([-np.inf, -2, 0], m), rng.random(m) < 0.2
    high = np.where(equal & np.isfinite(low), low, rng.choice([np.inf, 1, 3], m))
    cost, curvature = rng.integers(-3, 4, n) * 1.0, rng.choice([0, 0.1, 1, 8], n)
    curvature[0] = 1.0
    lower, upper = rng.choice([-np.inf, 0, -1], n), rng.choice([np.inf, np.inf, 2], n)
    slots, values = [], []
    for kind, array in zip(Kind, (low, high, lower, upper, cost, T, W), strict=True):
        if rng.random() < (0.2 if kind == Kind.W else 0.6):
            at = tuple(rng.integers(array.shape))
            on_row = kind <= Kind.ROW_UPPER
            slots.append((kind, *(at if len(at) == 2 else (*at, -1) if on_row else (-1, *at))))
            middle = np.clip(array[at], -3, 3)
            values.append(middle + rng.normal(size=count).round(rng.integers(3)))
            if kind <= Kind.UPPER:
                values[-1][rng.random(count) < 0.1] = 1e20 if kind % 2 else -1e20
            array[at] = 0.0
    arrays = cost, lower, upper, np.zeros(n, bool), sparse.csr_array(W), low, high
    places = np.array(slots, dtype=np.int64).reshape(-1, 3).T
    fixed = LinearProgram(*arrays, curvature=curvature)
    problem = ParametricLP(fixed, sparse.csr_array(T), *places, np.arange(len(slots)))
    return problem, rng.integers(0, 2, 2) * 1.0, np.reshape(values, (len(slots), count))


def solve(problem, x, values, groups=None, weights=None):
    count = values.shape[1]
    weights = np.ones((1, count)) if weights is None else weights
    batch = Batch(values, weights, np.zeros(len(problem.blocks), np.int64), groups or count)
    return BatchSolver(problem, 0 * values[:, 0], x, draws=1).solve(x, batch, Clock(), primals=True)


def linear_status(lp):
    def status(cost, lower, upper, row_lower, row_upper):
        rows = lp.matrix, row_lower, row_upper
        return optimize.milp(cost, bounds=(lower, upper), constraints=rows)

    ends = lp.lower, lp.upper, lp.row_lower, lp.row_upper
    if np.any(ends[0] > ends[1]) or np.any(ends[2] > ends[3]) or status(0 * lp.cost, *ends).status:
        return INFEASIBLE
    cone = [np.where(np.isinf(end), np.sign(end), 0) for end in ends]
    cone[:2] = [end * (lp.curvature == 0) for end in cone[:2]]
    return UNBOUNDED if status(lp.cost, *cone).fun < -1e-9 else OPTIMAL


def dual_bound(lp, duals):
    """The least of the Lagrangian, which no feasible point can beat."""
    duals = np.where(np.abs(duals) > 1e-7, duals, 0.0)
    reduced, curved = lp.cost - lp.matrix.T @ duals, lp.curvature > 0
    reduced[~curved & (np.abs(reduced) < 1e-6)] = 0.0
    y = np.select([reduced > 0, reduced < 0], [lp.lower, lp.upper])
    y[curved] = np.clip(-reduced[curved] / lp.curvature[curved], lp.lower[curved], lp.upper[curved])
    limits = np.select([duals > 0, duals < 0], [lp.row_lower, lp.row_upper])
    return duals @ limits + reduced @ y + lp.curvature @ y**2 / 2


def check(seed, count, looks):
    problem, x, values = generated(seed, count)
    solved = solve(problem, x, values)
    for draw in range(0, count, count // looks):
        lp, status = problem.lp(x, values[:, draw]), solved.status[:, draw]
        if status.any():
            assert linear_status(lp) == status[status > 0].min()
            continue
        y, cost = solved.primals[draw], solved.costs[:, draw].sum()
        levels = np.append(y, lp.matrix @ y)
        assert np.all(levels >= np.append(lp.lower, lp.row_lower) - 1e-6)
        assert np.all(levels <= np.append(lp.upper, lp.row_upper) + 1e-6)
        assert cost == pytest.approx(lp.cost @ y + lp.curvature @ y**2 / 2, abs=1e-7)
        bound = dual_bound(lp, solved.duals[draw, : lp.rows])
        assert bound == pytest.approx(cost, rel=1e-7, abs=1e-6)


@pytest.mark.parametrize("seed", range(30))
def test_each_draw_has_a_proof_of_its_status_and_cost(seed):
    check(seed, 40, 10)


@pytest.mark.parametrize("seed", range(12))
def test_tangents_stand_in_where_the_interior_point_fails(seed, monkeypatch):
    monkeypatch.setattr(Interior, "solve", lambda _: None)
    check(seed, 4, 4)


@pytest.mark.parametrize("seed", range(8))
def test_duals_are_weighed_and_summed_by_group(seed):
    problem, x, values = generated(seed, 12)
    weights = np.random.default_rng(seed).choice([0, 0.5, 2], (1, 12))
    each, summed = solve(problem, x, values, 12, weights), solve(problem, x, values, 3, weights)
    assert summed.duals == pytest.approx(each.duals.reshape(4, 3, -1).sum(axis=0), abs=1e-9)
    assert not summed.status[:, weights[0] == 0].any()
    products = each.duals[:, problem.row[problem.in_T]] * values[problem.in_T].T
    assert each.duals[:, problem.fixed.rows :] == pytest.approx(products)


def penalty():
    """Cover a demand at ``u**2 / 2 + 2 w``."""
    ones, endless = sparse.csr_array(np.ones((1, 2))), np.full(2, np.inf)
    arrays = np.array([0.0, 2]), np.zeros(2), endless, endless < 0, ones, np.zeros(1), endless[:1]
    lp = LinearProgram(*arrays, curvature=np.array([1.0, 0]))
    return ParametricLP(lp, ones[:, :0], *np.array([[Kind.ROW_LOWER], [0], [-1], [0]]))


def test_one_solve_serves_all_draws_in_which_the_same_limits_bind(monkeypatch):
    calls, plain = [], Interior.solve
    monkeypatch.setattr(Interior, "solve", lambda self: calls.append(1) or plain(self))
    demand = np.random.default_rng(0).normal(1, 2, 5000)
    solved, strain = solve(penalty(), np.zeros(0), demand[None]), np.clip(demand, 0, 2)
    np.testing.assert_allclose(solved.costs[0], strain * (demand - strain / 2), atol=1e-9)
    np.testing.assert_allclose(solved.duals[:, 0], strain, atol=1e-8)
    assert len(calls) == 3


def test_whole_columns_stay_whole_beside_a_square():
    problem = penalty()
    lots = replace(problem, fixed=replace(problem.fixed, integer=np.array([False, True])))
    demand, whole = np.array([[0.5, 2.4, 2.6, 7.3]]), np.arange(9)[:, None]
    best = np.min(2 * whole + np.maximum(demand - whole, 0) ** 2 / 2, axis=0)
    assert solve(lots, np.zeros(0), demand).costs[0] == pytest.approx(best)
