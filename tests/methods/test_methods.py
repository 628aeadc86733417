"""What the methods do beyond reaching the bank's optima."""

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import stats

import pyomo_smc as smc
from bank import BANK


def solve(m, **options):
    return pyo.SolverFactory("smc").solve(m, **options).smc


def newsvendor(law, order=pyo.NonNegativeReals, sold=pyo.Reals, **annotation):
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(mutable=True, initialize=100)
    m.order = pyo.Var(domain=order)
    m.sold = pyo.Var(domain=sold, bounds=(None, m.demand))
    m.stock = pyo.Constraint(expr=m.sold <= m.order)
    m.profit = pyo.Objective(expr=5 * m.sold - 2 * m.order, sense=pyo.maximize)
    smc.first_stage(m.order)
    smc.random_param(m.demand, law, **annotation)
    return m


def test_negative_demand_gets_one_message_and_its_cure_works():
    law, sold = stats.norm(100, 20), pyo.NonNegativeReals
    reports = [
        solve(newsvendor(law, sold=sold), seed=seed, method=method)
        for seed in range(3)
        for method in ("series", "lshaped", "extensive")
    ]
    assert {report.termination for report in reports} == {"infeasible"}
    [message] = {report.message for report in reports}
    assert "'demand' is negative" in message
    assert f"{law.cdf(0):.2g}" in message
    assert "clip=(0, None)" in message
    cured = solve(newsvendor(law, sold=sold, clip=(0, None)))
    assert cured.converged
    assert cured.objective.mean == pytest.approx(261.37, abs=0.5)


@pytest.mark.parametrize("method", ["auto", "lshaped", "extensive"])
def test_an_integer_first_stage_is_not_relaxed(method):
    demands = np.array([3.4, 7.7, 12.2])
    m = newsvendor(smc.Discrete(demands), order=pyo.NonNegativeIntegers)
    profits = [5 * np.minimum(demands, x).mean() - 2 * x for x in range(20)]
    assert solve(m, method=method).objective.mean == pytest.approx(max(profits))
    assert m.order.value == np.argmax(profits)


def test_an_integer_first_stage_is_certified_by_sampling():
    m = newsvendor(stats.norm(10, 2), order=pyo.NonNegativeIntegers)
    assert solve(m, rel_tol=1e-4).converged
    z = (np.arange(20) - 10) / 2
    profits = 5 * (10 - 2 * (stats.norm.pdf(z) - z * stats.norm.sf(z))) - 2 * np.arange(20)
    assert m.order.value == profits.argmax()


def test_integer_recourse_is_not_relaxed():
    m = newsvendor(smc.Discrete([3.4, 7.7, 12.2]), sold=pyo.Integers)
    report = solve(m)
    assert report.method == "extensive"
    assert report.objective.mean == pytest.approx(5 * (3 + 7 + 7) / 3 - 2 * 7)


@pytest.mark.parametrize(
    ("method", "domains", "name"),
    [
        ("series", {"order": pyo.NonNegativeIntegers}, "order"),
        ("series", {"sold": pyo.Integers}, "sold"),
        ("quasigradient", {"sold": pyo.Integers}, "sold"),
    ],
)
def test_a_method_that_would_relax_integers_refuses(method, domains, name):
    with pytest.raises(smc.ModelError, match=f"'{name}' integer.*extensive"):
        solve(newsvendor(stats.norm(100, 20), **domains), method=method)


def test_more_groups_need_fewer_iterations():
    problem = BANK["aircraft"]
    one, many = (solve(problem.build(), method="lshaped", groups=g) for g in (1, 5))
    assert one.objective.mean == pytest.approx(problem.rp, rel=1e-6)
    assert len(many.history) < len(one.history)


def test_the_published_series_stops_by_its_own_rule():
    m = newsvendor(stats.norm(100, 20))
    report = solve(m, step=5.0, abs_tol=1.0)
    last = report.history.iloc[-1]
    assert report.converged
    assert report.history["samples"].iloc[0] == 100
    assert last["statistic"] <= last["critical"]
    assert last["width"] <= 2.0
    assert m.order.value == pytest.approx(stats.norm(100, 20).ppf(0.6), abs=1.5)


@pytest.mark.parametrize("sampler", ["sobol", "lhs", "antithetic", "mc"])
def test_each_sampler_reaches_the_optimum(sampler):
    problem = BANK["product-mix"]
    report = solve(problem.build(), sampler=sampler)
    assert report.converged
    assert problem.loss(report.decision) <= 1e-3 * problem.rp


def test_a_fixed_sample_that_misses_the_tolerance_is_only_feasible():
    problem = BANK["product-mix"]
    report = solve(problem.build(), samples=8, rel_tol=1e-6)
    assert report.termination == "feasible"
    assert set(report.history["samples"]) == {8}
    assert report.tolerance < problem.loss(report.decision) <= report.gap


@pytest.mark.parametrize(
    ("budget", "termination"),
    [({"max_iterations": 2}, "maxIterations"), ({"max_samples": 3000}, "maxEvaluations")],
)
def test_a_budget_leaves_a_decision_and_no_false_claim(budget, termination):
    problem = BANK["manpower-10"]
    report = solve(problem.build(), rel_tol=1e-6, **budget)
    assert report.termination == termination
    assert 0 <= problem.loss(report.decision) <= report.gap
