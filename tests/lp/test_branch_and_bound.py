"""The compiled search, against SciPy's interface to HiGHS."""

from itertools import product

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from pyomo_smc.lp.batch import Batch, Solutions
from pyomo_smc.lp.batch_solver import BatchSolver
from pyomo_smc.lp.branch_and_bound import solver
from pyomo_smc.lp.linear_program import LinearProgram
from pyomo_smc.lp.parametric import Kind, ParametricLP
from pyomo_smc.lp.status import INFEASIBLE, OPTIMAL, UNBOUNDED, UNSETTLED
from pyomo_smc.runtime.clock import Clock

DRAWS, NO_X = 10, np.zeros(0)


def generated(seed):
    """One block with a random limit, cost and entry. Half of them have whole numbers as data."""
    rng = np.random.default_rng(seed)
    m, n = rng.integers(1, 7), rng.integers(2, 16)
    data = np.round if seed % 2 else np.asarray
    matrix = data(rng.uniform(-4, 9, (m, n))) * (rng.random((m, n)) < 0.7)
    matrix[0], matrix[:, 0] = data(rng.uniform(1, 9, n)), 1.0
    lower = rng.choice([0.0, 0.0, -2.0], n)
    upper = rng.choice([1.0, 1.0, 4.5, np.inf], n)
    cost, integer = data(rng.uniform(-9, 5, n)), rng.random(n) < rng.choice([0.6, 1.0])
    integer[0] = True
    row_upper = data(rng.uniform(0, 3 * n, m))
    row_lower = row_upper - rng.choice([0.0, 3.0, np.inf, np.inf], m)
    row_upper[0], row_lower[0], cost[0], matrix[0, 1] = 0.0, -np.inf, 0.0, 0.0
    if seed % 3 == 0:
        # The first row may overflow, at a price.
        matrix[:, -1], cost[-1], lower[-1], upper[-1] = -np.eye(m)[0], 20.0, 0.0, np.inf
        integer[-1] = False
        matrix[0, 1] = 0.0
    lp = LinearProgram(cost, lower, upper, integer, sparse.csr_array(matrix), row_lower, row_upper)
    slots = [Kind.ROW_UPPER, Kind.COST, Kind.W], [0, -1, 0], [-1, 0, 1], range(3)
    values = data(rng.uniform([[0], [-9], [1]], [[3 * n], [5], [9]], (3, DRAWS)))
    return ParametricLP(lp, sparse.csr_array((m, 0)), *map(np.array, slots)), values


def batch_of(values):
    return Batch(values, np.ones((1, DRAWS)), np.zeros(1, dtype=int), 0)


def searched(problem, values):
    points = np.full((DRAWS, problem.fixed.columns), np.nan)
    status = np.full((1, DRAWS), UNSETTLED, dtype=np.int8)
    into = Solutions(np.zeros((1, DRAWS)), status, np.zeros((0, 0)), points)
    search = solver.Search(problem.block(0), 0)
    search.solve(NO_X, batch_of(values), np.arange(DRAWS), into, Clock())
    return into


def compare(seed):
    """Check one generated block, and return how many of its draws were settled."""
    problem, values = generated(seed)
    found = searched(problem, values)
    for draw in np.flatnonzero(found.status[0] != UNSETTLED):
        lp = problem.lp(NO_X, values[:, draw])
        upper = np.where(lp.integer, np.floor(lp.upper), lp.upper)
        rows = LinearConstraint(lp.matrix, lp.row_lower, lp.row_upper)
        expected = milp(
            lp.cost,
            integrality=lp.integer,
            bounds=Bounds(lp.lower, upper),
            constraints=rows,
            options={"mip_rel_gap": 0, "presolve": False},
        )
        assert found.status[0, draw] == {0: OPTIMAL, 2: INFEASIBLE}[expected.status]
        if expected.success:
            point = found.primals[draw]
            assert found.costs[0, draw] == pytest.approx(expected.fun, abs=1e-4)
            assert lp.cost @ point == pytest.approx(found.costs[0, draw], abs=1e-9)
            assert np.all(point[lp.integer] % 1 == 0)
            assert np.min(rows.residual(point)) > -1e-6
    return int(np.sum(found.status != UNSETTLED))


def test_generated_draws_agree_with_highs():
    assert sum(compare(seed) for seed in range(30)) >= 0.95 * 30 * DRAWS


def test_a_knapsack_that_must_be_filled_exactly():
    weights = np.random.default_rng(0).integers(100, 999, 30).astype(float)
    zeros, limit = np.zeros(30), np.zeros(1)
    rows = sparse.csr_array(weights[None]), limit - np.inf, limit
    lp = LinearProgram(-weights, zeros, zeros + 1, zeros == 0, *rows)
    slot = [Kind.ROW_UPPER], [0], [-1], [0]
    problem = ParametricLP(lp, sparse.csr_array((1, 0)), *map(np.array, slot))
    limits, sums = 0.5 + 250 * np.arange(DRAWS)[None], {0.0}
    for weight in weights:
        sums |= {total + weight for total in sums}
    best = [max(total for total in sums if total <= room) for room in limits[0]]
    assert (-searched(problem, limits).costs[0]).tolist() == best


def gates(seed, big_m):
    """Check fixed charges for meeting one demand against a listing; count the settled draws."""
    rng, eye = np.random.default_rng(seed), np.eye(5)
    fees, prices, sizes = rng.uniform(0.1, 3, (3, 5))
    sizes[-1], demands = np.inf, rng.uniform(0, 6, (1, DRAWS))
    matrix = np.block([[np.zeros(5), np.ones(5)], [big_m * eye, -eye]])
    rows = sparse.csr_array(matrix), np.zeros(6), np.full(6, np.inf)
    bounds = np.zeros(10), np.append(np.ones(5), sizes)
    lp = LinearProgram(np.append(fees, prices), *bounds, np.arange(10) < 5, *rows)
    slot = [Kind.ROW_LOWER], [0], [-1], [0]
    found = searched(ParametricLP(lp, sparse.csr_array((6, 0)), *map(np.array, slot)), demands)
    least = np.full(DRAWS, np.inf)
    for opened in product([False, True], repeat=5):
        cost, left = fees @ opened, demands[0]
        for j in (j for j in np.argsort(prices) if opened[j]):
            cost, left = (
                cost + prices[j] * np.minimum(left, sizes[j]),
                np.maximum(left - sizes[j], 0),
            )
        least = np.minimum(least, np.where(left > 0, np.inf, cost))
    settled = found.status[0] != UNSETTLED
    assert found.costs[0, settled] == pytest.approx(least[settled])
    return settled.sum()


@pytest.mark.parametrize("big_m", [1e5, 1e8])
def test_no_gate_is_left_ajar(big_m):
    assert sum(gates(seed, big_m) for seed in range(20)) >= 0.9 * 20 * DRAWS


def test_highs_takes_the_draws_that_need_too_much_work(monkeypatch):
    problem, values = generated(4)
    expected = searched(problem, values)
    monkeypatch.setattr(solver, "_ALLOWANCE", 1)
    assert np.all(searched(problem, values).status == UNSETTLED)
    found = BatchSolver(problem, values[:, 0], NO_X).solve(NO_X, batch_of(values), Clock())
    assert found.costs == pytest.approx(expected.costs)


def test_an_unbounded_draw_is_not_taken_for_a_large_gain():
    rows = sparse.csr_array([[1.0, -2.0]]), np.full(1, -np.inf), np.zeros(1)
    lp = LinearProgram(np.array([0.0, 1.0]), np.zeros(2), np.full(2, np.inf), np.ones(2) > 0, *rows)
    slot = [Kind.COST], [-1], [0], [0]
    problem = ParametricLP(lp, sparse.csr_array((1, 0)), *map(np.array, slot))
    costs = np.tile([-0.25, -1.0], (1, DRAWS // 2))
    found = BatchSolver(problem, costs[:, 0], NO_X).solve(NO_X, batch_of(costs), Clock())
    assert found.status[0].tolist() == [OPTIMAL, UNBOUNDED] * (DRAWS // 2)
