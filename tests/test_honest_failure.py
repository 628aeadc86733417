"""Infeasible, unbounded and only just feasible models, under each method."""

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import optimize, stats

import pyomo_smc as smc
from failing_models import METHODS, model, must_serve, newsvendor, solve

each_method = pytest.mark.parametrize("method", METHODS)
U = stats.uniform


def ends(m, termination, *words, **options):
    report = solve(m, **options)
    assert report.termination == termination
    assert [word for word in words if word not in report.message] == []
    assert (m.x.value, m.y.value, report.gap) == (None, None, np.inf)


@each_method
def test_an_infeasible_first_stage_names_the_conflict(method):
    m = newsvendor(U())
    m.least, m.most = pyo.Constraint(expr=m.x >= 5), pyo.Constraint(expr=m.x <= 4)
    ends(m, "infeasible", "'least'", "'most'", method=method)


@each_method
@pytest.mark.parametrize(
    ("law", "most", "words"),
    [
        (U(0, 10), 9.9999, ["up to 10", "bounds of 'x'"]),
        (smc.Discrete([1, 6], [1 - 1e-9, 1e-9]), 5, ["up to 6"]),
        (stats.norm(5, 1), None, ["no upper limit", "clip="]),
        (smc.Simulator(lambda rng, n: rng.uniform(0, 10, (n, 1))), 9, ["some draws"]),
    ],
)
def test_demand_that_cannot_always_be_served_is_named_with_its_cure(law, most, words, method):
    m = must_serve(law, most=most)
    ends(m, "infeasible", "'serve'", "'d[0]'", "shortfall", *words, method=method)


@each_method
def test_an_unbounded_first_stage_names_only_the_var_at_fault(method):
    m = model(U())
    m.idle = pyo.Var(bounds=(0, None))
    smc.first_stage(m.idle)
    m.stock = pyo.Constraint(expr=m.y <= m.x + m.d[0])
    m.cost = pyo.Objective(expr=m.x - 2 * m.y + m.idle)
    ends(m, "unbounded", "expected objective improves without limit along 'x'.", method=method)


@each_method
@pytest.mark.parametrize("price", [stats.norm(5, 1), U(-1e-6, 1)])
def test_a_price_that_is_rarely_negative_makes_the_second_stage_unbounded(price, method):
    m = model(price)
    m.floor = pyo.Constraint(expr=m.y >= m.x)
    m.cost = pyo.Objective(expr=m.x + m.d[0] * m.y)
    ends(m, "unbounded", "second stage", "'y'", "'d[0]'", "clip=", method=method)


@each_method
@pytest.mark.parametrize("stage", [1, 2])
@pytest.mark.parametrize("law", [U(0, 5.0001), smc.Discrete([1, 6])])
def test_a_model_with_no_feasible_decision_is_not_called_unbounded(law, stage, method):
    m = must_serve(law, most=5)
    m.windfall = pyo.Var(bounds=(0, None))
    m.cost.expr = m.x - m.windfall
    if stage == 1:
        smc.first_stage(m.windfall)
    ends(m, "infeasible", "'serve'", method=method)


def rarely_punished():
    """Each unit of x earns 1, and only a rare positive d makes it cost anything."""
    m = model(stats.norm(-2.5, 1))
    m.excess = pyo.Constraint(expr=m.y >= m.d[0] * m.x - 10)
    m.cost = pyo.Objective(expr=1000 * m.y - m.x)
    return m


def rarely_punished_cost(x):
    z = 2.5 + 10 / x
    return 1000 * x * (stats.norm.pdf(z) - z * stats.norm.sf(z)) - x


@each_method
def test_an_unbounded_mean_value_problem_is_not_the_verdict(method):
    m = rarely_punished()
    best = optimize.minimize_scalar(rarely_punished_cost, bounds=(1, 100), method="bounded").fun
    assert solve(m, method=method, rel_tol=0.02).converged
    assert rarely_punished_cost(m.x.value) == pytest.approx(best, rel=0.02)


@each_method
def test_an_unbounded_small_sample_is_not_the_verdict(method):
    m = rarely_punished()
    report = solve(m, method=method, samples=4)
    assert report.termination == "feasible"
    assert "over 4 draws is unbounded" in report.message
    assert rarely_punished_cost(m.x.value) < 0


@each_method
def test_an_infeasible_mean_value_problem_is_not_the_verdict(method):
    m = model(smc.Discrete([-1, 1]))
    m.y.setlb(None)
    m.balance = pyo.Constraint(expr=m.d[0] * m.y == 1 + m.x)
    m.cost = pyo.Objective(expr=m.x + 3)
    assert solve(m, method=method).objective.mean == pytest.approx(3)


def alternating(d):
    return sum((-1) ** i * d[i] for i in d)


WORST_CASES = {
    "thin beta tail": (lambda: must_serve(stats.beta(2, 30, scale=10)), 10),
    "rare atom": (lambda: must_serve(U(), smc.Discrete([0, 7], [1 - 1e-8, 1e-8])), 8),
    "one row, mixed signs": (lambda: must_serve(*[U()] * 12, need=alternating), 6),
    "random yield": (
        lambda: must_serve(
            stats.beta(9, 9, 0.5, 0.5), U(1, 2), need=lambda d: d[1], rate=lambda d: d[0]
        ),
        3 / 0.5,
    ),
}


@each_method
@pytest.mark.parametrize("case", WORST_CASES)
def test_a_bounded_law_is_covered_to_its_very_end(case, method):
    build, worst = WORST_CASES[case]
    m = build()
    assert solve(m, method=method).converged
    assert m.x.value == pytest.approx(worst, rel=1e-6)


@each_method
def test_a_table_is_covered_row_by_row_and_not_column_by_column(method):
    table = np.random.default_rng(1).random((300, 3))
    m = must_serve(U(), U(), U())
    smc.random_param(m.d, smc.Scenarios(table))
    assert solve(m, method=method, exact=False).converged
    assert m.x.value == pytest.approx(table.sum(axis=1).max())


@pytest.mark.parametrize("method", ["series", "lshaped"])
def test_a_simulator_gets_a_bound_on_what_its_draws_missed(method):
    m = must_serve(smc.Simulator(lambda rng, n: rng.uniform(0, 10, (n, 1))))
    report = solve(m, method=method)
    assert 0 < 1 - m.x.value / 10 <= report.infeasible_bound < 0.01
    assert "may have worse ones" in str(report)


def test_infeasible_draws_are_not_dropped_from_a_mean():
    m = must_serve(U(0, 10))
    m.x.value = 9
    evaluation = smc.evaluate(m, samples=4096)
    assert evaluation.objective.mean == np.inf
    assert evaluation.infeasible_fraction == pytest.approx(0.1, abs=0.01)
    assert evaluation.infeasible_bound >= 0.1


@each_method
def test_an_optimum_of_zero_points_to_abs_tol(method):
    # At x = 75 the cost is 75 + 4 * 25**2 / 200.
    m = newsvendor(U(0, 100), constant=-87.5)
    report = solve(m, method=method, max_samples=2_000_000)
    assert report.termination == "feasible"
    assert "Set abs_tol" in report.message
    assert solve(m, method=method, abs_tol=0.1).converged


def test_an_extensive_form_that_cannot_fit_is_refused():
    with pytest.raises(smc.ModelError, match="method='lshaped'"):
        solve(newsvendor(U()), method="extensive", samples=10**9)


def test_a_simulator_that_fails_midway_leaves_the_model_as_it_was():
    def draw(rng, n):
        if next(calls) > 6:
            raise OSError("the disk is gone")
        return rng.random((n, 1))

    calls = iter(range(10**6))
    m = newsvendor(smc.Simulator(draw))
    m.x.value, m.y.value = 7, 8
    with pytest.raises(smc.ModelError, match="the disk is gone"):
        solve(m)
    assert (m.x.value, m.y.value, m.d[0].value) == (7, 8, 1)
