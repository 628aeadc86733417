"""The gap under a service level whose serving has a cost, against closed forms.

Demand is uniform up to 100. A size x and a limit u on renting serve (x + u) / 100 of the draws,
and rent u**2 / 200 on average, as long as x + u <= 100.
"""

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import stats

import pyomo_smc as smc
from pyomo_smc.certificate.gap.chance import serving_bound


def renting(sizes, build=2.0, rent=3.0, limit=20.0, probability=0.9, sense=pyo.minimize):
    m, products = pyo.ConcreteModel(), range(len(sizes))
    m.demand = pyo.Param(products, mutable=True, initialize=50)
    m.size = pyo.Var(products, bounds=(0, None), initialize=dict(enumerate(sizes)))
    m.rented = pyo.Var(products, bounds=(0, limit))
    m.served = pyo.Constraint(products, rule=lambda m, i: m.size[i] + m.rented[i] >= m.demand[i])
    cost = build * sum(m.size.values()) + rent * sum(m.rented.values())
    m.cost = pyo.Objective(expr=int(sense) * cost, sense=sense)
    smc.first_stage(m.size)
    smc.random_param(m.demand, stats.uniform(0, 100))
    smc.chance(m.served, probability=probability)
    return m


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_the_gap_closes_although_serving_costs_more_than_the_tolerance(sense):
    model = renting([0], sense=sense)
    report = pyo.SolverFactory("smc").solve(model, threads=1).smc
    assert report.converged
    assert 0 <= 2 * (model.size[0].value - 70) <= report.gap < 1.5


@pytest.mark.parametrize("size", [71, 73])
def test_the_gap_of_a_plan_that_is_too_large_covers_its_loss(size):
    loss = 2 * size + 3 * min(20, 100 - size) ** 2 / 200 - 146
    assert loss <= smc.certify(renting([size]), threads=1).gap <= 2 * loss + 1


def test_two_products_are_served_together():
    # At the optimum each is served sqrt(0.9) of the time, and rents only if the other is served.
    def cost(size):
        return 2 * (2 * size + 6 * (size + 20) / 100)

    loss = cost(76) - cost(100 * np.sqrt(0.9) - 20)
    assert loss <= smc.certify(renting([76, 76]), threads=1, rel_tol=0.02).gap < 6.4


def test_a_local_optimum_does_not_hide_a_cheaper_plan_that_serves_fewer_draws():
    # The cost rises from 27 at a size of 0 to 55 at 70, and has a local minimum of 38.67 at 93.33.
    model = renting([280 / 3], build=0.4, rent=6, limit=30, probability=0.3)
    assert smc.certify(model, threads=1, rel_tol=0.05).gap >= 116 / 3 - 27


def test_a_search_that_runs_out_of_boxes_says_why_the_gap_is_open(monkeypatch):
    monkeypatch.setattr(serving_bound, "_VISITS", 1)
    report = smc.certify(renting([94], build=0.4, rent=6, limit=30, probability=0.6), threads=1)
    assert "A price for the shortage" in str(report)
