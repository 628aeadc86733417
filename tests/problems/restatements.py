"""Ways to say a two-stage model that mean the same, and send it through another class."""

import pyomo.environ as pyo

import pyomo_smc as smc
from pyomo_smc.modeling.compiler.compiled import compile_model


def as_it_is(m):
    return m


def with_idle_chance_row(m):
    m.idle_draw, m.idle_stock = pyo.Param(mutable=True), pyo.Var(bounds=(1, 2))
    m.idle_row = pyo.Constraint(expr=m.idle_stock >= m.idle_draw)
    smc.first_stage(m.idle_stock)
    smc.random_param(m.idle_draw, smc.Discrete([0, 1]))
    smc.chance(m.idle_row, probability=0.9)
    return m


def as_one_period(m):
    compiled = compile_model(m)
    m.only_period = pyo.Set(initialize=["later"])
    smc.stages(m.only_period)
    smc.stage("later", *compiled.second_vars, *compiled.params)
    return m


def with_zero_square(m):
    [objective] = m.component_data_objects(pyo.Objective, active=True)
    m.idle_amount = pyo.Var()
    objective.set_value(objective.expr + int(objective.sense) * m.idle_amount**2)
    return m


RESTATEMENTS = as_it_is, with_idle_chance_row, as_one_period, with_zero_square
