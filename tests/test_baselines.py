"""The benchmarks' HiGHS loop must solve the same problem as the model that it stands for."""

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import stats

import pyomo_smc as smc
from baselines import highs_loop
from pyomo_smc.modeling.compiler.compiled import compile_model


def test_the_loop_agrees_with_pyomo_wherever_the_randomness_stands():
    m = pyo.ConcreteModel()
    m.p = pyo.Param(range(7), mutable=True, initialize=1)
    m.x = pyo.Var(bounds=(0, 5))
    m.y = pyo.Var(bounds=(m.p[0] / 4, m.p[1]))
    m.z = pyo.Var(domain=pyo.NonNegativeReals)
    m.need = pyo.Constraint(expr=m.p[2] * m.x + m.p[3] * m.y + m.z >= 3 * m.p[4])
    m.gain = pyo.Objective(expr=7 - m.p[5] * m.x - m.p[6] * m.y - 1.2 * m.z, sense=pyo.maximize)
    smc.first_stage(m.x)
    smc.random_param(m.p, stats.uniform(1, 1))
    compiled = compile_model(m)
    draws = np.random.default_rng(0).uniform(1, 2, (7, 12))

    m.x.fix(1.5)
    expected = []
    for draw in draws.T:
        for param, value in zip(compiled.params, draw, strict=True):
            param.value = value
        pyo.SolverFactory("highs").solve(m)
        expected.append(pyo.value(m.gain))
    assert highs_loop(compiled.program, np.array([1.5]), draws) == pytest.approx(expected)
