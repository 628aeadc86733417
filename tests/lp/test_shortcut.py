"""The kernel's pivots in single precision give answers in double precision, or none."""

import numpy as np
import pytest
from scipy import optimize, sparse

from pyomo_smc.lp.batch import Batch, Solutions
from pyomo_smc.lp.kernel.solver import Kernel
from pyomo_smc.lp.linear_program import LinearProgram
from pyomo_smc.lp.parametric import Kind, ParametricLP
from pyomo_smc.lp.status import INFEASIBLE, OPTIMAL

ROWS, GOODS, CAPPED, DRAWS = 70, 90, 20, 12
X = np.zeros(1)


class Covering:
    """Meet random demands from goods, some with a random cap, or else at a penalty.

    A quarter of the demands must be met exactly.
    """

    def __init__(self, seed, whole):
        rng = np.random.default_rng(seed)
        yields = (rng.random((ROWS, GOODS)) < 0.06) * (1.0 if whole else rng.random((ROWS, GOODS)))
        yields[:, -1] = 1.0
        self.matrix = np.hstack([yields, np.eye(ROWS)])
        prices = rng.integers(0, 3, GOODS) if whole else rng.random(GOODS)
        self.cost = np.append(prices, np.full(ROWS, 9.0))
        self.exact = np.arange(ROWS) % 4 == 0
        self.values = 3 * rng.random((ROWS + CAPPED, DRAWS))
        self.values[rng.random(self.values.shape) < 0.1] = 0.0

        zeros, rows, equal = np.zeros(len(self.cost)), np.arange(ROWS), np.flatnonzero(self.exact)
        upper = np.where(np.arange(len(zeros)) < CAPPED, 0.0, np.inf)
        limits = np.zeros(ROWS), np.where(self.exact, 0.0, np.inf)
        lp = LinearProgram(
            self.cost, zeros, upper, zeros > 0, sparse.csr_array(self.matrix), *limits
        )
        slots = [(Kind.ROW_LOWER, i, -1, i) for i in rows]
        slots += [(Kind.UPPER, -1, j, ROWS + j) for j in range(CAPPED)]
        slots += [(Kind.ROW_UPPER, i, -1, i) for i in equal]
        kind, row, column, self.source = np.array(slots).T
        twin = self.source.copy()
        twin[equal] = np.arange(ROWS + CAPPED, len(slots))
        problem = ParametricLP(lp, sparse.csr_array((ROWS, 1)), kind, row, column, twin)
        self.kernel = Kernel(problem, np.zeros(1, int), np.full(len(slots), 1.5), X)

    def solve(self):
        """Return the solutions, and whether the kernel made any pivot in double precision."""
        batch = Batch(self.values[self.source], np.ones((1, DRAWS)), np.zeros(1, np.int64), DRAWS)
        status, primals = np.zeros((1, DRAWS), np.int8), np.zeros((DRAWS, len(self.cost)))
        solved = Solutions(np.zeros((1, DRAWS)), status, np.zeros((DRAWS, ROWS)), primals)
        self.kernel._at(X.tobytes())
        trail = self.kernel._scratch()[0].trail
        trail.inverse[:] = 0.0
        self.kernel.solve(X, batch, solved)
        return solved, trail.inverse.any()

    def check(self, solved):
        for draw, values in enumerate(self.values.T):
            demand, caps = values[:ROWS], np.full(len(self.cost), np.inf)
            caps[:CAPPED], most = values[ROWS:], np.where(self.exact, demand, np.inf)
            rows = optimize.LinearConstraint(self.matrix, demand, most)
            expected = optimize.milp(self.cost, constraints=rows, bounds=optimize.Bounds(0, caps))
            assert solved.status[0, draw] == (OPTIMAL if expected.success else INFEASIBLE)
            if expected.success:
                assert solved.costs[0, draw] == pytest.approx(expected.fun, rel=1e-10, abs=1e-10)
                assert np.all(self.matrix @ solved.primals[draw] >= demand - 1e-9)
                gains = np.minimum(self.cost - solved.duals[draw] @ self.matrix, 0.0)
                assert np.all(gains[caps > 1e19] > -1e-9)
                bound = solved.duals[draw] @ demand + gains[caps < 1e19] @ caps[caps < 1e19]
                assert bound == pytest.approx(expected.fun, rel=1e-10, abs=1e-10)


@pytest.mark.parametrize("whole", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_the_shortcut_alone_finds_values_and_duals(seed, whole):
    covering = Covering(seed, whole)
    solved, helped = covering.solve()
    covering.check(solved)
    assert not helped


@pytest.mark.parametrize("error", [1e-3, 1.0, np.nan])
def test_a_wrong_sketch_changes_no_answer(error):
    covering = Covering(0, False)
    sketch = covering.kernel._at(X.tobytes())[2]
    entries = sketch.rows.value[: sketch.rows.end.max()]
    for start, end in zip(sketch.rows.start, sketch.rows.end, strict=True):
        entries[start:end] *= 1 + error * np.sin(np.arange(start, end))
    covering.check(covering.solve()[0])


def test_caps_may_cross_or_vanish():
    covering = Covering(1, False)
    covering.values[ROWS + 3, 2], covering.values[ROWS:, 5] = -1.0, 1e20
    solved, _ = covering.solve()
    covering.check(solved)
    assert solved.status[0, 2] == INFEASIBLE


def test_a_batch_leaves_no_trace_in_the_next():
    used, fresh = Covering(2, True), Covering(2, True)
    used.values = used.values[::-1]
    used.solve()
    used.values = fresh.values
    one, other = used.solve()[0], fresh.solve()[0]
    assert np.array_equal(one.primals, other.primals)
    assert np.array_equal(one.duals, other.duals)
