"""The gap of a typed decision, against closed forms."""

import math

import pyomo.environ as pyo
import pytest
from scipy import stats

import pyomo_smc as smc
from bank import BANK
from failing_models import model, must_serve
from problems.rare_events import CAUTIOUS

NEWSVENDOR = BANK["newsvendor"]


def ordering(order, law=None):
    m = NEWSVENDOR.build()
    m.order.value = order
    if law:
        smc.random_param(m.demand, law)
    return m


def test_a_poor_plan_gets_a_tight_gap_and_stays_in_the_model():
    m = ordering(80)
    report = smc.certify(m)
    loss = NEWSVENDOR.loss({"order": 80})
    assert loss <= report.gap <= 1.2 * loss
    assert report.objective.low <= NEWSVENDOR.true_value({"order": 80}) <= report.objective.high
    assert (report.termination, report.decision["order"]) == ("feasible", 80)
    assert (m.order.value, m.sold.value) == (80, None)
    assert str(report).startswith("Feasible.")
    assert "value(" not in str(report)


def test_the_optimum_is_certified():
    assert smc.certify(ordering(105.07)).converged


@pytest.mark.parametrize(("order", "gap"), [(120, 0), (80, 70), (130, 20)])
def test_a_finite_law_gives_the_exact_gap(order, gap):
    report = smc.certify(ordering(order, smc.Discrete([80, 120], [0.25, 0.75])))
    assert (report.objective.mean, report.gap) == pytest.approx((310 - gap, gap), abs=1e-4)


def test_the_gap_under_risk_is_that_of_the_blend():
    report = smc.certify(ordering(105), risk=smc.CVaR(0.95, 0.5))
    loss = CAUTIOUS.loss({"order": 105})
    assert 0.98 * loss <= report.gap <= 1.3 * loss


@pytest.mark.parametrize("law", [None, smc.Discrete([80, 120])])
def test_a_plan_that_can_fail_is_infeasible(law):
    m = ordering(100, law)
    m.serve = pyo.Constraint(expr=m.sold >= m.demand)
    report = smc.certify(m)
    assert (report.termination, report.gap) == ("infeasible", math.inf)
    assert report.infeasible_fraction == pytest.approx(0.5, abs=0.05)


def test_a_plan_that_fails_in_a_corner_which_no_draw_has_met_is_infeasible():
    # The need reaches 8 in just one of 65,536 corners.
    m = must_serve(*[stats.uniform()] * 16, need=lambda d: sum((-1) ** i * d[i] for i in d))
    m.x.value = 7.9
    assert smc.certify(m, abs_tol=1).termination == "infeasible"


def test_blocks_that_share_a_law_fail_together():
    m = model(smc.Discrete([0, 2]), smc.Discrete([0, 0.1]))
    m.z = pyo.Var(bounds=(0, None))
    m.one = pyo.Constraint(expr=m.y + m.d[0] <= m.x)
    m.other = pyo.Constraint(expr=m.z + m.d[0] + m.d[1] <= m.x)
    m.cost = pyo.Objective(expr=m.x + m.y + m.z)
    m.x.value = 1.5
    assert smc.certify(m).infeasible_fraction == pytest.approx(0.5)
    assert "infeasible in about 50% of outcomes" in str(smc.value_of_information(m))


def test_an_unbounded_problem_has_an_infinite_gap():
    m = model(stats.norm(5, 1))
    m.short = pyo.Constraint(expr=m.y >= m.d[0] - m.x)
    m.cost = pyo.Objective(expr=m.y - m.x)
    m.x.value = 50
    report = smc.certify(m)
    assert (report.termination, report.gap) == ("feasible", math.inf)
    assert "without limit" in report.message
    assert report.objective.mean == pytest.approx(-50)


def test_integer_recourse_keeps_its_verdict_when_the_batches_outgrow_memory(monkeypatch):
    monkeypatch.setattr("pyomo_smc.recourse.extensive_form.MAX_SIZE", 400)
    for rung in "MOST_LINKS", "_LARGEST_FORM":
        monkeypatch.setattr(f"pyomo_smc.methods.integer.ladder.{rung}", 0)
    m = ordering(100)
    m.sold.domain = pyo.Integers
    report = smc.certify(m, rel_tol=1e-5)
    assert report.termination == "maxEvaluations"
    assert "lshaped" not in report.message
    assert report.gap < 10


@pytest.mark.parametrize("judge", [smc.certify, smc.evaluate])
def test_bad_input_is_named(judge):
    with pytest.raises(smc.ModelError, match="'order' has no value"):
        judge(ordering(None))
    m = ordering(100)
    with pytest.raises(smc.OptionError, match=judge.__name__):
        judge(m, method="series")
    m.shelf = pyo.Constraint(expr=m.order <= 90)
    with pytest.raises(smc.ModelError, match="Constraint 'shelf'"):
        judge(m)
