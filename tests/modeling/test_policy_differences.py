"""A policy that does not fit a model names the number that differs, with both of its values."""

import re

import pyomo.environ as pyo
import pytest

import pyomo_smc as smc


def trader(opening=20, share=1, fee=2, cap=lambda demand: demand + 5, room=90):
    m = pyo.ConcreteModel()
    m.days = pyo.RangeSet(2)
    m.demand = pyo.Param(m.days, mutable=True)
    m.buy, m.stock = (pyo.Var(m.days, bounds=(0, None)) for _ in range(2))
    m.first = pyo.Constraint(expr=(m.stock[1] - m.buy[1], opening - share * m.demand[1]))
    m.second = pyo.Constraint(expr=(m.stock[2] - m.stock[1] - m.buy[2], -m.demand[2]))
    m.buy[2].setub(cap(m.demand[2]))
    m.stock[1].setub(room(m.demand[1]) if callable(room) else room)
    spent = (fee + m.demand[1] / 100) * m.buy[1] + 3 * m.buy[2] + m.stock[1] + m.stock[2]
    m.profit = pyo.Objective(expr=-spent, sense=pyo.maximize)
    smc.stages(m.days)
    smc.random_param(m.demand, smc.Discrete([40, 50, 60]))
    return m


@pytest.fixture(scope="module")
def policy():
    return pyo.SolverFactory("smc").solve(trader(), threads=1).smc.policy


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (
            {"opening": 35},
            "the constant in the right-hand side of Constraint 'first' is 35, and was 20.",
        ),
        ({"opening": 0}, "'first' is 0, and was 20."),
        (
            {"share": 1.1},
            "the factor of 'demand[1]' in the right-hand side of Constraint 'first' is -1.1, and "
            "was -1.",
        ),
        (
            {"fee": 2.5},
            "the constant in the objective's coefficient of 'buy[1]' is -2.5, and was -2.",
        ),
        ({"opening": 21, "room": 80}, "is 21, and was 20 (2 numbers differ)."),
        ({"opening": 30, "share": 2}, "another way: with demand[1] = 60 it is -90, and was -40."),
        (
            {"cap": lambda demand: demand + 7},
            "the constant in the upper bound of 'buy[2]' is 7, and was 5.",
        ),
        ({"cap": lambda demand: 70}, "'buy[2]' is 70, and depended on the random Params."),
        ({"room": lambda demand: 2 * demand}, "with demand[1] = 60 it is 120, and was 90."),
        ({"room": None}, "the upper bound of 'stock[1]' is inf, and was 90."),
    ],
)
def test_the_number_is_named(policy, change, words):
    with pytest.raises(smc.ModelError, match=re.escape(words)):
        policy.apply(trader(**change), None)
