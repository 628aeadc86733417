"""Chance constraints under a risk measure and with squares, against closed forms and grids."""

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import optimize, stats

import pyomo_smc as smc

DEMANDS = np.array([3.2, 5.5, 7.3, 9.6, 12.4])
LOW, WIDTH, LEVEL, ALPHA, WEIGHT = 2.0, 11.0, 0.75, 0.6, 0.5
EVEN = LOW + WIDTH * (np.arange(2000) + 0.5) / 2000
LAWS = {"finite": smc.Discrete(DEMANDS), "uniform": stats.uniform(LOW, WIDTH)}
PRICE, SQUARE, RUSH = 1.2, 0.05, 1.0


def solved(model, **options):
    return pyo.SolverFactory("smc").solve(model, threads=1, **options).smc


def newsvendor(law, square, service, sense):
    """Order now and pay for a shortage. A service level lets ``RUSH`` units go short."""
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(mutable=True, initialize=7)
    m.order, m.short = pyo.Var(bounds=(0, 20)), pyo.Var(bounds=(0, 20))
    m.meet = pyo.Constraint(expr=m.order + m.short >= m.demand)
    m.cover = pyo.Constraint(expr=m.short <= RUSH if service else m.order >= m.demand)
    cost = m.order + PRICE * m.short + square * (m.short**2 + m.order**2)
    m.goal = pyo.Objective(expr=sense * cost, sense=sense)
    smc.first_stage(m.order)
    smc.random_param(m.demand, LAWS[law])
    smc.chance(m.cover, probability=LEVEL)
    return m


def true_cost(order, law, square, risk):
    """Sort the equally likely costs, and average the worst of them."""
    short = np.maximum((DEMANDS if law == "finite" else EVEN) - order, 0)
    costs = np.sort(order + PRICE * short + square * (short**2 + order**2))
    worst = costs[round(ALPHA * len(costs)) :].mean()
    return (1 - WEIGHT) * costs.mean() + WEIGHT * worst if risk else costs.mean()


@pytest.mark.parametrize(
    ("law", "square", "risk", "service", "sense"),
    [
        (law, square, risk, service, sense)
        for law in LAWS
        for square, risk in ((0.0, True), (SQUARE, False), (SQUARE, True))
        for service, sense in ((False, 1), (True, -1))
        if not (law == "finite" and square and risk and service)
    ],
)
def test_solve_certify_and_evaluate(law, square, risk, service, sense):
    model = newsvendor(law, square, service, sense)
    options = {"risk": smc.CVaR(ALPHA, WEIGHT)} if risk else {}
    least = (DEMANDS[3] if law == "finite" else LOW + LEVEL * WIDTH) - RUSH * service
    best = min(true_cost(x, law, square, risk) for x in np.linspace(least, 14, 200))
    exact = law == "finite" and not (risk and square)

    report = solved(model, **options, **({} if exact else {"rel_tol": 0.03}))
    cost = true_cost(model.order.value, law, square, risk)
    assert report.converged
    assert report.exact == exact
    assert model.order.value >= least - 1e-6
    assert cost - best <= report.gap + 1e-6
    assert sense * report.objective.mean == pytest.approx(cost, rel=1e-6 if exact else 0.03)

    model.order.value = 11.0
    cost = true_cost(11.0, law, square, risk)
    found = smc.evaluate(model, **options)
    assert sense * found.objective.mean == pytest.approx(cost, rel=3e-3)
    assert sense * found.expected.mean == pytest.approx(true_cost(11, law, square, False), rel=3e-3)
    gap = smc.certify(model, **options, **({} if exact else {"rel_tol": 0.03})).gap
    assert cost - best - 1e-6 <= gap <= cost - best + (1e-3 if exact else 0.05 * best)


def test_an_unserved_draw_counts_once_in_the_slope():
    """The worst tenth all go short, so the cost rises with the order and the level binds."""
    model = newsvendor("uniform", 0.0, True, 1)
    assert solved(model, risk=smc.CVaR(0.9, WEIGHT), time_limit=20).converged
    assert model.order.value == pytest.approx(LOW + LEVEL * WIDTH - RUSH, abs=0.3)


def test_risk_with_squares_is_not_solved_over_all_scenarios():
    model = newsvendor("finite", SQUARE, False, 1)
    with pytest.raises(smc.ModelError, match=r"quadratic.*Leave exact out"):
        solved(model, exact=True, risk=smc.CVaR(ALPHA))


def floor_model(law, objective):
    m = pyo.ConcreteModel()
    m.need, m.x = pyo.Param(mutable=True, initialize=7), pyo.Var()
    m.cover = pyo.Constraint(expr=m.x >= m.need)
    m.cost = pyo.Objective(expr=objective(m.x))
    smc.first_stage(m.x)
    smc.random_param(m.need, law)
    smc.chance(m.cover, probability=LEVEL)
    return m


def test_a_square_under_one_normal_row():
    report = solved(floor_model(stats.norm(10, 2), lambda x: x**2))
    assert report.converged
    assert 0 <= report.objective.mean - stats.norm(10, 2).ppf(LEVEL) ** 2 <= report.gap + 1e-6


@pytest.mark.parametrize("law", [stats.norm(10, 2), LAWS["finite"]])
def test_a_zero_square_changes_nothing(law):
    plain = solved(floor_model(law, lambda x: x))
    squared = solved(floor_model(law, lambda x: x + 0 * x**2))
    assert (squared.objective.mean, squared.gap) == (plain.objective.mean, plain.gap)


def test_squares_alone_limit_the_plan():
    """The shortest x with ``a @ x >= 1`` for all rows a but one: the best of five projections."""
    table = np.array([[1.0, 0.2], [0.3, 1.0], [0.8, -0.5], [-0.4, 0.9], [0.6, 0.6]])
    m = pyo.ConcreteModel()
    m.a, m.x = pyo.Param([0, 1], mutable=True, initialize=1), pyo.Var([0, 1])
    m.cover = pyo.Constraint(expr=m.a[0] * m.x[0] + m.a[1] * m.x[1] >= 1)
    m.cost = pyo.Objective(expr=m.x[0] ** 2 + m.x[1] ** 2)
    smc.first_stage(m.x)
    smc.random_param(m.a, smc.Scenarios(table))
    smc.chance(m.cover, probability=LEVEL)
    rows = (optimize.LinearConstraint(np.delete(table, k, axis=0), lb=1) for k in range(5))
    best = min(optimize.minimize(lambda x: x @ x, [5, 5], constraints=c).fun for c in rows)
    report = solved(m)
    assert report.converged
    assert report.objective.mean == pytest.approx(best, rel=1e-5)
