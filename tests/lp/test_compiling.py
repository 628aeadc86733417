"""A run that is short of time does without a kernel until that is compiled."""

import threading
import warnings

import numpy as np
import pytest
from scipy import sparse

from pyomo_smc import SMCWarning
from pyomo_smc.lp import batch_solver, compiling
from pyomo_smc.lp.batch import Batch
from pyomo_smc.lp.batch_solver import BatchSolver
from pyomo_smc.lp.branch_and_bound.loading import Searches
from pyomo_smc.lp.highs.fallback import Fallback
from pyomo_smc.lp.linear_program import LinearProgram
from pyomo_smc.lp.parametric import Kind, ParametricLP
from pyomo_smc.lp.pool.general import General
from pyomo_smc.lp.pool.records import Pool
from pyomo_smc.lp.pool.solver import PoolSolver
from pyomo_smc.lp.vertices import Vertices
from pyomo_smc.runtime.clock import Clock

DEMANDS, SHORT = np.array([[1.0, 3.5, 9.0]]), 200


def shortage(integer=False):
    """Cover what a stock x leaves of a demand: up to 3 units at 2 each, and the rest at 5."""
    ones, bounds = sparse.csr_array(np.ones((1, 2))), (np.zeros(2), np.array([3.0, 99.0]))
    limits = np.zeros(1), np.array([np.inf])
    lp = LinearProgram(np.array([2.0, 5.0]), *bounds, np.full(2, integer), ones, *limits)
    return ParametricLP(lp, ones[:, :1], *np.array([[Kind.ROW_LOWER], [0], [-1], [0]]))


@pytest.fixture
def finish(monkeypatch):
    """Hold up every build, as if it were compiling, until the function that is given is called."""
    released = threading.Event()
    for owner, name in (
        (BatchSolver, "_warm_kernel"),
        (Searches, "_built"),
        (PoolSolver, "_warm_simplex"),
    ):
        build = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda own, build=build: released.wait() and build(own))
    monkeypatch.setattr(compiling, "is_compiled", lambda _: released.is_set())
    monkeypatch.setattr(compiling, "_slow_builds", {})

    def release():
        released.set()
        for build in compiling._slow_builds.values():
            build.result()

    yield release
    release()


@pytest.mark.parametrize(("integer", "costs"), [(False, [0, 3, 26]), (True, [0, 4, 26])])
def test_other_solvers_stand_in_until_the_kernel_is_there(integer, costs, finish, monkeypatch):
    monkeypatch.setattr(batch_solver, "_is_tiny", lambda *_: False)
    monkeypatch.setattr(batch_solver, "_FEW_BLOCKS", 0)
    with pytest.warns(SMCWarning, match="works with HiGHS meanwhile"):
        solver = BatchSolver(shortage(integer), np.array([4.0]), np.zeros(1), clock=Clock(SHORT))

    def check():
        batch = Batch(DEMANDS, np.ones((1, 3)), np.zeros(1, np.int64), groups=3 * (not integer))
        solved = solver.solve(np.array([2.0]), batch, Clock())
        assert solved.costs[0] == pytest.approx(costs)
        assert integer or solved.duals[:, 0] == pytest.approx([0, 2, 5])

    check()
    finish()
    monkeypatch.setattr(Fallback, "solve", None)
    monkeypatch.setattr(Vertices, "solve", None)
    check()


def test_the_periods_share_one_compilation_and_one_warning(finish, monkeypatch):
    clock, told = Clock(SHORT), []
    with pytest.warns(SMCWarning) as caught:
        solvers = [PoolSolver(shortage(), np.arange(1), np.inf, told.append, clock) for _ in "123"]
    assert len(caught) == len(told) == 1

    def solved(solver, start=None):
        found = solver.solve(np.full((3, 1), 2.0), DEMANDS, Pool.empty(1), clock, start=start)
        assert found.values == pytest.approx([0, 3, 26])
        return found.basis

    starts = [solved(solver) for solver in solvers]
    finish()
    monkeypatch.setattr(General, "solve", None)
    for solver, start in zip(solvers, starts, strict=True):
        solved(solver, start)


@pytest.mark.parametrize(("limit", "compiled"), [(None, False), (3600, False), (SHORT, True)])
def test_with_ample_time_or_a_cache_the_kernel_is_waited_for(limit, compiled, monkeypatch):
    monkeypatch.setattr(compiling, "is_compiled", lambda _: compiled)
    monkeypatch.setattr(compiling, "_slow_builds", {})
    clock, waiting = Clock(limit), threading.Event()
    # The build ends only once its caller has waited for it long enough to look at the clock.
    monkeypatch.setattr(clock, "check", waiting.set)
    with warnings.catch_warnings(action="error"):
        assert compiling.Loader("any", None).load(lambda: waiting.wait(30), clock) is True
