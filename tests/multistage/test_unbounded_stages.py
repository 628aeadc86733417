"""Stages that are unbounded before they have cuts, and numbers that are merely large."""

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import stats

import pyomo_smc as smc

WINDS = [20.0, 40.0, 60.0, 80.0]


def wind_farm(periods, law, most=None, penalty=50.0, quota=None):
    """Sell a period ahead at 30, and pay the penalty for what the wind does not deliver."""
    m = pyo.ConcreteModel()
    m.T = pyo.RangeSet(periods)
    m.wind = pyo.Param(m.T, mutable=True, initialize=50)
    m.penalty = pyo.Param(m.T, mutable=True, initialize=penalty)
    m.sell, m.buy = pyo.Var(m.T, bounds=(0, most)), pyo.Var(m.T, bounds=(0, most))
    m.deliver = pyo.Constraint(m.T, rule=lambda m, t: m.sell[t] <= m.wind[t] + m.buy[t])
    if quota:
        m.quota = pyo.Constraint(expr=sum(m.sell.values()) <= quota)
    profit = sum(30 * m.sell[t] - m.penalty[t] * m.buy[t] for t in m.T)
    m.profit = pyo.Objective(expr=profit, sense=pyo.maximize)
    smc.stages(m.T, ahead=[m.sell])
    smc.random_param(m.wind, law)
    return m


def newsvendor(penalty, weights=(0.25,) * 4):
    return max(30 * x - penalty * np.maximum(x - np.array(WINDS), 0) @ weights for x in WINDS)


def solve(m, **options):
    return pyo.SolverFactory("smc").solve(m, threads=1, **{"method": "nested", **options}).smc


@pytest.mark.parametrize("most", [None, 1e6, 1e9, 1e12, 1e15, 1e19])
@pytest.mark.parametrize(("periods", "quota"), [(40, None), (6, 400)])
def test_a_bound_that_never_binds_changes_nothing(periods, quota, most):
    report = solve(wind_farm(periods, smc.Discrete(WINDS), most, quota=quota))
    assert report.converged
    assert report.objective.mean == pytest.approx(periods * newsvendor(50), rel=1e-7)


def test_nested_cvar_weighs_the_calm_periods_more():
    report = solve(wind_farm(20, smc.Discrete(WINDS)), risk=smc.CVaR(0.75, 0.5, nested=True))
    best = newsvendor(50, np.array([5, 1, 1, 1]) / 8)
    assert report.objective.mean == pytest.approx(20 * best, rel=1e-7)


@pytest.mark.parametrize("law", [smc.Discrete(WINDS), stats.uniform(20, 60)])
def test_a_sale_that_pays_its_penalty_is_unbounded(law):
    report = solve(wind_farm(12, law, penalty=29.999))
    assert report.termination == "unbounded"
    assert "along sell[" in report.message


def test_a_ray_without_a_feasible_policy_is_infeasible():
    m = wind_farm(4, smc.Discrete(WINDS), penalty=29)
    m.windy = pyo.Constraint(expr=m.buy[4] - m.sell[4] + 30 <= m.wind[4])
    m.firm = pyo.Constraint(expr=m.buy[4] >= m.sell[4])
    assert solve(m).termination == "infeasible"


def test_a_ray_of_a_small_sample_is_not_believed():
    """The penalty's mean is 31, but that of a few dozen draws is mostly below 30."""
    m = wind_farm(1, smc.Discrete([50.0]))
    smc.random_param(m.penalty, stats.lognorm(2.0, loc=20, scale=11 / np.exp(2.0)))
    endings = {solve(m, seed=seed, rel_tol=0.05).termination for seed in range(4)}
    assert endings == {"optimal"}


@pytest.mark.parametrize("method", ["lshaped", "series"])
def test_a_far_optimum_of_two_stages_is_no_ray(method):
    """Each unit gains 1 until the market is full, at a billion times the usual demand."""
    m = pyo.ConcreteModel()
    m.demand, m.price = pyo.Param(mutable=True), pyo.Param(mutable=True)
    m.make, m.short = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
    m.export = pyo.Var(bounds=(0, 1e10))
    m.meet = pyo.Constraint(expr=m.make + m.short >= m.demand + m.export)
    m.cost = pyo.Objective(expr=2 * m.make + 20 * m.short - m.price**2 * m.export)
    smc.first_stage(m.make)
    smc.random_param(m.demand, smc.Discrete([5, 15]))
    smc.random_param(m.price, smc.Discrete([0, 6**0.5]))
    report = solve(m, method=method, rel_tol=1e-6)
    assert report.converged
    assert report.objective.mean == pytest.approx(-1e10, rel=1e-5)


@pytest.mark.parametrize("method", ["auto", "nested", "extensive"])
def test_periods_with_nothing_random_are_solved(method, tmp_path):
    m = pyo.ConcreteModel()
    m.T = pyo.RangeSet(3)
    m.buy, m.stock = (pyo.Var(m.T, bounds=(0, 25)) for _ in range(2))
    m.keep = pyo.Constraint(
        m.T, rule=lambda m, t: m.stock[t] == (m.stock[t - 1] if t > 1 else 0) + m.buy[t] - 10
    )
    m.cost = pyo.Objective(expr=sum(t * m.buy[t] for t in m.T))
    smc.stages(m.T)
    report = solve(m, method=method)
    assert report.converged
    assert report.objective.mean == pytest.approx(25 + 2 * 5)
    assert [var.value for var in m.buy.values()] == pytest.approx([25, 5, 0])
    report.policy.save(tmp_path / "plain.policy")
    policy = smc.load_policy(tmp_path / "plain.policy")
    assert smc.evaluate(m, policy=policy, threads=1).objective.mean == pytest.approx(35)
    m.stock[1].value = 0
    policy.apply(m, 2)
    assert m.buy[2].value == pytest.approx(20)
    assert "random" in str(smc.describe(m)).lower()


def test_an_account_follows_the_values_in_the_model():
    m = wind_farm(2, smc.Discrete(WINDS))
    m.cash = pyo.Var(m.T)
    m.books = pyo.Constraint(
        m.T,
        rule=lambda m, t: m.cash[t] == (m.cash[1] if t > 1 else 7) + 30 * m.sell[t] - 50 * m.buy[t],
    )
    policy = solve(m).policy
    m.wind[1], m.wind[2], m.sell[1].value, m.buy[1].value, m.sell[2].value = 20, 20, 30, 10, 20
    for booked, cash in (1000, 1600), (None, 7 + 900 - 500 + 600):
        m.cash[1].value = booked
        policy.apply(m, 2)
        assert m.cash[2].value == pytest.approx(cash)
    m.buy[1].value = None
    with pytest.warns(smc.SMCWarning, match=r"'cash\[2\]' is left without a value"):
        policy.apply(m, 2)
    assert m.cash[2].value is None
