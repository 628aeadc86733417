"""RP, EV, EEV, WS, VSS and EVPI against published and closed-form figures."""

import math

import pyomo.environ as pyo
import pytest

import pyomo_smc as smc
from bank import BANK, FINITE


def farmer():
    """Birge and Louveaux, section 1.1."""
    m, crops = pyo.ConcreteModel(), range(3)
    m.crop = pyo.Param(crops, mutable=True, initialize=1.0)
    m.acres = pyo.Var(crops, domain=pyo.NonNegativeReals)
    m.buy = pyo.Var(range(2), domain=pyo.NonNegativeReals)
    m.sell = pyo.Var(range(4), bounds=lambda m, i: (0, 6000 if i == 2 else None))
    m.land = pyo.Constraint(expr=sum(m.acres[:]) <= 500)
    m.feed = pyo.Constraint(
        range(2), rule=lambda m, i: m.crop[i] * m.acres[i] + m.buy[i] - m.sell[i] >= (200, 240)[i]
    )
    m.beets = pyo.Constraint(expr=m.sell[2] + m.sell[3] <= m.crop[2] * m.acres[2])
    terms = ((m.sell, (170, 150, 36, 10)), (m.buy, (-238, -210)), (m.acres, (-150, -230, -260)))
    profit = sum(price * var[i] for var, prices in terms for i, price in enumerate(prices))
    m.add_component("<profit>", pyo.Objective(expr=profit, sense=pyo.maximize))
    smc.first_stage(m.acres)
    smc.random_param(m.crop, smc.Scenarios([[3, 3.6, 24], [2.5, 3, 20], [2, 2.4, 16]]))
    return m


def small(values, cost, rule, domain=pyo.NonNegativeReals):
    m = pyo.ConcreteModel()
    m.p = pyo.Param(mutable=True, initialize=1.0)
    m.x, m.y = pyo.Var(domain=domain), pyo.Var(domain=pyo.NonNegativeReals)
    m.row, m.cost = pyo.Constraint(rule=rule), pyo.Objective(rule=cost)
    smc.first_stage(m.x)
    smc.random_param(m.p, smc.Discrete(values))
    return m


def test_the_farmer():
    value = smc.value_of_information(m := farmer())
    found = [getattr(value, name).mean for name in ("rp", "ev", "eev", "ws", "vss", "evpi")]
    assert found == pytest.approx([108390, 118600, 107240, 115405.56, 1150, 7015.56], abs=0.01)
    assert value.ev_decision.tolist() == pytest.approx([120, 80, 300])
    assert [var.value for var in m.acres.values()] == [None] * 3
    assert "(VSS) is 1,150." in repr(value)
    assert "&lt;profit&gt;" in value._repr_html_()


@pytest.mark.parametrize("name", [n for n in FINITE if BANK[n].ws or BANK[n].eev])
def test_finite_laws_match_the_bank(name):
    problem = BANK[name]
    value = smc.value_of_information(problem.build())
    for figure in ("rp", "ev", "eev", "ws"):
        if (known := getattr(problem, figure)) is not None:
            found = getattr(value, figure)
            assert found.mean == pytest.approx(known, rel=1e-6, abs=found.half_width)


def test_intervals_hold_the_newsvendors_figures():
    problem = BANK["newsvendor"]
    value = smc.value_of_information(problem.build())
    truths = {"rp": problem.rp, "eev": problem.eev, "ws": problem.ws}
    truths |= {"vss": problem.rp - problem.eev, "evpi": problem.ws - problem.rp}
    for name, truth in truths.items():
        assert getattr(value, name).low <= truth <= getattr(value, name).high


def test_a_small_vss_is_told_from_zero():
    problem = BANK["manpower-10"]
    vss = smc.value_of_information(problem.build()).vss
    assert 15 < vss.low <= problem.eev - problem.rp <= vss.high < 31


def test_foresight_keeps_integers_whole():
    m = small([0.5, 1.5], lambda m: m.x + 9 * m.y, lambda m: m.x + m.y >= m.p, pyo.Integers)
    assert smc.value_of_information(m).ws.mean == pytest.approx(1.5)


def test_an_infeasible_mean_value_plan_is_reported():
    value = smc.value_of_information(small([1, 3], lambda m: m.x, lambda m: m.x >= m.p + m.y))
    assert (value.eev.mean, value.vss.mean) == (math.inf, math.inf)
    assert value.evpi.mean == pytest.approx(1)
    assert "infeasible in about 50% of outcomes" in repr(value)


def test_unbounded_foresight_is_reported():
    value = smc.value_of_information(small([-1, 3], lambda m: m.p * m.x, lambda m: m.y <= 1))
    assert (value.rp.mean, value.ws.mean, value.evpi.mean) == (0, -math.inf, math.inf)
    assert "unbounded" in repr(value)


def test_an_infeasible_mean_value_problem_is_reported():
    value = smc.value_of_information(
        small([-1, 1], lambda m: m.x + m.y, lambda m: m.y * m.p**2 >= 1)
    )
    assert value.ev_decision is None
    assert math.isnan(value.vss.mean)
    assert "mean-value problem is infeasible" in repr(value)


def test_a_time_limit_leaves_figures_unknown():
    assert "not known" in repr(smc.value_of_information(farmer(), time_limit=0))


def test_risk_is_refused():
    with pytest.raises(smc.OptionError, match="risk"):
        smc.value_of_information(farmer(), risk=smc.CVaR(0.9))
