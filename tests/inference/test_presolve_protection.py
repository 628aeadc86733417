"""Presolve rests on no chance row, and leaves the outgoing states of a stage to its cuts."""

from dataclasses import replace
from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp
from test_presolve import ENTRIES, HOURS, INF, books, sparse_program, weather

import pyomo_smc as smc
from pyomo_smc.lp.pool.records import Pool
from pyomo_smc.lp.pool.solver import PoolSolver
from pyomo_smc.lp.status import INFEASIBLE, OPTIMAL, UNBOUNDED
from pyomo_smc.modeling.compiler.compiled import compile_model
from pyomo_smc.multistage.stage_solver import PresolvingSolver
from pyomo_smc.problem.presolve.chance_rows import presolved_with, reduced_with
from pyomo_smc.problem.requirement import Requirement
from pyomo_smc.runtime.clock import Clock


def optimum(lp, ignored=(), cuts=None):
    """Solve by SciPy without some rows. A last column is the most of the cuts, or else zero."""
    matrix = np.hstack([lp.matrix.toarray(), np.zeros((lp.rows, 1))])
    matrix, lower, upper = (
        np.delete(each, list(ignored), axis=0) for each in (matrix, lp.row_lower, lp.row_upper)
    )
    room = INF if cuts else 0
    limits = {
        "constraints": [LinearConstraint(matrix, lower, upper), *([cuts] if cuts else [])],
        "bounds": Bounds(np.append(lp.lower, -room), np.append(lp.upper, room)),
    }
    found = milp(np.append(lp.cost, 1), **limits)
    if found.status != 0:
        return -INF if milp(np.zeros(lp.columns + 1), **limits).status == 0 else INF
    return found.fun


def cost_without(program, rows, decision, draw):
    lp = program.recourse.lp(decision, program.slots.formulas(draw[:, None])[:, 0])
    return optimum(lp, rows) + program.first.cost @ decision + program.constant


def compare_subsets(seed):
    """Return how many finite costs were compared, and how many columns went."""
    program, rng = sparse_program(seed), np.random.default_rng(seed)
    rows = np.sort(rng.choice(program.second.rows, 2, replace=False))
    reach = np.full(ENTRIES, INF if seed % 4 == 0 else 1.0)
    smaller, [moved] = reduced_with(program, (Requirement(rows, 0.9, "r", True),), -reach, reach)
    assert [smaller.second.row_names[i] for i in moved.rows] == list(map(str, rows))
    point, finite = (rng.uniform(0.5, 1.5, 2), rng.uniform(-1, 1, ENTRIES)), 0
    for broken in map(list, product([False, True], repeat=2)):
        expected = cost_without(program, rows[broken], *point)
        found = cost_without(smaller, moved.rows[broken], *point)
        assert found == pytest.approx(expected, abs=1e-7), seed
        finite += np.isfinite(expected)
    return finite, program.second.columns - smaller.second.columns


def test_the_cost_is_the_same_whichever_chance_rows_are_enforced():
    finite, removed = np.sum([compare_subsets(seed) for seed in range(80)], axis=0)
    assert min(finite, removed) > 120


@pytest.mark.parametrize(
    ("row", "service"),
    [
        (lambda m, t: m.short[t] <= 0, True),
        (lambda m, t: m.total[2] >= m.need[t], False),
        (lambda m, t: m.total[2] == m.need[t], True),
    ],
    ids=["bound", "defined by the first stage", "equality"],
)
def test_a_requirement_is_a_service_while_its_rows_hold_second_stage_columns(row, service):
    m = books(weather(0))
    m.serve = pyo.Constraint(HOURS, rule=row)
    smc.chance(m.serve, probability=0.75)
    compiled = compile_model(m)
    laws = compiled.distribution
    smaller, [moved] = presolved_with(compiled.program, compiled.chances, laws.low, laws.high)
    assert smaller.second.rows < compiled.program.second.rows - 20
    assert [smaller.second.row_names[i] for i in moved.rows] == [f"serve[{t}]" for t in HOURS]
    assert (moved.service, moved.probability) == (service, 0.75)


def compare_stage(seed):
    """Return how many optima were compared, and whether a smaller LP gave them."""
    program, rng, widths = sparse_program(seed), np.random.default_rng(seed), []
    problem, columns = program.recourse, program.second.columns
    state = rng.choice(columns, 2, replace=False)
    pool = Pool(
        rng.normal(size=(4, 2)), rng.normal(size=4) - [0, 0, 0, 4], np.array([1.0, 1, 1, 0])
    )
    rows = np.zeros((4, columns + 1))
    rows[:, state], rows[:, -1] = -pool.slopes, pool.heights
    cuts = LinearConstraint(sparse.csr_array(rows), pool.intercepts)

    def build(lp, places):
        widths.append(lp.fixed.columns)
        return PoolSolver(lp, places, draws=0)

    x = np.vstack([np.ones(2), rng.uniform(0.5, 1.5, 2), rng.uniform(-3, 5, 2)])
    values = program.slots.formulas(rng.uniform(-1, 1, (ENTRIES, 3)) * [0, 1, 6])
    solved = PresolvingSolver(problem, state, build).solve(x, values, pool, Clock())
    written = PoolSolver(problem, state, draws=0)
    for k in range(len(x)):
        lp = problem.lp(x[k], values[:, k])
        expected = optimum(lp, cuts=cuts)
        assert solved.status[k] == {INF: INFEASIBLE, -INF: UNBOUNDED}.get(expected, OPTIMAL), seed
        if np.isfinite(expected):
            assert solved.values[k] == pytest.approx(expected, abs=1e-6), seed
            lower, upper = lp.lower.copy(), lp.upper.copy()
            lower[state] = np.maximum(lower[state], solved.states[k] - 1e-9)
            upper[state] = np.minimum(upper[state], solved.states[k] + 1e-9)
            own = optimum(replace(lp, lower=lower, upper=upper))
            assert solved.costs[k] == pytest.approx(own, abs=1e-5), seed
            step = rng.normal(size=2) / 4
            nearby = optimum(problem.lp(x[k] + step, values[:, k]), cuts=cuts)
            assert nearby >= expected + solved.slopes[k] @ step - 1e-6, seed
    if (failed := solved.status != OPTIMAL).any():
        blamed = written.solve(x[failed], values[:, failed], pool, Clock()).blamed
        assert list(solved.blamed[failed]) == list(blamed), seed
    return np.sum(~failed), widths[0] < columns


def test_a_reduced_stage_has_the_optima_costs_states_and_subgradients_of_the_original():
    optima, reduced = np.sum([compare_stage(seed) for seed in range(60)], axis=0)
    assert optima > 60
    assert reduced > 30


def depots(demand):
    """Three periods of eight stores, with a defined Var for each flow and a row for each limit."""
    m, stores = pyo.ConcreteModel(), range(8)
    m.T = pyo.RangeSet(3)
    m.demand = pyo.Param(m.T, mutable=True, initialize=4)
    m.bought, m.arrived, m.stock, m.lost, m.paid = (pyo.Var(m.T, stores) for _ in range(5))
    m.rows = pyo.ConstraintList()
    for t, s in product(m.T, stores):
        before = m.stock[t - 1, s] if t > 1 else 0
        m.rows.add(pyo.inequality(0, m.bought[t, s], 100 if t == 1 else 0))
        m.rows.add(m.arrived[t, s] == m.bought[t, s] / 2)
        m.rows.add(m.stock[t, s] == before + m.arrived[t, s] + m.lost[t, s] - m.demand[t])
        m.rows.add(m.stock[t, s] >= 0)
        m.rows.add(m.lost[t, s] >= 0)
        m.rows.add(m.paid[t, s] == m.bought[t, s] + 5 * m.lost[t, s])
    m.cost = pyo.Objective(expr=sum(m.paid.values()))
    smc.stages(m.T)
    for t in (2, 3):
        smc.random_param(m.demand[t], demand)
    return m


def test_a_policy_from_reduced_stages_solves_the_newsvendor_behind_them():
    m = depots(smc.Discrete([1, 2, 3], [1 / 3] * 3))
    report = pyo.SolverFactory("smc").solve(m, method="nested", threads=1).smc
    # Later demand is 2 to 6 in the shares 1:2:3:2:1. Its 0.6 quantile, 4, leaves a mean of 4/9.
    assert report.objective.mean == pytest.approx(8 * (2 * (4 + 4) + 5 * 4 / 9))
    assert m.arrived[1, 0].value == pytest.approx(8)
