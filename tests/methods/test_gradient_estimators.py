"""The four estimators, in the optimality test and in the methods that take them."""

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import stats

import pyomo_smc as smc
from bank import BANK
from problems.rare_events import CAUTIOUS

GRADIENTS = ("duals", "differences", "spsa", "likelihood_ratio")
LAWS = (stats.norm(100, 20), stats.logistic(0.5, 0.1))


def newsvendor(order, law=None):
    m = BANK["newsvendor"].build()
    m.order.value = order
    if law is not None:
        smc.random_param(m.demand, law)
    return m


def two_products(*orders):
    """The second product is counted in other units, and two units of it meet one of demand."""
    m = pyo.ConcreteModel()
    m.demand = pyo.Param([0, 1], mutable=True, initialize={0: 100, 1: 0.5})
    m.order = pyo.Var([0, 1], bounds=(0, None), initialize=dict(enumerate(orders)))
    m.short = pyo.Var([0, 1], bounds=(0, None))
    m.meet = pyo.Constraint(
        [0, 1], rule=lambda m, i: m.order[i] / (i + 1) + m.short[i] >= m.demand[i]
    )
    m.cost = pyo.Objective(expr=m.order[0] + 50 * m.order[1] + 4 * m.short[0] + 500 * m.short[1])
    smc.first_stage(m.order)
    smc.random_param(m.demand, dict(enumerate(LAWS)))
    return m


def solve(m, **options):
    results = pyo.SolverFactory("smc").solve(m, **options)
    assert pyo.check_optimal_termination(results), results.smc
    return results.smc


@pytest.mark.parametrize("gradient", GRADIENTS)
def test_the_gradient_of_a_profit_is_in_the_users_sense(gradient):
    test = smc.optimality_test(newsvendor(90), samples=20_000, gradient=gradient)
    assert test.gradient["order"] == pytest.approx(5 * LAWS[0].sf(90) - 2, abs=0.15)
    assert test.critical == pytest.approx(stats.f(1, 19_999).ppf(0.95))
    assert not test.accepted
    assert "rejected" in repr(test)


@pytest.mark.parametrize("gradient", GRADIENTS)
def test_each_column_keeps_its_own_units(gradient):
    test = smc.optimality_test(two_products(90, 0.8), samples=20_000, gradient=gradient)
    expected = [1 - 4 * LAWS[0].sf(90), 50 - 250 * LAWS[1].sf(0.4)]
    assert list(test.gradient) == pytest.approx(expected, rel=0.12)


@pytest.mark.parametrize("gradient", GRADIENTS)
def test_the_optimum_is_accepted_about_as_often_as_stated(gradient):
    m = two_products(LAWS[0].isf(1 / 4), 2 * LAWS[1].isf(1 / 5))
    tests = [smc.optimality_test(m, 500, gradient, 0.8, seed) for seed in range(20)]
    low, high = stats.binom(20, 0.8).interval(0.995)
    assert low <= sum(test.accepted for test in tests) <= high


def test_a_bound_blocks_only_the_direction_that_presses_on_it():
    m = newsvendor(90)
    m.order.setub(90)
    assert smc.optimality_test(m).accepted
    m.order.bounds = (90, None)
    assert not smc.optimality_test(m).accepted


def test_a_slope_that_all_draws_share_is_rejected():
    assert smc.optimality_test(newsvendor(1000)).statistic == np.inf


@pytest.mark.parametrize("method", ["series", "quasigradient"])
@pytest.mark.parametrize("gradient", GRADIENTS[1:])
def test_each_estimator_ends_certified(method, gradient):
    problem = BANK["newsvendor"]
    report = solve(problem.build(), method=method, gradient=gradient)
    assert problem.loss(report.decision) <= 1e-3 * problem.rp


@pytest.mark.parametrize("gradient", GRADIENTS[1:])
def test_the_published_method_takes_each_estimator(gradient):
    report = solve(newsvendor(None), step=8, gradient=gradient, abs_tol=2)
    assert BANK["newsvendor"].loss(report.decision) <= 2


@pytest.mark.parametrize("gradient", GRADIENTS[:3])
def test_quasigradient_optimises_a_risk_measure(gradient):
    risk = smc.CVaR(0.95, weight=0.5)
    report = solve(CAUTIOUS.build(), method="quasigradient", gradient=gradient, risk=risk)
    assert CAUTIOUS.loss(report.decision) <= 1e-3 * CAUTIOUS.rp


@pytest.mark.parametrize(
    ("law", "why"),
    [
        (stats.uniform(50, 100), "'order' shifts 'demand', which has a law whose support ends"),
        (stats.poisson(100), "'demand', which is not drawn on its own from a continuous law"),
    ],
)
def test_the_likelihood_ratio_names_a_law_that_it_cannot_shift(law, why):
    with pytest.raises(smc.ModelError, match=why):
        solve(newsvendor(90, law), gradient="likelihood_ratio")


@pytest.mark.parametrize(
    ("name", "why"), [("product-mix", "random coefficient"), ("manpower-10", "no shift")]
)
def test_the_likelihood_ratio_names_a_decision_that_is_no_shift(name, why):
    with pytest.raises(smc.ModelError, match=why):
        solve(BANK[name].build(), gradient="likelihood_ratio")


def test_perturbations_that_leave_no_solution_are_avoided_or_explained():
    m = newsvendor(50, stats.uniform(60, 80))
    m.sell_all = pyo.Constraint(expr=m.sold >= m.order)
    m.shelf = pyo.Constraint(expr=m.sold <= 50)
    assert smc.optimality_test(m, gradient="differences").gradient["order"] == pytest.approx(3)
    with pytest.raises(smc.ModelError, match="'spsa' does not apply"):
        smc.optimality_test(m, gradient="spsa")
    m.contract = pyo.Constraint(expr=m.sold >= 50)
    with pytest.raises(smc.ModelError, match="moving 'order'"):
        smc.optimality_test(m, gradient="differences")
    m.order.value = 40
    with pytest.raises(smc.ModelError, match="no solution for some draws"):
        smc.optimality_test(m)


@pytest.mark.parametrize(
    "other",
    [{"method": "lshaped"}, {"method": "extensive"}, {"groups": 2}, {"risk": smc.CVaR(0.9)}],
)
def test_contradictory_options_are_refused(other):
    with pytest.raises(smc.OptionError, match="gradient='likelihood_ratio'"):
        solve(newsvendor(90), gradient="likelihood_ratio", **other)


def test_the_test_refuses_too_few_draws_and_integers():
    m = newsvendor(90)
    with pytest.raises(smc.OptionError, match="Raise samples"):
        smc.optimality_test(m, samples=1)
    m.order.domain = pyo.Integers
    with pytest.raises(smc.ModelError, match="integer"):
        smc.optimality_test(m)
