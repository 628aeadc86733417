"""One Scenarios table may serve each period, but not two calls that may have meant one row."""

import pandas as pd
import pyomo.environ as pyo
import pytest

import pyomo_smc as smc

ROWS = [(1, 10), (3, 30)]
# The mean of need times price is 50 in each period. Independent rows would give 40.
OPTIMUM = 3 * 50


def buyer():
    m = pyo.ConcreteModel()
    m.days = pyo.RangeSet(3)
    m.need, m.price = (pyo.Param(m.days, mutable=True) for _ in range(2))
    m.buy = pyo.Var(m.days)
    m.meet = pyo.Constraint(m.days, rule=lambda m, t: m.buy[t] >= m.need[t])
    m.cost = pyo.Objective(expr=sum(m.price[t] * m.buy[t] for t in m.days))
    return m


def optimum(m):
    return pyo.SolverFactory("smc").solve(m, threads=1).smc.objective.mean


@pytest.mark.parametrize("kind", ["list", "frame", "file"])
@pytest.mark.parametrize("stages_first", [True, False])
def test_one_table_serves_each_period(kind, stages_first, tmp_path):
    frame = pd.DataFrame(ROWS, columns=["need", "price"])
    frame.to_csv(file := tmp_path / "rows.csv", index=False)
    m, table = buyer(), {"list": ROWS, "frame": frame, "file": file}[kind]
    if stages_first:
        smc.stages(m.days)
    for t in m.days:
        smc.random_param([m.need[t], m.price[t]], smc.Scenarios(table))
    smc.stages(m.days)
    assert optimum(m) == pytest.approx(OPTIMUM)


@pytest.mark.filterwarnings("ignore:.*columns that fit no entry")
def test_two_params_of_one_period_are_still_refused():
    m, frame = buyer(), pd.DataFrame(ROWS, columns=["need", "price"])
    smc.stages(m.days)
    smc.random_param(m.need[2], smc.Scenarios(frame))
    with pytest.raises(smc.ModelError, match=r"random_param\(\[m.need\[2\], m.price\[2\]\]"):
        smc.random_param(m.price[2], smc.Scenarios(frame))


@pytest.mark.filterwarnings("ignore:.*columns that fit no entry")
def test_other_columns_are_still_refused_without_periods():
    m, frame = buyer(), pd.DataFrame(ROWS, columns=["need[1]", "need[2]"])
    smc.random_param(m.need[1], smc.Scenarios(frame))
    with pytest.raises(smc.ModelError, match="One Scenarios table"):
        smc.random_param(m.need[2], smc.Scenarios(frame))


def test_a_repeat_is_refused_if_no_periods_follow():
    m = buyer()
    smc.first_stage(m.buy)
    for t in m.days:
        smc.random_param([m.need[t], m.price[t]], smc.Scenarios(ROWS))
    with pytest.raises(smc.ModelError, match=r"One Scenarios table .*need\[1\].*need\[2\]"):
        optimum(m)


def test_calls_that_turn_out_to_share_a_period_are_refused():
    m = buyer()
    smc.stages(m.days)
    for t in m.days:
        smc.random_param([m.need[t], m.price[t]], smc.Scenarios(ROWS))
    smc.stage(1, m.need[2], m.price[2])
    with pytest.raises(smc.ModelError, match="One Scenarios table"):
        optimum(m)


def test_a_block_is_cloned_with_its_table_for_each_period():
    day = pyo.ConcreteModel()
    day.need, day.price, day.buy = pyo.Param(mutable=True), pyo.Param(mutable=True), pyo.Var()
    day.meet = pyo.Constraint(expr=day.buy >= day.need)
    smc.random_param([day.need, day.price], smc.Scenarios(ROWS))
    m = pyo.ConcreteModel()
    m.days = pyo.RangeSet(3)
    m.day = pyo.Block(m.days, rule=lambda *_: day.clone())
    m.cost = pyo.Objective(expr=sum(one.price * one.buy for one in m.day.values()))
    smc.stages(m.days)
    assert optimum(m) == pytest.approx(OPTIMUM)
