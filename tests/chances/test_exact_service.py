"""Exact service levels, where a scenario is served whenever it can be, whatever that costs."""

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import linprog

import pyomo_smc as smc


def solved(model, **options):
    return pyo.SolverFactory("smc").solve(model, threads=1, **options)


def one_plant(demands, probability, build, fuel, shortage, domain=pyo.NonNegativeReals):
    m = pyo.ConcreteModel()
    m.size = pyo.Var(within=domain)
    m.make, m.short = pyo.Var(within=pyo.NonNegativeReals), pyo.Var(within=pyo.NonNegativeReals)
    m.demand = pyo.Param(initialize=1.0, mutable=True)
    m.room = pyo.Constraint(expr=m.make <= m.size)
    m.balance = pyo.Constraint(expr=m.make + m.short >= m.demand)
    m.serve = pyo.Constraint(expr=m.short <= 0)
    m.cost = pyo.Objective(expr=build * m.size + fuel * m.make + shortage * m.short)
    smc.first_stage(m.size)
    smc.random_param(m.demand, smc.Discrete(demands))
    smc.chance(m.serve, probability=probability)
    return m


def test_a_scenario_that_can_be_served_is_paid_for():
    """A free switch would serve 10, 20 and 30 from a plant of 45, for 4.5 + 12."""
    m = one_plant([10, 20, 30, 40, 50], 0.6, build=0.1, fuel=1, shortage=0)
    m.size.setlb(45)
    results = solved(m)
    assert results.solver.termination_condition == "optimal"
    assert results.smc.objective.mean == pytest.approx(4.5 + (10 + 20 + 30 + 40) / 5)
    assert results.smc.chances[0].mean == pytest.approx(0.8)


def test_a_plant_that_earns_by_its_size_stops_just_short_of_a_dear_scenario():
    m = one_plant([10, 20, 30, 40, 50], 0.6, build=-0.1, fuel=1, shortage=0)
    m.size.setub(60)
    results = solved(m, rel_tol=1e-4)
    assert results.solver.termination_condition == "optimal"
    assert 39.99 < m.size.value < 40
    assert results.smc.objective.mean == pytest.approx(-4 + 12, rel=1e-4)
    assert results.smc.objective.mean - results.smc.gap <= -4 + 12 + 1e-9


@pytest.mark.parametrize("seed", range(7))
def test_two_plants_match_a_search_through_every_whole_plan(seed):
    rng = np.random.default_rng(seed)
    demand, weights = rng.integers(1, 9, (5, 2)) / 2, rng.dirichlet(np.full(5, 3))
    rate = rng.choice([0.5, 1], 5) if seed % 2 else np.ones(5)
    build, fuel = rng.uniform(-0.5, 1, 2), rng.uniform(1, 4, 2)
    shortage, probability = (0, 0.5, 9)[seed % 3], rng.uniform(0.3, 0.8)

    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2), within=pyo.Integers, bounds=(0, 4))
    m.own, m.short, m.spare = (pyo.Var(range(2), within=pyo.NonNegativeReals) for _ in range(3))
    m.sent = pyo.Var(bounds=(0, 1))
    m.d = pyo.Param(range(3), initialize=1.0, mutable=True)
    sent, received = (m.sent, 0), (0, m.d[2] * m.sent)
    m.plant = pyo.Constraint(range(2), rule=lambda m, i: m.own[i] + sent[i] <= m.x[i])
    m.balance = pyo.Constraint(
        range(2), rule=lambda m, i: m.own[i] + received[i] + m.short[i] - m.spare[i] == m.d[i]
    )
    m.serve = pyo.Constraint(range(2), rule=lambda m, i: m.short[i] <= 0)
    costs = (build[i] * m.x[i] + fuel[i] * m.own[i] + shortage * m.short[i] for i in range(2))
    m.cost = pyo.Objective(expr=sum(costs) + 2 * m.sent)
    smc.first_stage(m.x)
    smc.random_param(m.d, smc.Scenarios(np.column_stack([demand, rate]), weights))
    smc.chance(m.serve, probability=probability)

    def truth(x):
        cost, served = build @ x, 0.0
        for d, arrives, weight in zip(demand, rate, weights, strict=True):
            rows = [[1, 0, 1, 0, 0], [0, 1, 0, 0, 0], [-1, 0, 0, -1, 0], [0, -1, -arrives, 0, -1]]
            able = d[0] <= x[0] and d[1] <= x[1] + arrives * min(1, x[0] - d[0])
            bounds = [(0, None), (0, None), (0, 1), *[(0, 0 if able else None)] * 2]
            cost += (
                weight * linprog([*fuel, 2, shortage, shortage], rows, [*x, *-d], bounds=bounds).fun
            )
            served += weight * able
        return cost if served >= probability else np.inf

    values = {x: truth(np.array(x)) for x in np.ndindex(5, 5)}
    report = solved(m, abs_tol=1e-6).smc
    assert report.objective.mean == pytest.approx(min(values.values()))
    assert report.objective.mean == pytest.approx(values[tuple(report.decision.astype(int))])
    assert report.gap <= 1e-6
