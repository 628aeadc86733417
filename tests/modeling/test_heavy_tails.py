"""A law without a variance is accepted just where the cost levels off along its tail."""

import pyomo.environ as pyo
import pytest
from scipy import stats

import pyomo_smc as smc

PARETO = stats.pareto(1.5)


def newsvendor(law, penalty=0.0):
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(mutable=True)
    m.order = pyo.Var(domain=pyo.NonNegativeReals)
    m.sold, m.lost = pyo.Var(), pyo.Var(domain=pyo.NonNegativeReals)
    m.stock = pyo.Constraint(expr=m.sold <= m.order)
    m.market = pyo.Constraint(expr=m.sold + m.lost == m.demand)
    m.profit = pyo.Objective(expr=5 * m.sold - 2 * m.order - penalty * m.lost, sense=pyo.maximize)
    smc.first_stage(m.order)
    smc.random_param(m.demand, law)
    return m


def test_a_bounded_cost_is_solved():
    result = pyo.SolverFactory("smc").solve(newsvendor(PARETO), threads=1, rel_tol=1e-3).smc
    order = 0.4 ** (-1 / 1.5)
    assert result.objective.mean == pytest.approx(5 * (3 - 2 / order**0.5) - 2 * order, rel=2e-3)


@pytest.mark.parametrize(
    ("law", "penalty"),
    [(PARETO, 0.01), (PARETO, -0.01), (stats.t(2), 0), (stats.invweibull(1.5), 1)],
)
def test_a_cost_that_follows_the_tail_is_refused(law, penalty):
    with pytest.raises(smc.ModelError, match=r"'demand' has no finite variance.*clip="):
        pyo.SolverFactory("smc").solve(newsvendor(law, penalty))


def test_a_heavy_price_is_refused():
    m = newsvendor(stats.uniform(1, 2))
    m.price = pyo.Param(mutable=True)
    m.profit.expr += m.price * m.sold
    smc.random_param(m.price, PARETO)
    with pytest.raises(smc.ModelError, match="'price' has no finite variance"):
        pyo.SolverFactory("smc").solve(m)


def test_tails_that_only_pay_together_are_refused():
    m = newsvendor(PARETO)
    m.supply = pyo.Param(mutable=True)
    m.stock.set_value(m.sold <= m.order + m.supply)
    smc.random_param([m.demand, m.supply], smc.Correlated(PARETO, 1))
    with pytest.raises(smc.ModelError, match=r"'demand'.*'supply' has no finite variance"):
        pyo.SolverFactory("smc").solve(m)


def test_a_heavy_tail_inside_a_nonlinear_term_is_refused():
    m = newsvendor(PARETO, penalty=1)
    m.market.set_value(m.sold + m.lost == m.demand**2)
    with pytest.raises(smc.ModelError, match="'demand' has no finite variance"):
        pyo.SolverFactory("smc").solve(m)
