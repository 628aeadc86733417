"""What a solve of a model with periods loads, logs and says."""

import io

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from test_periods import DEMAND, MONTHS, annotated, with_totals

import pyomo_smc as smc


@pytest.fixture
def m():
    return annotated()


def solve(m, **options):
    return pyo.SolverFactory("smc").solve(m, threads=1, **options)


# Stock is cheap, so each order fills it up to 3. The orders are 3 and then the last demand, whose
# mean is 2, and the mean stock is 1.
OPTIMUM = 3 + 2 + 2 + 3 * 0.1


@pytest.mark.parametrize("method", ["extensive", "nested"])
@pytest.mark.parametrize("factory", [pyo.SolverFactory, SolverFactory])
def test_a_solve_loads_the_opening_and_the_path_at_the_current_values(m, factory, method):
    m.demand["jan"], m.demand["feb"] = 1, 3
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    report = factory("smc").solve(with_totals(m), method=method, threads=1).smc
    assert report.objective.mean == pytest.approx(OPTIMUM)
    assert report.decision.to_dict() == pytest.approx({"order[jan]": 3})
    assert [var.value for var in m.order.values()] == pytest.approx([3, 1, 3])
    assert [var.value for var in m.stock.values()] == pytest.approx([2, 0, 1])
    assert pyo.value(m.cost) == pytest.approx(7.3 - 1)
    assert not m.dual
    assert "differ from path to path" in str(report)
    assert "Decided now: order[jan]." in str(report)


def test_a_path_that_fails_has_no_values_from_there_on(m):
    m.rush.setub(1)
    m.demand["jan"], m.demand["feb"] = 1, 50
    solve(m)
    assert [var.value for var in m.stock.values()] == [pytest.approx(2), None, None]
    assert m.order["feb"].value == pytest.approx(1)


def test_unloaded_results_load_later(m):
    results = solve(m, load_solutions=False)
    assert m.order["jan"].value is None
    m.solutions.load_from(results)
    assert [var.value for var in m.order.values()] == pytest.approx([3, 2, 2])


def test_nothing_need_be_decided_before_the_first_outcome(m):
    smc.stages(m.months)
    report = solve(m).smc
    assert report.decision.empty
    assert report.objective.mean == pytest.approx(6)
    assert pyo.value(m.cost) == pytest.approx(6)


def test_what_is_chosen_ahead_cannot_see_its_bound_or_its_price(m):
    # Each order is at most the least demand, 1, and costs 2 on average. The rest is rushed.
    for t in MONTHS:
        m.order[t].setub(m.demand[t])
    m.cost.expr = sum(m.demand[t] * m.order[t] + 3 * m.rush[t] for t in MONTHS)
    assert solve(m).smc.objective.mean == pytest.approx(3 * (2 + 3))


def test_integers_come_back_whole(m):
    m.order.domain = pyo.NonNegativeIntegers
    m.demand["jan"], m.demand["feb"] = 1.5, 3
    assert solve(m).smc.objective.mean == pytest.approx(OPTIMUM)
    # From a stock of 0.5, a third unit costs 1, and saves rushing 0.5 half the time, which is 0.75.
    assert [var.value for var in m.order.values()] == [3, 2, 2]


def test_a_broken_row_without_vars_is_infeasible(m):
    m.rush["feb"].fix(0)
    m.hurry = pyo.Constraint(expr=m.rush["feb"] >= 1)
    report = solve(m).smc
    assert report.termination == "infeasible"
    assert np.isnan(report.decision["order[jan]"])


def test_the_log_shows_the_bound(m):
    log = io.StringIO()
    solve(m, method="nested", tee=[log])
    lines = [line.split() for line in log.getvalue().splitlines()]
    assert ["periods", ":", "3"] in lines
    assert ["iteration", "policy", "bound", "stage", "solves", "seconds"] in lines
    bounds = [float(line[2]) for line in lines if len(line) == 5 and line[0].isdigit()]
    assert bounds[-1] == pytest.approx(OPTIMUM)


def test_describe_gives_the_timeline_with_like_periods_folded():
    text = " ".join(str(smc.describe(with_totals(annotated([*MONTHS, "apr"])))).split())
    assert (
        "Before the first period chosen ahead: order[jan] carried on: order[jan] "
        "Periods jan to mar, each like jan seen: demand[jan] chosen: rush[jan], stock[jan] "
        "chosen ahead: order[feb] carried on: order[feb], stock[jan] "
        "Period apr seen: demand[apr] chosen: rush[apr], stock[apr] "
        "In no period, as they only add up others total, part"
    ) in text


@pytest.mark.parametrize(
    ("law", "words"),
    [
        (DEMAND, "independent between periods"),
        (smc.Autoregressive(5, 0.5, DEMAND), "autoregressive"),
        (smc.Markov([1, 3], [[0.9, 0.1], [0.2, 0.8]], [0.5, 0.5]), "a chain of regimes"),
        (smc.Scenarios([[1, 2, 3], [1, 3, 3]]), "a tree"),
    ],
)
def test_describe_says_how_each_law_was_read(law, words):
    assert f"read as: {words}" in smc.describe(annotated(law=law))
