import math

import pyomo.environ as pyo
import pytest

import pyomo_smc as smc
from bank import BANK
from failing_models import model, must_serve
from pyomo_smc.recourse.oracle import Oracle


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


@pytest.mark.parametrize("time_limit", [None, 1e6])
def test_an_infeasible_draw_is_reported_wherever_it_was_met(monkeypatch, time_limit):
    met, outcomes = [], Oracle.outcomes

    def watched(*arguments, **keywords):
        for outcome in outcomes(*arguments, **keywords):
            met.extend(outcome.offenders)
            yield outcome

    monkeypatch.setattr(Oracle, "outcomes", watched)
    m = must_serve(smc.Simulator(lambda rng, n: 1.0 + 9 * (rng.random((n, 1)) < 1e-4)))
    m.x.value, failures = 2, []
    for seed in range(30):
        met.clear()
        failures.append(smc.evaluate(m, seed=seed, time_limit=time_limit).infeasible_fraction > 0)
        assert failures[-1] == bool(met)
    assert any(failures)


def test_a_given_number_of_draws_needs_no_budget():
    m = holding("newsvendor", {"order": 100})
    assert math.isfinite(smc.evaluate(m, samples=1000, risk=smc.CVaR(0.9995)).objective.mean)


def test_an_exact_mean_says_when_its_quantiles_are_sampled():
    m = model(*[smc.Discrete([1, 3])] * 21)
    m.z = pyo.Var(range(21))
    m.cover = pyo.Constraint(range(21), rule=lambda m, i: m.z[i] >= m.d[i] - m.x)
    m.cost = pyo.Objective(expr=sum(m.z.values()))
    m.x.value = 1
    evaluation = smc.evaluate(m, exact=True)
    assert (evaluation.objective.mean, evaluation.objective.half_width) == (pytest.approx(21), 0)
    assert "come from 32,768 draws" in str(evaluation)


def test_a_missing_value_is_named():
    with pytest.raises(smc.ModelError, match="order"):
        smc.evaluate(BANK["newsvendor"].build())
