"""One LP for many data, with no two-stage program in sight."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

from pyomo_smc.lp import batch_solver
from pyomo_smc.lp.batch import Batch
from pyomo_smc.lp.linear_program import LinearProgram
from pyomo_smc.lp.parametric import Kind, ParametricLP
from pyomo_smc.runtime.clock import Clock

DEMANDS = np.array([[1.0, 4.0, 9.0]])


def shortage():
    """Cover what a stock x leaves of a demand: up to 3 units at 2 each, and the rest at 5."""
    ones, endless = sparse.csr_array(np.ones((1, 2))), np.array([np.inf])
    bounds = np.zeros(2), np.array([3.0, np.inf])
    lp = LinearProgram(np.array([2.0, 5.0]), *bounds, np.zeros(2, bool), ones, np.zeros(1), endless)
    return ParametricLP(lp, ones[:, :1], *np.array([[Kind.ROW_LOWER], [0], [-1], [0]]))


def solve(problem, primals):
    solver = batch_solver.BatchSolver(problem, np.array([4.0]), np.zeros(1))
    batch = Batch(DEMANDS, np.ones((1, 3)), np.zeros(1, np.int64), groups=3)
    return solver.solve(np.array([2.0]), batch, Clock(), primals)


@pytest.mark.parametrize("route", ["kernel", "vertices", "highs"])
def test_each_route_gives_the_closed_form(route, monkeypatch):
    monkeypatch.setattr(batch_solver, "_is_tiny", lambda *_: route != "kernel")
    monkeypatch.setattr(batch_solver, "_FEW_BLOCKS", 0)
    if route != "highs":
        monkeypatch.setattr(batch_solver.Fallback, "solve", None)
    solved = solve(shortage(), primals=route != "vertices")
    assert solved.costs[0] == pytest.approx([0, 4, 26])
    assert solved.duals[:, 0] == pytest.approx([0, 2, 5])
    if route != "vertices":
        assert solved.primals == pytest.approx(np.array([[0, 0], [2, 0], [3, 4]]))


def test_few_vertices_need_the_kernel_only_for_the_columns_values(monkeypatch):
    monkeypatch.setattr(batch_solver, "_is_tiny", lambda *_: False)
    monkeypatch.setattr(batch_solver.Fallback, "solve", None)
    demands, x = np.linspace(0, 9, 30_000), np.array([2.0])
    batch = Batch(demands[None], np.ones((1, len(demands))), np.zeros(1, np.int64), groups=1)
    cheap, dear = np.clip(demands - 2, 0, 3), np.maximum(demands - 5, 0)
    with monkeypatch.context() as patch:
        patch.setattr("pyomo_smc.lp.compiling.is_compiled", None)
        solver = batch_solver.BatchSolver(shortage(), np.array([4.0]), np.zeros(1))
        before = solver.solve(x, batch, Clock())
    np.testing.assert_allclose(before.costs[0], 2 * cheap + 5 * dear, atol=1e-12)
    assert before.duals[0, 0] == pytest.approx(2 * np.sum(cheap > 0) + 3 * np.sum(dear > 0))
    primals = solver.solve(x, batch, Clock(), primals=True).primals
    np.testing.assert_allclose(primals.T, [cheap, dear], atol=1e-12)
    assert np.array_equal(solver.solve(x, batch, Clock()).costs, before.costs)


def test_integer_columns_are_kept_whole():
    problem = shortage()
    lots = replace(problem.fixed, matrix=3 * problem.fixed.matrix, integer=np.ones(2, bool))
    assert solve(replace(problem, fixed=lots), False).costs[0] == pytest.approx([0, 2, 6])
