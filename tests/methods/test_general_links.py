"""Integer recourse whose links are not all binary. SMC_LINK_SEEDS widens the generated cases."""

import os

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_smc as smc
from failing_models import solve
from problems.general_links import (
    DEMAND,
    Generated,
    capital_budgeting,
    capital_profits,
    trucks,
    trucks_cost,
)
from pyomo_smc.lp.highs.checked import Highs
from pyomo_smc.methods.integer import ladder

SEEDS = range(int(os.environ.get("SMC_LINK_SEEDS", "2")))


@pytest.fixture(params=["boxes", "groups"])
def rung(request, monkeypatch):
    """Without boxes, even a few small scenarios are taken in groups before they are taken whole."""
    if request.param == "groups":
        monkeypatch.setattr(ladder, "MOST_LINKS", 0)
        monkeypatch.setattr(ladder, "_FIRST_FORM", 40)


@pytest.fixture
def no_whole_form(monkeypatch):
    monkeypatch.setattr(ladder, "solve_whole", lambda *_: pytest.fail("the whole form was needed"))


def check(problem, alpha=0.0):
    """The run ends as SciPy does, its figures are true, and so was every bound on the way."""
    m, best = problem.model(), problem.cost(alpha=alpha)
    risk = smc.CVaR(alpha) if alpha else None
    report = solve(m, method="lshaped", rel_tol=1e-3, risk=risk, threads=1)
    assert report.termination == ("optimal" if best < np.inf else "infeasible"), report
    if report.converged:
        value = problem.cost(m, alpha)
        assert problem.sense * report.objective.mean == pytest.approx(value, abs=1e-4)
        assert -1e-4 <= value - best <= report.gap + 1e-4
        assert (problem.sense * report.history["bound"]).max() <= best + 1e-4


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("complete", [True, False])
@pytest.mark.parametrize("monotone", [True, False])
def test_generated_links_match_an_independent_form(monotone, complete, seed, rung):
    check(Generated(4 * seed + 2 * monotone + complete, monotone, complete))


@pytest.mark.parametrize("seed", SEEDS)
def test_so_do_they_under_a_risk_measure(seed, rung):
    check(Generated(seed, monotone=seed % 2 == 0), alpha=0.6)


def test_capital_budgeting_passes_seven_local_optima(no_whole_form):
    report = solve(m := capital_budgeting())
    assert (report.termination, report.method) == ("optimal", "lshaped")
    assert report.objective.mean == pytest.approx(14.340576, abs=1e-6)
    assert m.budget.value == pytest.approx(49, abs=1e-9)
    assert report.history["bound"].min() >= capital_profits().max() - 1e-9


@pytest.mark.parametrize("balanced", [False, True])
def test_a_continuous_law_is_certified(balanced):
    report = solve(m := trucks(DEMAND, balanced), rel_tol=3e-2)
    value = trucks_cost(DEMAND, m.capacity.value, balanced)
    assert (report.termination, report.method) == ("optimal", "lshaped")
    assert report.objective.low <= value <= report.objective.high
    assert value - trucks_cost(DEMAND, np.arange(80, 140, 0.1), balanced).min() <= report.gap


def test_groups_alone_close_the_gap_on_any_number_of_threads(no_whole_form, monkeypatch):
    monkeypatch.setattr(ladder, "MOST_LINKS", 0)
    monkeypatch.setattr(ladder, "_FIRST_FORM", 100)
    demands = np.sort(DEMAND.rvs(96, random_state=1))
    reports = [
        solve(trucks(smc.Discrete(demands), True), rel_tol=5e-2, threads=count) for count in (1, 2)
    ]
    # The cost only falls where a scenario needs one truck fewer.
    x = np.unique(demands[:, None] - 10 * np.arange(4))[:, None]
    hired = np.ceil(np.maximum(demands - x, 0) / 10 - 1e-9)
    best = (x + 30 * hired + 0.5 * np.maximum(x - demands, 0)).mean(axis=1).min()
    one, two = reports
    assert one.converged
    assert one.objective.mean - one.gap <= best <= one.objective.mean + 1e-6
    assert (one.objective, one.gap, one.scenario_solves) == (
        two.objective,
        two.gap,
        two.scenario_solves,
    )


@pytest.mark.parametrize("budget", [{"max_iterations": 3}, {"max_samples": 256 * 30}])
def test_a_search_that_is_cut_short_has_a_priced_plan_and_a_true_bound(budget):
    report, profits = solve(m := capital_budgeting(8), **budget), capital_profits(8)
    whole = int(m.budget.value + 1e-6)
    assert not report.converged
    assert report.objective.half_width == 0
    assert report.objective.mean == pytest.approx(profits[whole] + whole - m.budget.value)
    assert profits.max() - 1e-9 <= report.objective.mean + report.gap < 1.3 * profits.max()


@pytest.mark.parametrize("method", ["lshaped", "extensive"])
def test_an_interrupted_extensive_form_leaves_its_plan_and_its_bound(method, monkeypatch):
    def interrupted(highs):
        status = whole(highs)
        if len(highs.lp.cost) > 40:
            raise KeyboardInterrupt
        return status

    whole, law = Highs.solve, smc.Discrete(DEMAND.rvs(40, random_state=1))
    best = solve(trucks(law), method="extensive", rel_tol=1e-6).objective.mean
    monkeypatch.setattr(ladder, "MOST_LINKS", 0)
    monkeypatch.setattr(Highs, "solve", interrupted)
    report = solve(trucks(law), method=method)
    assert (report.termination, report.objective.half_width) == ("userInterrupt", 0)
    assert report.objective.mean == pytest.approx(best, rel=1e-4)
    assert report.gap <= 1e-4 * best


def test_a_tight_search_does_not_creep_over_the_edge_of_a_step():
    demands = DEMAND.rvs(40, random_state=1)
    solve(m := trucks(smc.Discrete(demands), True), method="lshaped", rel_tol=0)
    assert np.abs((demands - m.capacity.value + 5) % 10 - 5).min() < 1e-9


def test_a_link_that_pays_for_ever_is_unbounded():
    m = trucks(smc.Discrete([31.5, 47.5]))
    m.cost.expr -= 2 * m.capacity
    report = solve(m, method="lshaped")
    assert report.termination == "unbounded"
    assert "'capacity'" in report.message


def test_whole_values_that_no_plan_allows_are_named():
    m = trucks(smc.Discrete([31.5, 47.5]))
    m.exactly = pyo.Constraint(expr=10 * m.hired == m.demand)
    report = solve(m, method="lshaped")
    assert report.termination == "infeasible"
    assert "whole values of 'hired'" in report.message


def test_a_link_that_costs_nothing_needs_no_bound():
    m = trucks(smc.Discrete([31.5, 47.5]))
    m.cost.expr += 7 - m.capacity
    assert solve(m, method="lshaped").objective.mean == pytest.approx(7)
    assert m.capacity.value >= 47.5 - 1e-6


def test_squares_of_the_first_stage_may_stand_beside_integers(rung):
    demands = np.array([31.5, 38.25, 47.5, 52, 66.75, 70, 71, 84.5, 90.5, 93, 99, 104.25])
    m = trucks(smc.Discrete(demands), balanced=True)
    m.cost.expr += 0.01 * m.capacity**2
    x = np.arange(0, 110, 0.25)[:, None]
    costs = x + 0.01 * x**2 + 30 * np.ceil(np.maximum(demands - x, 0) / 10)
    best = (costs + 0.5 * np.maximum(x - demands, 0)).mean(axis=1).min()
    report = solve(m, method="lshaped")
    assert report.converged
    assert report.objective.mean == pytest.approx(best, rel=1e-4)
    assert report.history["bound"].max() <= best + 1e-5
