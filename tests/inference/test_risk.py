"""CVaR against closed forms, and against an extensive form written here."""

import json

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import linprog

import pyomo_smc as smc
from bank import BANK
from problems.rare_events import CAUTIOUS, newsvendor_tail
from pyomo_smc.cli.main import main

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


def worst_mean(costs, alpha):
    """The least value of Rockafellar and Uryasev's function, which is at one of the costs."""
    return min(t + CHANCES @ np.maximum(costs - t, 0) / (1 - alpha) for t in costs)


@pytest.mark.parametrize("whole_sales", [False, True])
def test_integers_and_random_first_stage_costs_match_a_search_of_every_plan(whole_sales):
    m, tariffs = two_products(-1), np.array([0.5, 2.0, 1.0, 0.0, -1.0])
    m.tariff = pyo.Param(mutable=True, initialize=0)
    m.objective.expr -= m.tariff * m.order[0]
    m.order.domain = pyo.NonNegativeIntegers
    m.sold.domain = pyo.NonNegativeIntegers if whole_sales else pyo.NonNegativeReals
    smc.random_param([m.demand, m.tariff], smc.Scenarios(np.c_[DEMANDS, tariffs], CHANCES))

    def blend(plan):
        costs = 100 + 2 * sum(plan) + tariffs * plan[0] - np.minimum(DEMANDS, plan) @ PRICES
        return 0.5 * CHANCES @ costs + 0.5 * worst_mean(costs, 0.7)

    report = pyo.SolverFactory("smc").solve(m, risk=smc.CVaR(0.7, 0.5)).smc
    assert report.converged
    assert report.objective.mean == pytest.approx(-min(map(blend, np.ndindex(12, 12))))


def test_the_published_method_takes_a_risk_measure():
    m = BANK["newsvendor"].build()
    options = {"risk": smc.CVaR(0.95, 0.5), "step": 2, "rel_tol": 0.03}
    report = pyo.SolverFactory("smc").solve(m, **options).smc
    assert report.converged
    assert CAUTIOUS.loss(report.decision) <= report.gap


def test_the_blend_is_never_called_an_expectation(capsys):
    report = pyo.SolverFactory("smc").solve(two_products(1), risk="CVaR(0.9,0.4)", tee=True).smc
    log = capsys.readouterr().out
    assert "0.6 x the mean + 0.4 x the mean of the worst 10%" in log.partition("iteration")[0]
    assert "expectation of" not in log
    assert f"Risk-adjusted objective {extensive_optimum(0.9, 0.4):.10g} (exact)" in log
    assert f"Expected objective {report.expected.mean:.10g} (exact)" in log
    assert "worst 10% (CVaR)" in report._repr_html_()


def test_the_command_line_takes_a_risk_measure(tmp_path, capsys):
    core, *_ = smc.write_smps(two_products(1), tmp_path / "two")
    assert main(["solve", str(core), "--risk", "CVaR(0.95,0.5)", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert set(found) == {"termination", "objective", "gap", "decision", "method", "exact", "seed"}
    assert found["objective"]["mean"] == pytest.approx(extensive_optimum(0.95, 0.5))
