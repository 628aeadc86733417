"""Decisions on their way into and out of a model."""

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import stats

from pyomo_smc.errors import ModelError
from pyomo_smc.modeling.annotations.calls import first_stage, random_param
from pyomo_smc.modeling.compiler.compiled import compile_model
from pyomo_smc.modeling.solver.writeback import current_decision, rounded, write_back


@pytest.fixture
def m():
    m = pyo.ConcreteModel()
    m.given = pyo.Param(mutable=True, initialize=7)
    m.blank = pyo.Param(mutable=True, domain=pyo.Integers)
    m.x = pyo.Var(bounds=(0, 10))
    m.n = pyo.Var(domain=pyo.NonNegativeIntegers)
    m.held = pyo.Var()
    m.held.fix(4)
    m.y = pyo.Var(initialize=1)
    m.budget = pyo.Constraint(expr=m.x + m.n <= 12)
    m.cover = pyo.Constraint(expr=m.y + m.x >= m.given + m.blank)
    m.cost = pyo.Objective(expr=m.given * m.x + m.y)
    first_stage(m.x, m.n, m.held)
    random_param([m.given, m.blank], stats.poisson(2.5))
    return m


def test_the_decision_and_response_are_loaded(m):
    compiled = compile_model(m)
    decision = rounded(np.array([1.5, 2.9999999, 4.0000001]), compiled.program.first)
    write_back(compiled, decision, np.array([8.0, 10.5]))
    assert [m.x.value, m.n.value, m.held.value, m.y.value] == [1.5, 3, 4, 8]
    assert list(current_decision(compile_model(m))) == [1.5, 3, 4]


def test_no_response_clears_the_second_stage(m):
    write_back(compile_model(m), np.zeros(3), None)
    assert m.y.value is None


def test_a_valueless_param_follows_its_mean_until_the_user_sets_it(m):
    def after_a_solve(m, mean):
        random_param(m.blank, stats.poisson(mean))
        compiled = compile_model(m)
        draw = compiled.current_draw()
        write_back(compiled, np.zeros(3), None)
        assert [m.given.value, m.blank.value] == list(draw)
        return draw

    assert after_a_solve(m, 2.5) == pytest.approx([7, 2.5])
    assert after_a_solve(m.clone(), 6) == pytest.approx([7, 6])
    m.blank = 1
    assert after_a_solve(m, 9) == pytest.approx([7, 1])


@pytest.mark.parametrize(
    ("x", "n", "words"),
    [
        (None, 1, "'x' has no value"),
        (11, 0, "'x' is 11, above the upper bound 10"),
        (1, -1, "'n' is -1, below the lower bound 0"),
        (1, 0.5, "'n' is 0.5, but must be an integer"),
        (10, 3, "'budget'.*13, above the upper bound 12"),
    ],
)
def test_an_impossible_decision_is_refused(m, x, n, words):
    m.x.set_value(x, skip_validation=True)
    m.n.set_value(n, skip_validation=True)
    with pytest.raises(ModelError, match=words):
        current_decision(compile_model(m))


def test_a_solvers_rounding_error_is_accepted(m):
    m.x.set_value(10 + 1e-6, skip_validation=True)
    m.n.set_value(2 + 1e-8, skip_validation=True)
    assert current_decision(compile_model(m)) == pytest.approx([10, 2, 4])
