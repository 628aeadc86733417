"""Two capacity problems whose second stage is a transportation problem."""

from functools import partial
from itertools import product

import numpy as np
import pyomo.environ as pyo

import pyomo_smc as smc
from problems.reference import Problem, enumerated, named, vector

# Machine capacity: Krishna (1993), section 2.6.
HOUR_COST = np.array([2.5, 3.75, 5, 3])
UPKEEP = np.array([0.08, 0.04, 0.02, 0.01])
MOST_HOURS = (2000, 2000, 3000, 3000)
LABOUR = np.array([[2.6, 3.4, 3.4, 2.5], [1.5, 2.3, 2.0, 3.6], [4.0, 3.8, 3.5, 3.2]])
RATE = np.array([[0.6, 0.6, 0.9, 0.8], [0.1, 0.9, 0.6, 0.8], [0.05, 0.2, 0.5, 0.8]])
ORDERS = range(300, 3001, 300)


def build_machines():
    m = pyo.ConcreteModel()
    parts, machines = range(3), range(4)
    m.demand = pyo.Param(parts, mutable=True, initialize=1650)
    m.x = pyo.Var(machines, domain=pyo.NonNegativeReals)
    m.z = pyo.Var(machines, bounds=lambda m, j: (0, MOST_HOURS[j]))
    m.y = pyo.Var(parts, machines, domain=pyo.NonNegativeReals)
    m.short = pyo.Var(parts, domain=pyo.NonNegativeReals)
    m.owned = pyo.Constraint(machines, rule=lambda m, j: m.z[j] <= 500 + m.x[j])
    m.upkeep = pyo.Constraint(expr=sum(UPKEEP[j] * m.z[j] for j in machines) <= 100)
    m.hours = pyo.Constraint(machines, rule=lambda m, j: sum(m.y[:, j]) <= m.z[j])
    m.supply = pyo.Constraint(
        parts,
        rule=lambda m, i: sum(RATE[i, j] * m.y[i, j] for j in machines) + m.short[i] >= m.demand[i],
    )
    m.cost = pyo.Objective(
        expr=sum(HOUR_COST[j] * m.x[j] for j in machines)
        + sum(LABOUR[i, j] * m.y[i, j] for i, j in m.y)
        + 400 * sum(m.short[:])
    )
    smc.first_stage(m.x, m.z)
    smc.random_param(m.demand, smc.Discrete(list(ORDERS)))
    return m


def machines_cost(decision):
    x, z = vector(decision, "x", range(4)), vector(decision, "z", range(4))
    made = np.kron(np.eye(3), np.ones(4)) * RATE.ravel()
    W = np.block([[np.tile(np.eye(4), 3), np.zeros((4, 3))], [-made, -np.eye(3)]])
    sides = [[*z, *np.negative(demand)] for demand in product(ORDERS, repeat=3)]
    cost = [*LABOUR.ravel(), 400, 400, 400]
    return HOUR_COST @ x + enumerated(cost, W, sides, np.full(1000, 1e-3))


MACHINES = Problem(
    "machines",
    build_machines,
    machines_cost,
    rp=254245.6615,
    optimum=named("x", (0, 0, 2500, 2500), range(4)) | named("z", (0, 250, 3000, 3000), range(4)),
    finite=True,
    ev=38141.6667,
)

# Electricity investment: Ermoliev and Wets (1988), chapter 24.
PLANT_COST = np.array([10, 7, 16, 6])
RUNNING_COST = np.outer([40, 45, 32, 55], [1, 0.6, 0.1])
BASE_LOAD = ([3, 5, 7], [0.3, 0.4, 0.3])


def build_electricity(least_capacity=True):
    m = pyo.ConcreteModel()
    plants, modes = range(4), range(3)
    m.demand = pyo.Param(modes, mutable=True, initialize={0: 5, 1: 3, 2: 2})
    m.x = pyo.Var(plants, domain=pyo.NonNegativeReals)
    m.y = pyo.Var(plants, modes, domain=pyo.NonNegativeReals)
    investment = sum(PLANT_COST[i] * m.x[i] for i in plants)
    if least_capacity:
        m.least = pyo.Constraint(expr=sum(m.x[:]) >= 12)
    m.budget = pyo.Constraint(expr=investment <= 120)
    m.capacity = pyo.Constraint(plants, rule=lambda m, i: sum(m.y[i, :]) <= m.x[i])
    m.supply = pyo.Constraint(modes, rule=lambda m, j: sum(m.y[:, j]) >= m.demand[j])
    m.cost = pyo.Objective(expr=investment + sum(RUNNING_COST[i, j] * m.y[i, j] for i, j in m.y))
    smc.first_stage(m.x)
    smc.random_param(m.demand[0], smc.Discrete(*BASE_LOAD))
    return m


def electricity_cost(decision):
    x = vector(decision, "x", range(4))
    W = np.vstack([np.kron(np.eye(4), np.ones(3)), -np.tile(np.eye(3), 4)])
    sides = [[*x, -load, -3, -2] for load in BASE_LOAD[0]]
    return PLANT_COST @ x + enumerated(RUNNING_COST.ravel(), W, sides, BASE_LOAD[1])


_electricity = partial(
    Problem,
    true_value=electricity_cost,
    rp=381.853333,
    optimum=named("x", (8 / 3, 4, 10 / 3, 2), range(4)),
    finite=True,
)
ELECTRICITY = _electricity(
    "electricity", build_electricity, ws=380.166667, ev=378.666667, eev=383.986667
)
# Without the least capacity some decisions have no second stage, so feasibility cuts are needed.
ELECTRICITY_INCOMPLETE = _electricity(
    "electricity-incomplete", partial(build_electricity, least_capacity=False), ws=367.5, ev=365
)
