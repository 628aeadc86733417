"""Quantiles and recorded draws, against the newsvendor's closed forms."""

import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import stats

import pyomo_smc as smc


def stalls(law=None):
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(["a", "b"], mutable=True, initialize=100)
    m.price = pyo.Param(["a", "b"], initialize=5)
    m.order = pyo.Var(["a", "b"], bounds=(0, None), initialize={"a": 110, "b": 90})
    m.sold = pyo.Var(["a", "b"], bounds=lambda m, k: (None, m.demand[k]))
    m.stock = pyo.Constraint(["a", "b"], rule=lambda m, k: m.sold[k] <= m.order[k])
    gain = sum(m.price[k] * m.sold[k] - 2 * m.order[k] for k in "ab")
    m.profit = pyo.Objective(expr=gain - 7, sense=pyo.maximize)
    smc.first_stage(m.order)
    smc.random_param(m.demand, law or stats.norm(100, 20))
    return m


@pytest.mark.parametrize("samples", [1, 37, 1000])
def test_each_draw_is_a_row(samples):
    m = stalls()
    m.left = pyo.Expression(["a", "b"], rule=lambda m, k: m.order[k] - m.sold[k])
    m.odd = pyo.Expression(expr=m.sold["a"] * m.sold["b"] / m.demand["a"] + pyo.sqrt(m.order["b"]))
    m.fee, m.idle = pyo.Var(), pyo.Var()
    m.fee.fix(3)
    record = [m.sold, m.left[:], m.odd, m.order["a"], m.fee, m.idle, m.price, m.demand, 2 * m.fee]
    rows = smc.evaluate(m, record=record, samples=samples).scenarios

    a, b = np.minimum(rows["demand[a]"], 110), np.minimum(rows["demand[b]"], 90)
    expected = {
        **{"sold[a]": a, "sold[b]": b, "left[a]": 110 - a, "left[b]": 90 - b},
        **{"odd": a * b / rows["demand[a]"] + 90**0.5, "order[a]": 110, "fee": 3, "idle": np.nan},
        **{"price[a]": 5, "price[b]": 5, "2*fee": 6, "objective": 5 * (a + b) - 407},
    }
    assert list(rows) == ["demand[a]", "demand[b]", *expected, "weight"]
    assert len(rows) == samples
    assert rows.weight.sum() == pytest.approx(1)
    for name, values in expected.items():
        np.testing.assert_allclose(rows[name], values, atol=1e-8)
    assert (m.sold["a"].value, m.demand["a"].value) == (None, 100)


@pytest.mark.parametrize("risk", [None, smc.CVaR(0.75, 0.5)])
def test_enumerated_scenarios_carry_their_probabilities(risk):
    m = stalls(smc.Discrete([80, 120], [0.25, 0.75]))
    found = pickle.loads(pickle.dumps(smc.evaluate(m, record=m.sold, risk=risk)))
    rows = found.scenarios.sort_values("objective")
    assert rows.objective.tolist() == pytest.approx([393, 443, 543, 593])
    assert rows["sold[a]"].tolist() == pytest.approx([80, 80, 110, 110])
    assert rows.weight.tolist() == pytest.approx(np.array([1, 3, 3, 9]) / 16)
    assert found.quantile([0, 0.25, 0.26, 1]) == pytest.approx([393, 443, 543, 593])
    assert found.quantile_error == 0
    assert found.expected.mean == pytest.approx(543)
    if risk:
        assert (found.cvar.mean, found.objective.mean) == pytest.approx((430.5, 486.75))
        assert "worst 25% (CVaR) 430.5" in str(found)
    else:
        assert found.cvar is None


def test_quantiles_of_a_continuous_law():
    m = stalls()
    m.order["b"] = 0
    m.sold["b"].fix(0)
    smc.random_param(m.demand["b"], None)
    found = smc.evaluate(m, samples=8192)
    for p in (0.01, 0.05, 0.5):
        assert found.quantile(p) == pytest.approx(5 * stats.norm(100, 20).ppf(p) - 227, abs=1)
    assert found.quantile(0.9) == pytest.approx(323)
    assert found.quantile_error < 1e-3
    for bad in (95, -0.1, np.nan, "0.5", [0.5, 2], None, True, [0.1, [0.2]]):
        with pytest.raises(smc.OptionError, match="from 0 to 1"):
            found.quantile(bad)
    with pytest.raises(smc.OptionError, match="record="):
        _ = found.scenarios


def test_an_infeasible_draw_keeps_its_row():
    m = stalls(smc.Discrete([80, 120]))
    m.serve = pyo.Constraint(expr=m.sold["a"] >= m.demand["a"])
    found = smc.evaluate(m, record=[m.sold["b"], m.order["a"]])
    rows = found.scenarios
    failed = rows["demand[a]"] == 120
    assert (rows.objective == -np.inf).tolist() == rows["sold[b]"].isna().tolist() == list(failed)
    assert set(rows["order[a]"]) == {110}
    assert found.quantile(0.4) == -np.inf


def test_a_clashing_name_gets_an_underscore():
    m = stalls(smc.Discrete([80, 120]))
    m.weight = pyo.Expression(expr=2 * m.order["a"])
    rows = smc.evaluate(m, record=[m.weight, m.weight]).scenarios
    assert list(rows)[2:] == ["weight_", "objective", "weight"]
    assert set(rows.weight_) == {220}


def test_a_bad_item_is_named():
    m, other = stalls(), stalls()
    for item, words in [
        ("sold", "not 'sold'"),
        (True, "not True"),
        (m, "Block 'unknown'"),
        (other.stock, "'stock' cannot be recorded"),
        (other.sold, "'sold' cannot be recorded"),
        (other.sold["a"] + 1, "another model"),
    ]:
        with pytest.raises(smc.SMCError, match=words):
            smc.evaluate(m, record=[item])


def test_a_run_without_draws_says_so():
    found = smc.evaluate(stalls(), record=[], time_limit=0)
    with pytest.raises(smc.SMCError, match="ended before"):
        found.quantile(0.5)
    with pytest.raises(smc.SMCError, match="ended before"):
        _ = found.scenarios
