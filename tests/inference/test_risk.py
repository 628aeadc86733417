"""CVaR against closed forms, and against an extensive form written here."""

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import linprog

import pyomo_smc as smc
from bank import BANK
from problems.rare_events import CAUTIOUS, newsvendor_tail

METHODS = ["series", "lshaped", "extensive"]
DEMANDS = np.array([[4.0, 9.0], [7.0, 2.0], [10.0, 11.0], [1.0, 5.0], [6.0, 6.0]])
CHANCES, PRICES = np.array([0.1, 0.3, 0.15, 0.05, 0.4]), np.array([5.0, 7.0])


def two_products(sense):
    """Two blocks, so that the tail of their sum differs from the sum of their tails."""
    m = pyo.ConcreteModel()
    m.demand = pyo.Param([0, 1], mutable=True, initialize=5)
    m.order, m.sold = (pyo.Var([0, 1], domain=pyo.NonNegativeReals) for _ in range(2))
    m.stock = pyo.Constraint([0, 1], rule=lambda m, k: m.sold[k] <= m.order[k])
    m.market = pyo.Constraint([0, 1], rule=lambda m, k: m.sold[k] <= m.demand[k])
    cost = 100 + sum(2 * m.order[k] - PRICES[k] * m.sold[k] for k in (0, 1))
    m.objective = pyo.Objective(expr=sense * cost, sense=sense)
    smc.first_stage(m.order)
    smc.random_param(m.demand, smc.Scenarios(DEMANDS, CHANCES))
    return m


def extensive_optimum(alpha, weight):
    """Columns: two orders, the threshold, two sales for each scenario, and each excess."""
    count = len(CHANCES)
    cost = np.hstack(
        [np.full((count, 2), 2.0), np.zeros((count, 1)), np.kron(np.eye(count), -PRICES)]
    )
    objective = np.append((1 - weight) * CHANCES @ cost, weight / (1 - alpha) * CHANCES)
    objective[2] = weight
    excess = np.hstack([cost, -np.eye(count)])
    excess[:, 2] = -1
    stock = np.hstack([-np.tile(np.eye(2, 3), (count, 1)), np.eye(2 * count, 3 * count)])
    bounds = [(0, None)] * 2 + [(None, None)] + [(0, d) for d in DEMANDS.flat] + [(0, None)] * count
    return (
        100 + linprog(objective, np.vstack([excess, stock]), np.zeros(3 * count), bounds=bounds).fun
    )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("alpha", "weight", "sense"), [(0.8, 1, 1), (0.9, 0.4, -1), (0.5, 0.7, 1)])
def test_a_finite_problem_matches_its_extensive_form(method, alpha, weight, sense):
    m, risk = two_products(sense), smc.CVaR(alpha, weight)
    report = pyo.SolverFactory("smc").solve(m, method=method, risk=risk, rel_tol=1e-7).smc
    assert report.converged
    assert report.objective.mean == pytest.approx(sense * extensive_optimum(alpha, weight))
    order = report.decision.to_numpy()
    mean = CHANCES @ (100 + 2 * order.sum() - np.minimum(DEMANDS, order) @ PRICES)
    assert report.expected.mean == pytest.approx(sense * mean)
    blend = (1 - weight) * report.expected.mean + weight * report.cvar.mean
    assert blend == pytest.approx(report.objective.mean)


@pytest.mark.parametrize("method", METHODS)
def test_a_continuous_law_matches_its_closed_form(method):
    problem, m = BANK["newsvendor"], BANK["newsvendor"].build()
    report = pyo.SolverFactory("smc").solve(m, method=method, risk=smc.CVaR(0.95, 0.5)).smc

    assert report.converged
    assert "worst 5%" in str(report)
    assert 0 <= CAUTIOUS.loss(report.decision) <= report.gap
    assert report.objective.low <= CAUTIOUS.true_value(report.decision) <= report.objective.high
    assert report.cvar.low <= newsvendor_tail(m.order.value, 0.95) <= report.cvar.high
    assert report.expected.low <= problem.true_value(report.decision) <= report.expected.high


def test_an_alpha_that_was_probably_meant_the_other_way_round_warns():
    with pytest.warns(smc.SMCWarning, match="alpha=0.95"):
        smc.CVaR(0.05)


@pytest.mark.parametrize("arguments", [(1,), (95,), (0.9, 2), (float("nan"),), ("0.9",)])
def test_bad_parameters_are_refused(arguments):
    with pytest.raises(smc.OptionError, match="CVaR's"):
        smc.CVaR(*arguments)
