"""A store that ties many hours into one large block, and its extensive form."""

import numpy as np
import pyomo.environ as pyo

import pyomo_smc as smc

HOURS = 240


def weather(scenarios):
    rng = np.random.default_rng(3)
    need = 10 + 3 * np.sin(np.arange(HOURS) / 4) + rng.normal(0, 1, (scenarios, HOURS))
    return np.stack([need, rng.beta(2, 3, need.shape), rng.uniform(4, 6, need.shape)], axis=1)


def capacities(m):
    m.size = pyo.Var(["wind", "gas", "store"], bounds=(0, None))
    return 150 * m.size["wind"] + 90 * m.size["gas"] + 6 * m.size["store"]


def operate(b, size, need, wind, fuel, shedding):
    hours = range(HOURS)
    b.green, b.gas, b.level = (pyo.Var(hours, bounds=(0, None)) for _ in range(3))
    b.shed = pyo.Var(hours, bounds=(0, None if shedding else 0))
    b.blows = pyo.Constraint(hours, rule=lambda _, t: b.green[t] <= wind[t] * size["wind"])
    b.burns = pyo.Constraint(hours, rule=lambda _, t: -2 * b.gas[t] >= -2 * size["gas"])
    b.holds = pyo.Constraint(hours, rule=lambda _, t: b.level[t] <= size["store"])
    b.spills = pyo.Constraint(hours, rule=lambda _, t: (0, b.level[t], 25))
    b.serves = pyo.Constraint(
        hours,
        rule=lambda _, t: (
            b.green[t] + b.gas[t] + b.shed[t] + 0.95 * b.level[(t - 1) % HOURS] - b.level[t]
            == need[t]
        ),
    )
    return sum(fuel[t] * b.gas[t] + 60 * b.shed[t] for t in hours)


def reservoir(scenarios=6, shedding=True):
    m = pyo.ConcreteModel()
    data = m.need, m.wind, m.fuel = [
        pyo.Param(range(HOURS), mutable=True, initialize=1) for _ in range(3)
    ]
    m.cost = pyo.Objective(expr=capacities(m) + operate(m, m.size, *data, shedding))
    smc.first_stage(m.size)
    smc.random_param(data, smc.Scenarios(weather(scenarios).reshape(scenarios, -1)))
    return m


def reservoir_optimum(scenarios=6, shedding=True):
    m = pyo.ConcreteModel()
    built, m.year = capacities(m), pyo.Block(range(scenarios))
    years = zip(m.year.values(), weather(scenarios).tolist(), strict=True)
    running = sum(operate(b, m.size, *data, shedding) for b, data in years)
    m.cost = pyo.Objective(expr=built + running / scenarios)
    pyo.SolverFactory("appsi_highs").solve(m)
    return pyo.value(m.cost)
