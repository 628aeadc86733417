"""A short version of the coverage study, on the problems where intervals tend to be false."""

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import stats

import pyomo_smc as smc
from bank import BANK
from coverage_study import Cell, measure, shortfalls, summary


@pytest.mark.parametrize(
    ("name", "setting"), [("lognormal", "sobol"), ("lognormal", "mc"), ("outage", "lshaped")]
)
def test_stated_claims_hold(name, setting):
    cell = measure(name, setting, seeds=25)
    # A true 95% falls below 21 of 25 less than once in a hundred times.
    assert min(cell.intervals, cell.gaps) >= 21
    assert cell.optimal == 25


def test_the_study_reports_each_kind_of_shortfall():
    good, bad = Cell(200, 186, 200, 200, 0, 0), Cell(200, 179, 200, 170, 0, 0)
    assert shortfalls({"series": good, "mc": good}) == []
    assert len(shortfalls({"series": bad, "mc": good})) == 3


def test_an_outcome_that_plain_draws_would_miss_is_in_the_interval():
    m = BANK["outage"].build()
    smc.random_param(m.out, smc.Discrete([0, 1], [1 - 1e-7, 1e-7]))
    m.cost.expr += 1e7 * m.harm
    m.capacity.value = 1000
    estimate = smc.evaluate(m, samples=4096).objective
    assert estimate.low <= 1000 + 1e-7 * 100 * (1e7 + 1308) <= estimate.high
    assert estimate.half_width < 5


def test_draws_that_all_cost_the_same_do_not_prove_that_all_outcomes_do():
    m = pyo.ConcreteModel()
    m.down = pyo.Param(range(6), mutable=True, initialize=0)
    m.spares, m.short = (pyo.Var(domain=pyo.NonNegativeReals, initialize=5) for _ in range(2))
    m.cover = pyo.Constraint(expr=m.spares + m.short >= sum(m.down.values()))
    m.cost = pyo.Objective(expr=m.spares + 1e4 * m.short)
    smc.first_stage(m.spares)
    smc.random_param(m.down, stats.bernoulli(0.1))
    # Too few draws to pay for a search.
    estimate = smc.evaluate(m, samples=256).objective
    assert estimate.mean == 5
    assert estimate.high >= 5 + 1e4 * 0.1**6


def test_a_simulator_comes_with_a_warning_of_what_it_may_have_missed():
    m = BANK["newsvendor"].build()
    smc.random_param(m.demand, smc.Simulator(lambda rng, n: rng.normal(100, 20, (n, 1))))
    m.order.value = 105
    text = str(smc.evaluate(m, samples=30_000))
    assert f"rarer than about 1 in {30_000 / -np.log(0.05):,.0f}" in text


def test_the_summary_takes_each_lowest_count_and_pools_the_rates():
    cells = {"a": Cell(100, 90, 100, 99, 0, 0), "b": Cell(100, 96, 98, 100, 0, 0)}
    assert summary({"toy": cells}).splitlines()[2:] == [
        "| toy | 2 | 90 | 98 | 99 |",
        "",
        "Of 200 solves, the interval held in 93.00% and the gap in 99.00%.",
    ]
