"""Problems whose cost sits in a tail or in a rare outcome, where intervals tend to be false."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
from scipy import special, stats

import pyomo_smc as smc
from problems.case_studies import NEWSVENDOR
from problems.reference import Problem, normal_excess

SIGMA, MEDIAN, PRICE, SHORTAGE = 1.5, 100, 1, 4
CHANCE, UNSERVED, DAMAGE = 1 / 2000, 8, 1300


def build_lognormal():
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(mutable=True, initialize=MEDIAN)
    m.order, m.short = (pyo.Var(domain=pyo.NonNegativeReals) for _ in range(2))
    m.meet = pyo.Constraint(expr=m.order + m.short >= m.demand)
    m.cost = pyo.Objective(expr=PRICE * m.order + SHORTAGE * m.short)
    smc.first_stage(m.order)
    smc.random_param(m.demand, stats.lognorm(SIGMA, scale=MEDIAN))
    return m


def lognormal_cost(decision):
    order = decision["order"]
    z = np.log(MEDIAN / order) / SIGMA
    short = MEDIAN * np.exp(SIGMA**2 / 2) * special.ndtr(z + SIGMA) - order * special.ndtr(z)
    return PRICE * order + SHORTAGE * short


def build_outage():
    """Capacity meets a normal demand, except in an outage, when all demand suffers damage."""
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(mutable=True, initialize=100)
    m.out = pyo.Param(mutable=True, initialize=0)
    m.capacity, m.short, m.harm = (pyo.Var(domain=pyo.NonNegativeReals) for _ in range(3))
    m.meet = pyo.Constraint(expr=(1 - m.out) * m.capacity + m.short >= m.demand)
    m.damage = pyo.Constraint(expr=m.harm >= m.out * m.short)
    m.cost = pyo.Objective(expr=m.capacity + UNSERVED * m.short + DAMAGE * m.harm)
    smc.first_stage(m.capacity)
    smc.random_param(m.demand, stats.norm(100, 20))
    smc.random_param(m.out, smc.Discrete([0, 1], [1 - CHANCE, CHANCE]))
    return m


def outage_cost(decision):
    capacity = decision["capacity"]
    usual = UNSERVED * normal_excess(100, 20, capacity)
    return (
        capacity + (1 - CHANCE) * usual + CHANCE * (UNSERVED + DAMAGE) * normal_excess(100, 20, 0)
    )


def _problem(name, build, cost, var, best):
    return Problem(name, build, cost, cost({var: best}), {var: best}, finite=False)


# Each optimum is a quantile of demand. The outage makes up a third of its problem's cost.
LOGNORMAL = _problem(
    "lognormal", build_lognormal, lognormal_cost, "order",
    MEDIAN * np.exp(SIGMA * special.ndtri(1 - PRICE / SHORTAGE)),
)  # fmt: skip
OUTAGE = _problem(
    "outage", build_outage, outage_cost, "capacity",
    100 + 20 * special.ndtri(1 - 1 / (UNSERVED * (1 - CHANCE))),
)  # fmt: skip


def newsvendor_tail(order, alpha):
    """The newsvendor's mean profit over the worst share of outcomes: those of least demand."""
    share = 1 - alpha
    z = min((order - 100) / 20, special.ndtri(share))
    short_of_order = special.ndtr(z)
    sold = 100 * short_of_order - 20 * stats.norm.pdf(z) + order * (share - short_of_order)
    return 5 * sold / share - 2 * order


def _cautious_profit(decision):
    return (NEWSVENDOR.true_value(decision) + newsvendor_tail(decision["order"], 0.95)) / 2


# Under CVaR(0.95, weight=0.5). A paper beyond the worst 5% counts half: 2 = 2.5 P(demand > order).
_CAUTIOUS_ORDER = {"order": 100 + 20 * special.ndtri(0.2)}
CAUTIOUS = replace(
    NEWSVENDOR,
    name="newsvendor-cvar",
    true_value=_cautious_profit,
    rp=_cautious_profit(_CAUTIOUS_ORDER),
    optimum=_CAUTIOUS_ORDER,
)
