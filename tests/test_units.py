"""Small models with known optima, in units and at sizes that absolute tolerances would spoil."""

import pyomo.environ as pyo
import pytest
from pyomo.core.expr import replace_expressions
from scipy import stats

import pyomo_smc as smc
from bank import BANK

METHODS = ["series", "lshaped"]


def solve(m, **options):
    report = pyo.SolverFactory("smc").solve(m, threads=1, **options).smc
    assert report.converged, report
    return report


def in_other_units(m, costs, quantities):
    """Multiply the objective by one factor, and every Var and constraint by the other."""
    variables = list(m.component_data_objects(pyo.Var))
    old = {id(var): var / quantities for var in variables}

    def restated(expression, factor):
        expression = replace_expressions(expression, old, remove_named_expressions=True)
        return None if expression is None else factor * expression

    for var in variables:
        var.bounds = tuple(
            None if end is None else quantities * end for end in (var.lower, var.upper)
        )
    for row in m.component_data_objects(pyo.Constraint):
        row.set_value(tuple(restated(part, quantities) for part in row.to_bounded_expression()))
    (objective,) = m.component_data_objects(pyo.Objective)
    objective.set_value(restated(objective.expr, costs))
    return m


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("costs", "quantities"), [(1e6, 1), (1e-6, 1), (1, 1e6), (1, 1e-6)])
@pytest.mark.parametrize("name", ["newsvendor", "manpower-10", "power-plant-stated"])
def test_case_studies_in_other_units(name, costs, quantities, method):
    problem, rel_tol = BANK[name], 1e-4
    m = in_other_units(problem.build(), costs, quantities)
    report = solve(m, method=method, rel_tol=rel_tol)
    assert -1e-7 <= problem.loss(report.decision / quantities) / problem.rp <= rel_tol
    assert report.objective.mean / costs == pytest.approx(problem.rp, rel=3 * rel_tol)


def shortage(law):
    """Stock costs 1 and a unit short costs 4, so the best stock is the upper quartile."""
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(mutable=True)
    m.stock = pyo.Var()
    m.short = pyo.Var(domain=pyo.NonNegativeReals)
    m.meet = pyo.Constraint(expr=m.stock + m.short >= m.demand)
    m.cost = pyo.Objective(expr=m.stock + 4 * m.short)
    smc.first_stage(m.stock)
    smc.random_param(m.demand, law)
    return m


@pytest.mark.parametrize("mean", [0.0, 1e-14, 1e-7])
def test_series_leaves_a_start_that_is_almost_zero(mean):
    report = solve(shortage(smc.Discrete([mean - 1, mean + 1])), method="series")
    assert report.objective.mean == pytest.approx(1, rel=1e-3)


@pytest.mark.parametrize("method", [*METHODS, "extensive"])
@pytest.mark.parametrize("limit", [1e9, 1e15])
def test_needless_limits_do_not_set_the_units(limit, method):
    m = shortage(smc.Discrete([1e-3, 3e-3]))
    m.limits = pyo.ConstraintList()
    for amount in (m.stock, m.short, m.stock + m.short):
        m.limits.add(amount <= limit)
    assert solve(m, method=method).objective.mean == pytest.approx(3e-3, rel=1e-3)


@pytest.mark.parametrize("method", [*METHODS, "extensive"])
def test_rounding_dust_does_not_set_the_units(method):
    m, dust = shortage(smc.Discrete([1e3, 3e3])), 0.1 + 0.2 - 0.3
    m.limits = pyo.ConstraintList()
    for amount in (m.stock, m.short, m.stock + dust * m.short):
        m.limits.add(amount >= dust)
    assert solve(m, method=method).objective.mean == pytest.approx(3e3, rel=1e-3)


@pytest.mark.parametrize("method", [*METHODS, "extensive"])
@pytest.mark.parametrize("penalty", [1e9, 1e12])
def test_a_prohibitive_penalty_does_not_set_the_units(penalty, method):
    m = shortage(smc.Discrete([1, 3]))
    m.rescue = pyo.Var(domain=pyo.NonNegativeReals)
    m.meet.set_value(m.stock + m.short + m.rescue >= m.demand)
    m.cost.set_value(m.cost.expr + penalty * m.rescue)
    assert solve(m, method=method).objective.mean == pytest.approx(3, rel=1e-3)


@pytest.mark.parametrize("method", METHODS)
def test_a_large_random_constant_changes_nothing_under_abs_tol(method):
    m = shortage(stats.uniform(0, 4))
    m.cost.set_value(m.cost.expr + (1e10 + m.demand))
    report = solve(m, method=method, abs_tol=1e-3)
    # The cost is x + (4 - x)^2 / 2 beside the constant, whose mean is 1e10 + 2.
    assert (report.decision["stock"] - 3) ** 2 / 2 <= 1e-3
    assert report.objective.mean - 1e10 == pytest.approx(5.5, abs=3e-3)


@pytest.mark.parametrize("method", METHODS)
def test_a_small_spread_around_a_large_mean(method):
    report = solve(shortage(stats.uniform(1e6, 4)), method=method, abs_tol=1e-3)
    assert (report.decision["stock"] - 1e6 - 3) ** 2 / 2 <= 1e-3
