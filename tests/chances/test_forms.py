"""Second stages that are cut from a whole one with squares."""

import numpy as np
import pyomo.environ as pyo

import pyomo_smc as smc
from pyomo_smc.constraints.chance.forms import phase_one, without
from pyomo_smc.modeling.compiler.compiled import compile_model
from pyomo_smc.sampling.design import Design


def curved_design():
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(mutable=True, initialize=2)
    m.x = pyo.Var(bounds=(0, 9))
    m.y = pyo.Var(within=pyo.NonNegativeReals)
    m.meet = pyo.Constraint(expr=m.x + m.y >= m.demand)
    m.cap = pyo.Constraint(expr=m.y <= m.x)
    m.cost = pyo.Objective(expr=m.x + 3 * m.y**2)
    smc.first_stage(m.x)
    smc.random_param(m.demand, smc.Discrete([1, 2, 3]))
    compiled = compile_model(m)
    return Design(compiled.program, compiled.distribution)


def test_a_second_stage_without_a_row_keeps_its_squares():
    second = without(curved_design(), np.array([1])).design.program.second
    assert (second.row_names, second.curvature.tolist()) == (("meet",), [6])


def test_a_phase_one_pays_for_the_violation_alone():
    second = phase_one(curved_design(), np.array([1]), np.ones(2)).design.program.second
    assert second.column_names == ("y", "the violation")
    assert (second.cost.tolist(), second.curved) == ([0, 1], False)
