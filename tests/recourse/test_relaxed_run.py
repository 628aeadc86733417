"""The linear relaxation of integer recourse, from the same workers."""

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_smc as smc
from pyomo_smc.modeling.compiler.compiled import compile_model
from pyomo_smc.options.declarations import Options
from pyomo_smc.run.monitor import Monitor
from pyomo_smc.run.problem import Problem, prepare
from pyomo_smc.run.running import running
from pyomo_smc.runtime.clock import Clock

LOADS = np.array([0.5, 2.25, 3.0, 4.75])


@pytest.mark.parametrize("threads", [1, 2])
def test_a_relaxed_run_hires_parts_of_lorries_and_has_slopes(threads):
    m = pyo.ConcreteModel()
    m.d = pyo.Param(mutable=True, initialize=1)
    m.own = pyo.Var(domain=pyo.Binary)
    m.hired = pyo.Var(domain=pyo.NonNegativeIntegers)
    m.carry = pyo.Constraint(expr=2 * m.own + m.hired >= m.d)
    m.cost = pyo.Objective(expr=m.own + 3 * m.hired)
    smc.first_stage(m.own)
    smc.random_param(m.d, smc.Discrete(LOADS))
    compiled = compile_model(m)
    design, units = prepare(compiled.program, compiled.distribution)
    options, plan = Options().changed(exact=True, threads=threads), np.zeros(1)
    with running(Problem(design, units), options, plan, Clock(), Monitor()) as run:
        relaxed = run.relaxed().oracle.outcome(plan, run.sample(0))
        whole = run.oracle.outcome(plan, run.sample(0), 0)
    assert units.objective(relaxed.value) == pytest.approx(3 * LOADS.mean())
    assert units.cost * relaxed.gradient == pytest.approx([1 - 2 * 3])
    assert units.objective(whole.value) == pytest.approx(3 * np.ceil(LOADS).mean())
    assert run.scenario_solves == 2 * len(LOADS)
