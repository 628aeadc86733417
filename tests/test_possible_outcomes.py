"""Cuts and verdicts rest on what the laws can produce: no more, and no less."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import optimize, stats

import pyomo_smc as smc
from failing_models import METHODS, model, must_serve, solve

U, LOGNORMAL = stats.uniform, stats.lognorm(0.3)


def joint(law, weights, constant=0.0, clip=None):
    m = must_serve(
        *[U()] * len(weights),
        need=lambda d: constant + sum(w * d[i] for i, w in enumerate(weights)),
    )
    smc.random_param(m.d, law, clip=clip)
    return m


def needs(m, capacity):
    assert solve(m, threads=1, rel_tol=0.02).converged
    assert m.x.value == pytest.approx(capacity, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_correlated_laws_are_covered_to_the_worst_corner_of_their_box(seed):
    rng = np.random.default_rng(seed)
    weights, correlation = rng.normal(size=3), np.corrcoef(rng.normal(size=(3, 5)))
    if seed % 2:
        m = joint(stats.multivariate_normal(np.full(3, 2.0), correlation), weights, 20, (1, 4))
        ends = [(1, 4)] * 3
    else:
        laws = [stats.beta(2, 9) if w > 0 else LOGNORMAL for w in weights]
        m, ends = joint(smc.Correlated(laws, correlation), weights, 20), [(0, 1)] * 3
    needs(m, 20 + max(weights @ corner for corner in itertools.product(*ends)))


@pytest.mark.parametrize(
    ("law", "correlation", "weights", "capacity"),
    [
        (U(), 1, (2, -1), 11),
        (U(), -1, (2, 1), 12),
        (LOGNORMAL, 1, (-1, -1), 10),
        (LOGNORMAL, -1, (-1, -1), 8),
        (stats.norm(), -1, (1, 1), 10),
    ],
)
def test_a_singular_correlation_rules_corners_out(law, correlation, weights, capacity):
    needs(joint(smc.Correlated(law, correlation), weights, 10), capacity)


def test_an_endless_correlated_tail_is_blamed_on_its_own_entry():
    report = solve(joint(smc.Correlated(LOGNORMAL, 0.9), (-5, 1), 10), threads=1)
    assert report.termination == "infeasible"
    assert "'d[1]' has no upper limit" in report.message


def test_a_formula_that_levels_off_is_not_endless_and_one_with_a_pole_is():
    needs(must_serve(stats.norm(0, 0.2), need=lambda d: 5 - pyo.exp(d[0])), 5)
    report = solve(must_serve(LOGNORMAL, need=lambda d: 1 / d[0]), threads=1)
    assert report.termination == "infeasible"
    assert "as near to 0" in report.message


@pytest.mark.parametrize(("sign", "capacity"), [(1, 30), (-1, 9)])
def test_empty_bins_at_either_end_are_not_covered(sign, capacity):
    law = stats.rv_histogram(([0, 0, 3, 0, 7, 0], [-99, 0, 1, 2, 7, 20, 99]), density=False)
    needs(joint(law(), [sign], 10), capacity)


@pytest.mark.parametrize("seed", range(4))
def test_random_recourse_coefficients_agree_with_an_extensive_form_over_the_corners(seed):
    rng = np.random.default_rng(seed)
    low, width, most = rng.uniform(0.5, 1, 2), rng.uniform(0.5, 2, 2), rng.uniform(1, 3)
    m = model(U(low[0], width[0]), stats.beta(3, 3, low[1], width[1]))
    m.z = pyo.Var(bounds=(0, most))
    m.done = pyo.Constraint(expr=m.y + m.d[0] * m.z >= 10)
    m.time = pyo.Constraint(expr=m.d[1] * m.y + 0.1 * m.z <= m.x)
    m.cost = pyo.Objective(expr=m.x)
    rows = np.zeros((8, 9))
    for k, (a, b) in enumerate(itertools.product(*zip(low, low + width, strict=True))):
        rows[2 * k : 2 * k + 2, 2 * k + 1 : 2 * k + 3] = [[-1, -a], [b, 0.1]]
    rows[1::2, 0] = -1
    bounds = [(0, None)] + [(0, None), (0, most)] * 4
    needs(m, optimize.linprog(np.eye(9)[0], rows, [-10, 0] * 4, bounds=bounds).fun)


BETWEEN_1_AND_2 = (
    U(1, 1),
    stats.beta(9, 9, 1, 1),
    stats.triang(0.3, 1, 1),
    stats.rv_histogram(([0, 1, 0, 5, 0], [-9, 1, 1.2, 1.7, 2, 9]), density=False)(),
    stats.truncnorm(-5, 5, 1.5, 0.1),
)


@pytest.mark.parametrize("seed", range(48))
def test_generated_models_agree_with_an_extensive_form_over_the_corners(seed):
    """d[0] and d[1] move every row either way. d[2] and d[3] each scale one term, of y or of x."""
    rng = np.random.default_rng(seed)
    W, T = rng.uniform(-1, 1, (3, 2)), rng.uniform(-0.3, 1, (3, 2))
    needs_of, prices = rng.uniform(-2, 3, (3, 2)), rng.uniform(1, 2, 2)

    def rows(x, y, d):
        for i in range(3):
            by_y = W[i, 0] * y[0] * (d[2] if i == 0 else 1) + W[i, 1] * y[1]
            by_x = T[i, 0] * x[0] * (d[3] if i == 1 else 1) + T[i, 1] * x[1]
            yield by_x + by_y - needs_of[i, 0] * d[0] - needs_of[i, 1] * d[1]

    m = pyo.ConcreteModel()
    m.d = pyo.Param(range(4), mutable=True, initialize=1.5)
    m.x, m.y = pyo.Var(range(2), bounds=(0, 8)), pyo.Var(range(2), bounds=(0, 5))
    m.rows = pyo.ConstraintList()
    for row in rows(m.x, m.y, m.d):
        m.rows.add(row >= 0)
    m.cost = pyo.Objective(expr=prices[0] * m.x[0] + prices[1] * m.x[1])
    smc.first_stage(m.x)
    laws = [BETWEEN_1_AND_2[k] for k in rng.integers(len(BETWEEN_1_AND_2), size=4)]
    smc.random_param(m.d, smc.Correlated(laws, 0.9) if seed % 2 else laws)
    report = solve(m, threads=1, method=METHODS[seed % 3], abs_tol=1e-4)

    # Each row is evaluated at the unit vectors and, last, at the origin.
    unit = np.eye(34, 35)
    corners = enumerate(itertools.product((1, 2), repeat=4))
    form = np.array([row for k, d in corners for row in rows(unit, unit[2 * k + 2 :], d)])
    truth = optimize.linprog(
        prices @ unit[:2, :-1],
        form[:, -1:] - form[:, :-1],
        form[:, -1],
        bounds=[(0, 8)] * 2 + [(0, 5)] * 32,
    )
    assert report.termination == ("optimal" if truth.success else "infeasible")
    if truth.success:
        assert report.objective.mean == pytest.approx(truth.fun, abs=2e-4)


def ore(law, most=None):
    m = model(law)
    m.y.setub(most)
    m.need = pyo.Constraint(expr=m.x + m.d[0] * m.y >= 10)
    m.cost = pyo.Objective(expr=3 * m.x + m.y)
    return m


@pytest.mark.parametrize(
    ("law", "most", "contract"),
    [
        (stats.lognorm(0.1), None, 0),
        (stats.beta(20, 5), None, 0),
        (stats.lognorm(0.1), 50, 10),
        (smc.Discrete([0, 1], [1e-6, 1 - 1e-6]), None, 10),
        (U(0, 2), None, 10),
    ],
)
def test_a_yield_counts_as_zero_only_where_that_is_the_truth(law, most, contract):
    needs(ore(law, most), contract)


def jobs(law, spare):
    m = model(law)
    m.hours = pyo.Var(bounds=(0, 50))
    smc.first_stage(m.hours)
    m.overtime = pyo.Var(bounds=(0, spare))
    m.done = pyo.Constraint(expr=m.x + m.y >= 10)
    m.time = pyo.Constraint(expr=m.d[0] * m.y <= m.hours + m.overtime)
    m.cost = pyo.Objective(expr=30 * m.x + m.hours + 2 * m.overtime)
    return m


@pytest.mark.parametrize("law", [LOGNORMAL, stats.poisson(2)])
def test_an_endless_coefficient_rules_its_var_out_unless_another_can_keep_up(law):
    needs(jobs(law, 5), 10)
    needs(jobs(law, None), 0)
    m = jobs(law, 5)
    m.x.setub(9)
    report = solve(m, threads=1)
    assert report.termination == "infeasible"
    assert "'d[0]' has no upper limit" in report.message


@pytest.mark.parametrize("chances", [(0.5, 0.5), (0.9, 0.1), (0.1, 0.9)])
def test_the_message_names_the_end_at_fault(chances):
    for sign, words in ((1, "high, up to 9"), (-1, "low, down to 4")):
        m = must_serve(smc.Discrete([4, 9], chances), most=1, need=lambda d, s=sign: 10 + s * d[0])
        assert words in solve(m, threads=1).message


@pytest.mark.parametrize("name", ["normal", "lognormal", "exponential", "poisson"])
def test_a_simulator_with_no_worst_case_is_stopped(name):
    m = must_serve(smc.Simulator(lambda rng, n: getattr(rng, name)(5, size=n)))
    report = solve(m, threads=1)
    assert report.termination == "maxEvaluations"
    assert all(word in report.message for word in ("Simulator", "'serve'", "shortfall", "clip="))


def test_a_simulated_yield_that_keeps_falling_is_stopped_and_one_with_a_floor_is_not():
    def plant(draw):
        return must_serve(smc.Simulator(draw), need=lambda d: 5, rate=lambda d: d[0])

    for draw in (lambda rng, n: rng.lognormal(0, 0.5, n), lambda rng, n: rng.gamma(4, size=n)):
        assert "Ever more extreme draws" in solve(plant(draw), threads=1).message
    m = plant(lambda rng, n: rng.uniform(0.5, 1, n))
    assert solve(m, threads=1).converged
    assert m.x.value == pytest.approx(10, rel=1e-3)


def test_a_simulator_with_a_worst_case_is_covered():
    needs(must_serve(smc.Simulator(lambda rng, n: rng.binomial(8, 0.5, n))), 8)
    needs(joint(smc.Simulator(lambda rng, n: rng.normal(5, 1, n)), [1], clip=(0, 8)), 8)


class Careless(stats.rv_continuous):
    """A normal far from the origin, which the generic quadrature overlooks."""

    def _pdf(self, x):
        return stats.norm.pdf(x, 5e4)

    def _cdf(self, x):
        return stats.norm.cdf(x, 5e4)

    def _ppf(self, q):
        return stats.norm.ppf(q, 5e4)


@pytest.mark.parametrize(
    ("law", "clip", "mean"),
    [
        (stats.truncate(stats.Normal(mu=2e5, sigma=100), lb=0), None, 2e5),
        (Careless()(), None, 5e4),
        (stats.rv_histogram(([1, 0, 2], [0, 1, 8, 10]), density=False)(), (0, 9), 6.0),
    ],
)
def test_a_mean_found_by_quadrature_is_checked(law, clip, mean):
    m = model()
    m.demand = pyo.Param(mutable=True)
    m.short = pyo.Constraint(expr=m.x + m.y >= m.demand)
    m.cost = pyo.Objective(expr=2 * m.x + m.y)
    smc.random_param(m.demand, law, clip=clip)
    solve(m, threads=1, rel_tol=0.02)
    assert m.demand.value == pytest.approx(mean, rel=1e-7)
