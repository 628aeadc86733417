"""Every chance problem with a known answer: each claim of the report is held against the truth."""

import pyomo.environ as pyo
import pytest

import pyomo_smc as smc
from problems import chances

# Few draws reach these tolerances, and at 95% one of so many claims would be false.
CONFIDENCE, REL_TOL, PORTFOLIO_TOL, DRAWS = 0.999, 0.05, 1.0, 4096
# How well the optima and the true probabilities are themselves known.
DIGITS = 1e-4


def solved(model, **options):
    return pyo.SolverFactory("smc").solve(model, threads=1, **options)


@pytest.mark.parametrize("problem", chances.SAMPLED, ids=lambda problem: problem.name)
def test_a_sampled_plan_attains_its_probability_within_its_gap(problem):
    tolerance = {"abs_tol": PORTFOLIO_TOL} if problem.maximise else {"rel_tol": REL_TOL}
    results = solved(problem.build(), confidence=CONFIDENCE, samples=DRAWS, **tolerance)
    report, slack = results.smc, DIGITS * abs(problem.rp)
    assert results.solver.termination_condition == "optimal"
    [chance], attained = report.chances, problem.true_probability(report.decision)
    assert chance.low >= problem.probability
    assert attained >= problem.probability
    assert chance.low - DIGITS <= attained <= chance.high + DIGITS
    assert -slack <= problem.loss(report.decision) <= report.gap + slack
    assert report.gap <= report.tolerance
    value = problem.true_value(report.decision)
    assert report.objective.low - slack <= value <= report.objective.high + slack


@pytest.mark.parametrize("problem", chances.FINITE, ids=lambda problem: problem.name)
def test_a_finite_law_is_solved_exactly(problem):
    model = problem.build()
    results = solved(model, rel_tol=1e-7)
    report = results.smc
    assert results.solver.termination_condition == "optimal"
    assert report.exact
    assert report.objective.mean == pytest.approx(problem.rp, abs=1e-3)
    assert problem.true_value(report.decision) == pytest.approx(problem.rp, abs=1e-3)
    attained = problem.true_probability(report.decision)
    assert attained >= problem.probability - 1e-12
    for figures in report, smc.evaluate(model):
        assert figures.chances[0].mean == pytest.approx(attained)
        assert figures.chances[0].half_width == 0


def test_a_plan_for_200_scenarios_falls_short_under_the_law_behind_them():
    plan = solved(chances.transport(finite=True).build()).smc.decision
    model = chances.transport().build()
    for var in model.x.values():
        var.value = plan[var.name]
    assert smc.evaluate(model, samples=2**16).chances[0].mean == pytest.approx(0.853, abs=0.005)


def test_a_free_shortage_does_not_excuse_a_draw_that_can_be_served():
    model = chances.regions_model(shortage=0)
    model.x.set_values({0: 170, 1: 170})
    evaluation = smc.evaluate(model, samples=2**16)
    running = evaluation.objective.mean - 22 * 170
    assert running == pytest.approx(chances.REGIONS_RUNNING_COST, abs=0.5)
    assert evaluation.chances[0].mean == pytest.approx(chances.REGIONS_SERVED, abs=1e-3)
