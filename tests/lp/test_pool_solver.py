"""An LP with a pool of cuts, against SciPy's linprog with every cut as a row."""

import pickle
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import optimize, sparse

from pyomo_smc.lp.linear_program import LinearProgram
from pyomo_smc.lp.parametric import Kind, ParametricLP
from pyomo_smc.lp.pool.general import General
from pyomo_smc.lp.pool.records import Pool
from pyomo_smc.lp.pool.solver import PoolSolver
from pyomo_smc.lp.status import INFEASIBLE, OPTIMAL, UNBOUNDED
from pyomo_smc.runtime.clock import Clock, Stop

PATHS = pytest.mark.parametrize("draws", [1, np.inf], ids=["highs", "compiled"])


def random_case(seed, n=6, size=6):
    """Small whole numbers, for many ties, with every kind of bound and of slot."""
    rng = np.random.default_rng(seed)
    m, k, columns = rng.integers(0, size), rng.integers(0, 4), rng.integers(0, 2 * size)

    def whole(*shape, share=1.0):
        return rng.integers(-3, 4, shape) * (rng.random(shape) < share) * 1.0

    def limits(centre, open_share):
        sides = [centre + side * rng.integers(0, 5, len(centre)) for side in (-1, 1)]
        gone = rng.random((2, len(centre))) < open_share
        return np.where(gone[0], -np.inf, sides[0]), np.where(gone[1], np.inf, sides[1])

    W, T, point = whole(m, columns, share=0.6), whole(m, k, share=0.6), whole(columns)
    arrays = [*limits(W @ point, 0.3), *limits(point, rng.choice([0, 0.2, 0.6]))]
    arrays += [whole(columns), T, W]
    slots, values = [], []
    for kind, array in zip(Kind, arrays, strict=True):
        for place in np.argwhere(rng.random(array.shape) < rng.choice([0, 0.3])):
            if np.isfinite(centre := array[tuple(place)]):
                row = place[0] if kind <= Kind.ROW_UPPER or kind >= Kind.T else -1
                slots.append((kind, row, place[-1] if kind > Kind.ROW_UPPER else -1))
                values.append(centre + whole(n) / 4)
                if kind <= Kind.UPPER and rng.random() < 0.2:
                    values[-1][rng.integers(n)] = 1e20 if kind % 2 else -1e20
                array[tuple(place)] = 0.0
    by_column = arrays[4], arrays[2], arrays[3], np.zeros(columns, dtype=bool)
    lp = LinearProgram(*by_column, sparse.csr_array(W), *arrays[:2])
    places = np.array(slots, dtype=np.int64).reshape(-1, 3).T
    problem = ParametricLP(lp, sparse.csr_array(T), *places, np.arange(len(slots)))
    state = rng.permutation(columns)[: rng.integers(0, 5)]
    count = rng.choice([0, 1, 5, 80])
    slopes, heights = whole(count, len(state)), 1.0 * (rng.random(count) < rng.choice([0, 0.9, 1]))
    intercepts = -slopes @ point[state] - np.where(heights, (slopes**2).sum(axis=1) / 4, 1.0)
    pool = Pool(slopes, intercepts, heights)
    return problem, state, whole(n, k) / 4, np.reshape(values, (len(slots), n)), pool


def reference(problem, state, x, values, pool, radius=np.inf):
    """Return the optimum: inf if there is no feasible point, and -inf if there is no limit."""
    lp = problem.lp(x, values)
    cuts = np.zeros((len(pool), lp.columns + 1))
    cuts[:, state], cuts[:, -1] = pool.slopes, -pool.heights
    W = np.column_stack([lp.matrix.toarray(), np.zeros(lp.rows)])
    A, b = np.vstack([W, -W, cuts]), np.hstack([lp.row_upper, -lp.row_lower, -pool.intercepts])
    future = np.inf if pool.heights.any() else 0.0
    bounds = np.column_stack([np.append(lp.lower, -future), np.append(lp.upper, future)])
    bounds[state] = np.clip(bounds[state], -radius, radius)
    given = {"A_ub": A[b < np.inf], "b_ub": b[b < np.inf], "bounds": bounds}
    found = optimize.linprog(np.append(lp.cost, 1.0), **given)
    if found.status == 0:
        return found.fun
    return -np.inf if optimize.linprog(np.zeros(len(bounds)), **given).status == 0 else np.inf


def check(problem, state, x, values, pool, solved):
    rng = np.random.default_rng(0)
    for k, (at, drawn) in enumerate(zip(x, values.T, strict=True)):
        best, lp = reference(problem, state, at, drawn, pool), problem.lp(at, drawn)
        assert solved.status[k] == {np.inf: INFEASIBLE, -np.inf: UNBOUNDED}.get(best, OPTIMAL)
        if best == -np.inf:
            radius = np.abs(at).max(initial=1e3)
            best = reference(problem, state, at, drawn, pool, radius)
            assert np.isnan(solved.costs[k]) == (best == -np.inf)
        else:
            step = rng.normal(size=len(at))
            there = reference(problem, state, at + step, drawn, pool)
            plane = solved.values[k] + solved.slopes[k] @ step
            if best == np.inf:
                assert solved.values[k] > 0
                assert there == np.inf or plane <= 1e-7
                cut = solved.blamed[k] - lp.rows
                assert cut < 0 or pool.heights[cut] == 0
                assert (solved.blamed[k] == -1) == np.any(lp.lower > lp.upper)
            else:
                assert solved.values[k] == pytest.approx(best, abs=1e-7)
                assert plane <= there + 1e-7
                assert problem.slope(solved.duals[k], drawn) == pytest.approx(solved.slopes[k])
        if np.isfinite(best):
            y = solved.primals[k]
            levels = pool.slopes @ y[state] + pool.intercepts
            future = levels[pool.heights > 0].max() if pool.heights.any() else 0.0
            assert solved.costs[k] == pytest.approx(lp.cost @ y, abs=1e-7)
            assert solved.costs[k] + future == pytest.approx(best, abs=1e-6)
            assert np.array_equal(solved.states[k], y[state])
            rows = lp.matrix @ y
            excess = [lp.lower - y, y - lp.upper, lp.row_lower - rows, rows - lp.row_upper]
            assert np.hstack([*excess, levels[pool.heights == 0]]).max(initial=0) <= 1e-7


@PATHS
def test_random_programs_agree_with_linprog(draws):
    endings = set()
    for seed in range(60):
        problem, state, x, values, pool = random_case(seed, n=4)
        solver, half = PoolSolver(problem, state, draws), len(pool) // 2
        earlier = Pool(pool.slopes[:half], pool.intercepts[:half], pool.heights[:half])
        start = pickle.loads(pickle.dumps(solver.solve(x, values, earlier, Clock()).basis))
        solved = solver.solve(x, values, pool, Clock(), full=True, start=start)
        check(problem, state, x, values, pool, solved)
        endings |= set(solved.status.tolist())
    assert endings == {OPTIMAL, INFEASIBLE, UNBOUNDED}


def test_the_compiled_simplex_settles_every_optimum_of_a_long_batch(monkeypatch):
    left, solve = [], General.solve

    def recording(self, x, values, draws, into):
        solve(self, x, values, draws, into)
        left.extend(into.status[draws].tolist())

    optima = 0
    for seed in range(100, 116):
        problem, state, x, values, pool = random_case(seed, n=150, size=14)
        with monkeypatch.context() as patch:
            patch.setattr(General, "solve", recording)
            solved = PoolSolver(problem, state).solve(x, values, pool, Clock())
        optima += np.sum(solved.status == OPTIMAL)
        for k in np.flatnonzero(solved.status == OPTIMAL)[::15]:
            best = reference(problem, state, x[k], values[:, k], pool)
            assert solved.values[k] == pytest.approx(best, abs=1e-7)
    assert optima > 1000
    assert OPTIMAL not in left


def stock(capacity=np.inf):
    """Keep what a demand leaves of x, at 1 a unit: y = x - demand, within 0 and a capacity."""
    one, zero = sparse.csr_array(np.ones((1, 1))), np.zeros(1)
    lp = LinearProgram(zero + 1, zero, zero + capacity, zero > 0, -one, zero, zero)
    slots = np.array([[Kind.ROW_LOWER, Kind.ROW_UPPER], [0, 0], [-1, -1], [1, 0]])
    return ParametricLP(lp, one, *slots), np.array([0])


@PATHS
def test_a_proof_of_infeasibility_names_its_row_or_cut(draws):
    pool = Pool(np.array([[2.0], [1.0]]), np.array([0.0, -4.0]), np.array([1.0, 0.0]))
    x = np.array([[1.0], [5.0], [9.0], [3 - 3e-8], [7 + 3e-8]])
    solved = PoolSolver(*stock(), draws).solve(x, np.full((2, 5), 3.0), pool, Clock())
    assert solved.status.tolist() == [INFEASIBLE, OPTIMAL, INFEASIBLE, OPTIMAL, OPTIMAL]
    assert solved.values == pytest.approx([2, 6, 2, 0, 12], abs=1e-6)
    assert solved.slopes[:3, 0] == pytest.approx([-1, 3, 1])
    assert solved.blamed[[0, 2]].tolist() == [0, 2]


@PATHS
def test_fixed_bounds_that_cross_blame_no_row(draws):
    given = np.ones((1, 1)), np.ones((2, 1)), Pool.empty(1), Clock()
    solved = PoolSolver(*stock(-1.0), draws).solve(*given)
    assert (solved.status[0], solved.blamed[0], solved.slopes[0, 0]) == (INFEASIBLE, -1, 0)


@PATHS
def test_equal_inputs_give_equal_bits_on_any_thread(draws):
    problem, state = stock()
    rng, solver = np.random.default_rng(0), PoolSolver(problem, state, draws)
    points = rng.uniform(0, 4, 200)
    pool = Pool(2 * points[:, None], -(points**2), np.ones(200))
    x, values = rng.uniform(2, 4, (60, 1)), np.tile(rng.uniform(0, 2, 60), (2, 1))
    start = solver.solve(x[::-1], values, pool, Clock()).basis
    for array in (x, values, *start):
        array.flags.writeable = False

    def solve(_):
        return solver.solve(x, values, pool, Clock(), full=True, start=start)

    with ThreadPoolExecutor(3) as threads:
        assert len({pickle.dumps(one) for one in threads.map(solve, range(6))}) == 1
    kept = x[:, 0] - values[0]
    assert solve(0).values == pytest.approx(kept + kept**2, abs=0.02)


def test_highs_takes_over_when_numba_is_missing(monkeypatch):
    monkeypatch.setitem(sys.modules, "numba", None)
    monkeypatch.setitem(sys.modules, "pyomo_smc.lp.pool.simplex.solver", None)
    solved = PoolSolver(*stock()).solve(np.array([[5.0]]), np.ones((2, 1)), Pool.empty(1), Clock())
    assert solved.values == pytest.approx([4])


def test_the_clock_ends_the_wait_for_the_compiler(monkeypatch):
    told, clock, done = [], Clock(), threading.Event()

    def compile_slowly(*_):
        clock.shorten(0.0)
        done.wait(30)

    monkeypatch.setattr("pyomo_smc.lp.compiling.is_compiled", lambda _: False)
    monkeypatch.setattr(PoolSolver, "_warm_simplex", compile_slowly)
    with pytest.raises(Stop) as stopped:
        PoolSolver(*stock(), announce=told.append, clock=clock)
    done.set()
    assert "compiling" in stopped.value.message
    assert "Compiling" in told[0]
