"""Every problem in the bank, under every method that applies."""

import pyomo.environ as pyo
import pytest

from bank import BANK, CONTINUOUS, FINITE

CASE_STUDIES = {f"manpower-{eta}": 2e-5 for eta in (0, 1, 10, 20, 30)} | {
    "power-plant-stated": 1e-5
}


def solve(name, **options):
    results = pyo.SolverFactory("smc").solve(BANK[name].build(), **options)
    assert pyo.check_optimal_termination(results), results.smc
    return results.smc


def assert_within_tolerance(name, report, rel_tol):
    problem = BANK[name]
    tolerance = rel_tol * abs(problem.rp)
    # A loss below zero would mean a broken first-stage constraint.
    assert -1e-7 * abs(problem.rp) <= problem.loss(report.decision) <= tolerance
    assert report.objective.mean == pytest.approx(problem.rp, abs=3 * tolerance)


@pytest.mark.parametrize("name", BANK)
def test_the_independent_value_reproduces_the_reference_optimum(name):
    problem = BANK[name]
    assert problem.true_value(problem.optimum) == pytest.approx(problem.rp, rel=1e-6)


@pytest.mark.parametrize("name", [name for name in BANK if BANK[name].ev is not None])
def test_an_ordinary_solver_finds_the_mean_value_optimum(name):
    problem = BANK[name]
    m = problem.build()
    pyo.SolverFactory("highs").solve(m)
    (objective,) = m.component_data_objects(pyo.Objective)
    assert pyo.value(objective) == pytest.approx(problem.ev, rel=1e-7)
    if problem.eev is not None:
        plan = {var.name: var.value for var in m.component_data_objects(pyo.Var)}
        assert problem.true_value(plan) == pytest.approx(problem.eev, rel=1e-6)


@pytest.mark.parametrize("method", ["auto", "lshaped", "extensive"])
@pytest.mark.parametrize("name", FINITE)
def test_finite_problems_are_solved_exactly(name, method):
    problem, report = BANK[name], solve(name, method=method, exact=True)
    assert report.exact
    assert report.objective.half_width == 0
    assert report.objective.mean == pytest.approx(problem.rp, rel=1e-6)
    assert problem.true_value(report.decision) == pytest.approx(problem.rp, rel=1e-6)


@pytest.mark.parametrize("method", ["series", "lshaped"])
@pytest.mark.parametrize(("name", "rel_tol"), CASE_STUDIES.items())
def test_case_studies_reach_a_tight_tolerance(name, rel_tol, method):
    report = solve(name, method=method, rel_tol=rel_tol)
    assert report.method == method
    assert_within_tolerance(name, report, rel_tol)


@pytest.mark.parametrize(
    ("name", "method"),
    [
        *((name, "series") for name in BANK if name not in CASE_STUDIES),
        *((name, "lshaped") for name in CONTINUOUS if name not in CASE_STUDIES),
        *((name, "extensive") for name in CONTINUOUS),
    ],
)
def test_the_default_tolerance_is_met(name, method):
    assert_within_tolerance(name, solve(name, method=method), 1e-3)


@pytest.mark.parametrize("name", BANK)
def test_quasigradient_needs_no_tuning(name):
    assert_within_tolerance(name, solve(name, method="quasigradient", rel_tol=3e-3), 3e-3)
