import math

import pytest

import pyomo_smc as smc
from bank import BANK


def holding(name, decision):
    m = BANK[name].build()
    for var, value in decision.items():
        m.find_component(var).value = value
    return m


def test_a_typed_decision_is_priced_and_the_model_left_alone():
    m = holding("newsvendor", {"order": 100})
    evaluation = smc.evaluate(m, abs_tol=0.01)
    assert evaluation.objective.half_width <= 0.01
    assert evaluation.objective.mean == pytest.approx(BANK["newsvendor"].eev, abs=0.03)
    assert evaluation.infeasible_fraction == 0
    assert str(evaluation).startswith("Expected profit 260.")
    assert (m.order.value, m.sold.value, m.demand.value) == (100, None, 100)


def test_an_infeasible_outcome_is_counted_and_never_dropped():
    # Ten units of capacity fail only for the largest base load, of probability 0.3.
    m = holding("electricity-incomplete", {"x[0]": 10, "x[1]": 0, "x[2]": 0, "x[3]": 0})
    evaluation = smc.evaluate(m)
    assert evaluation.infeasible_fraction == pytest.approx(0.3)
    assert evaluation.objective.mean == math.inf
    assert "no solution in 30% of outcomes" in str(evaluation)


def test_a_missing_value_is_named():
    with pytest.raises(smc.ModelError, match="order"):
        smc.evaluate(BANK["newsvendor"].build())
