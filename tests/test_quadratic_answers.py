"""Quadratic problems from end to end, against closed forms and an independent extensive form."""

import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import stats

import pyomo_smc as smc
from generated_quadratics import generated
from problems.quadratic import QUADRATIC, build_dispatch, build_tracking, reversed_sense

METHODS = ["lshaped", "series", "extensive"]


def solved(m, **options):
    report = pyo.SolverFactory("smc").solve(m, threads=1, **options).smc
    assert report.termination == "optimal", report
    return report


@pytest.mark.parametrize("name", QUADRATIC)
def test_the_independent_value_reproduces_the_reference_optimum(name):
    problem = QUADRATIC[name]
    assert problem.true_value(problem.optimum) == pytest.approx(problem.rp, rel=1e-7)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", QUADRATIC)
def test_known_answers_are_met(name, method):
    problem = QUADRATIC[name]
    report, tolerance = solved(problem.build(), method=method), 1e-3 * problem.rp
    assert -1e-7 * problem.rp <= problem.loss(report.decision) <= tolerance
    assert report.objective.mean == pytest.approx(problem.rp, abs=3 * tolerance)


@pytest.mark.parametrize("method", ["lshaped", "extensive"])
@pytest.mark.parametrize("seed", range(8))
def test_generated_models_agree_with_their_extensive_form(seed, method):
    problem = generated(seed)
    report = solved(problem.annotated(), method=method, abs_tol=1e-6)
    assert report.objective.mean == pytest.approx(problem.optimum(), abs=1e-5)
    assert problem.optimum(report.decision) == pytest.approx(problem.optimum(), abs=1e-4)


@pytest.mark.parametrize("seed", range(8, 16))
def test_generated_scenarios_agree_with_their_extensive_form(seed):
    problem = generated(seed)
    weights = problem.probabilities
    m = smc.from_scenarios(problem.scenario, range(len(weights)), "x", weights)
    assert solved(m, abs_tol=1e-6).objective.mean == pytest.approx(problem.optimum(), abs=1e-5)


def plant(scenario):
    """At the best y, the penalty is ``(demand - x)**2 * weight / (1 + weight)``."""
    demand, weight = scenario
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(), pyo.Var()
    m.penalty = pyo.Expression(expr=m.y**2 + weight * (m.x + m.y - demand) ** 2)
    m.loss = pyo.Expression(expr=-m.penalty)
    m.profit = pyo.Objective(expr=m.loss, sense=pyo.maximize)
    return m


@pytest.mark.parametrize("weights", [(1, 1, 1), (0, 1, 3), (3, 0, 1)])
def test_squares_and_their_expressions_follow_the_scenario(weights):
    demands, shares = np.array([1e4, 1e4 + 2, 1e4 + 7]), np.divide(weights, np.add(weights, 1))
    m = smc.from_scenarios(plant, list(zip(demands, weights, strict=True)), "x")
    m = pickle.loads(pickle.dumps(m))
    best = shares @ demands / shares.sum()
    assert solved(m).objective.mean == pytest.approx(-np.mean(shares * (demands - best) ** 2))
    table = smc.evaluate(m, record=[m.penalty, m.loss]).scenarios
    assert list(table["penalty"]) == pytest.approx(shares * (demands - m.x.value) ** 2, abs=1e-5)
    assert list(table["loss"]) == pytest.approx(list(table["objective"]), abs=1e-5)


def test_a_scenario_that_is_not_convex_is_named():
    with pytest.raises(smc.ModelError, match=r"'odd': Objective 'profit' is not concave in Var"):
        smc.from_scenarios(plant, {"plain": (1, 1), "odd": (1, -1)}, "x")


def test_the_vars_get_the_response_to_the_current_params():
    m = build_tracking()
    m.target[0] = 14
    solved(m)
    miss = np.array([14 - m.x[0].value, 20 - m.x[1].value])
    conditions = [
        [2, 1, 0, 1, 0],
        [1, 2, 1, 1, 1],
        [0, 1, 2, 0, 2],
        [1, 1, 0, 0, 0],
        [0, 1, 2, 0, 0],
    ]
    expected = np.linalg.solve(conditions, [0, 0, 0, *miss])[:3]
    assert [y.value for y in m.y.values()] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("sense", [1, -1])
def test_prices_are_the_slopes_of_the_cost(sense):
    """The cost is ``x**2 + 3 (d - x)**2``, whose slope at the limit x = 2 is ``16 - 6 E d``."""
    m = pyo.ConcreteModel()
    m.d, m.x, m.y = pyo.Param(mutable=True), pyo.Var(), pyo.Var()
    m.limit, m.balance = pyo.Constraint(expr=m.x <= 2), pyo.Constraint(expr=m.x + m.y == m.d)
    m.cost = pyo.Objective(expr=m.x**2 + 3 * m.y**2)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    smc.first_stage(m.x)
    smc.random_param(m.d, smc.Discrete([4, 8]))
    solved(m if sense == 1 else reversed_sense(m))
    assert dict(m.dual) == {m.limit: pytest.approx(-20 * sense, rel=1e-4)}
    table = smc.evaluate(m, record=[m.balance]).scenarios
    assert list(table["balance"]) == pytest.approx([12 * sense, 36 * sense], rel=1e-4)


def test_a_mean_variance_portfolio_needs_no_second_stage_var():
    rng, assets = np.random.default_rng(0), range(12)
    factor, mean = rng.normal(size=(12, 20)) / 10, rng.uniform(1, 2, 12)
    risk = factor @ factor.T
    m = pyo.ConcreteModel()
    m.gain, m.x = pyo.Param(assets, mutable=True), pyo.Var(assets)
    variance = sum(risk[i, j] * m.x[i] * m.x[j] for i in assets for j in assets)
    m.utility = pyo.Objective(expr=pyo.sum_product(m.gain, m.x) - variance, sense=pyo.maximize)
    smc.first_stage(m.x)
    smc.random_param(m.gain, stats.norm(mean, 0.1))
    x, best = solved(m).decision.to_numpy(), mean @ np.linalg.solve(risk, mean) / 4
    assert mean @ x - x @ risk @ x == pytest.approx(best, rel=1e-3)


def test_a_random_weight_counts_by_its_mean():
    m = pyo.ConcreteModel()
    m.w, m.d, m.x = pyo.Param(mutable=True), pyo.Param(mutable=True), pyo.Var()
    m.cost = pyo.Objective(expr=m.w * (m.x - m.d) ** 2 + 4 * m.x)
    smc.first_stage(m.x)
    smc.random_param(m.w, stats.expon(scale=2))
    smc.random_param(m.d, stats.norm(10, 3))
    x = solved(m).decision["x"]
    assert 2 * ((x - 10) ** 2 + 9) + 4 * x == pytest.approx(56, rel=1e-3)


def test_the_square_of_an_integer_second_stage_var_is_refused():
    m = build_dispatch()
    m.y[1].domain = pyo.NonNegativeIntegers
    with pytest.raises(smc.SMCError, match=r"y\[1\]"):
        solved(m)
