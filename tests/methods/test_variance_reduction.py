"""Importance sampling and the control variate: no bias, less variance, and clear refusals."""

import pickle
from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import stats

import pyomo_smc as smc
import variance_reduction
from bank import BANK
from pyomo_smc.errors import OptionError
from pyomo_smc.modeling.compiler.compiled import compile_model
from pyomo_smc.options.declarations import Options
from pyomo_smc.recourse.variance_reduction.importance import pick
from pyomo_smc.run.monitor import Monitor
from pyomo_smc.run.problem import Problem, prepare
from pyomo_smc.run.reducer import Reducer
from pyomo_smc.run.running import running
from pyomo_smc.runtime.clock import Clock

TECHNIQUES = ("additive", "piecewise", "control")
each_technique = pytest.mark.parametrize("technique", TECHNIQUES)


def at_optimum(name):
    m = BANK[name].build()
    for variable, value in BANK[name].optimum.items():
        m.find_component(variable).set_value(value, skip_validation=True)
    return m


def solve(m, **options):
    return pyo.SolverFactory("smc").solve(m, **options).smc


def crops():
    """A random coefficient, bound and right-hand side, each with its own kind of slope."""
    m = pyo.ConcreteModel()
    m.harvest, m.demand, m.cheap = (pyo.Param(mutable=True, initialize=1) for _ in range(3))
    m.area = pyo.Var(bounds=(0, 10), initialize=3)
    m.near, m.far = pyo.Var(bounds=(0, m.cheap)), pyo.Var(bounds=(0, None))
    m.feed = pyo.Constraint(expr=m.harvest * m.area + m.near + m.far >= m.demand)
    m.cost = pyo.Objective(expr=m.area + 2 * m.near + 5 * m.far)
    smc.first_stage(m.area)
    smc.random_param(m.harvest, smc.Discrete([1, 2], [0.3, 0.7]))
    smc.random_param(m.demand, smc.Discrete([2, 7.2, 20], [0.59, 0.4, 0.01]))
    smc.random_param(m.cheap, smc.Discrete([0.5, 2], [0.4, 0.6]))
    return m


def crops_cost(area):
    short = np.maximum(np.array([2, 7.2, 20])[:, None] - area * np.array([1, 2]), 0)[..., None]
    costs = 2 * short + 3 * np.maximum(short - [0.5, 2], 0)
    return area + np.array([0.59, 0.4, 0.01]) @ (costs @ [0.4, 0.6]) @ [0.3, 0.7]


@pytest.mark.parametrize("count", [1, 3])
@pytest.mark.parametrize(
    "heights",
    [[0, 0, 0, 0, 0, 0], [3, -2, 0, 0, -7, 40], [-1, -2, -3, -4, -5, -6]],
    ids=["zero", "both signs", "negative"],
)
def test_each_draw_keeps_its_weight_on_average(heights, count):
    weights, rows = np.array([1, 0.5, 2, 1, 0.3, 0.05]), 40_000
    uniforms = np.random.default_rng(0).random((rows, count))
    picks, shares = pick(np.tile(heights, (rows, 1)) * 1.0, np.tile(weights, (rows, 1)), uniforms)
    assert shares.min() >= 0
    assert shares.sum(axis=1) == pytest.approx(weights.sum())
    given = np.stack([np.sum(shares * (picks == draw), axis=1) for draw in range(6)])
    assert np.all(abs(given.mean(axis=1) - weights) <= 4 * stats.sem(given, axis=1) + 1e-9)


@each_technique
@pytest.mark.parametrize("sampler", ["sobol", "lhs", "antithetic", "mc"])
def test_a_profit_that_changes_sign_is_estimated_without_bias(technique, sampler):
    m = BANK["newsvendor"].build()
    smc.random_param(m.demand, stats.uniform(-100, 300))
    m.order.value = 50
    options = {"samples": 5000, "sampler": sampler, "confidence": 0.999}
    estimate = smc.evaluate(m, variance_reduction=technique, **options).objective
    # Half of the time 50 are sold, and otherwise -25 on average.
    assert estimate.low <= 5 * 12.5 - 2 * 50 <= estimate.high


@each_technique
def test_a_cost_that_is_always_zero_stays_zero(technique):
    m = crops()
    m.area.value = 10
    smc.random_param(m.demand, smc.Discrete([2, 7]))
    estimate = smc.evaluate(m, variance_reduction=technique, samples=512).objective
    assert estimate.mean == pytest.approx(10)


@each_technique
def test_the_interval_narrows_around_the_truth(technique):
    m, options = at_optimum("machines"), {"samples": 8192, "sampler": "mc", "confidence": 0.99}
    estimate = smc.evaluate(m, variance_reduction=technique, **options).objective
    assert estimate.low <= BANK["machines"].rp <= estimate.high
    assert estimate.half_width < 0.7 * smc.evaluate(m, **options).objective.half_width


@each_technique
def test_values_and_cuts_are_unbiased_away_from_the_fitting_point(technique):
    compiled = compile_model(crops())
    design, units = prepare(compiled.program, compiled.distribution)
    fitted, other = (units.scaled(np.array([area]), 1) for area in (1.5, 3.0))
    options = Options().changed(sampler="mc", variance_reduction=technique, threads=1)
    with running(Problem(design, units), options, fitted, Clock(), Monitor()) as run:
        reducer = Reducer(run)
        samples = [pickle.loads(pickle.dumps(reducer.sample(fitted, 256))) for _ in range(150)]
        outcomes = list(run.oracle.outcomes(other, samples, groups=4))
        nearby = run.oracle.outcome(1.001 * other, samples[0], groups=4)
    values = [units.objective(outcome.value) for outcome in outcomes]
    slopes = [units.amount(outcome.gradient @ other) / 3 for outcome in outcomes]
    assert abs(np.mean(values) - crops_cost(3)) <= 4 * stats.sem(values)
    assert abs(np.mean(slopes) - (crops_cost(3.01) - crops_cost(3)) / 0.01) <= 4 * stats.sem(slopes)
    assert nearby.value - outcomes[0].value == pytest.approx(outcomes[0].gradient @ other / 1000)


def test_a_complete_pool_leaves_only_the_noise_of_the_cheap_draws():
    options = {"samples": 1 << 16, "sampler": "mc"}
    plain, controlled = (
        smc.evaluate(crops(), variance_reduction=technique, **options).objective
        for technique in (None, "control")
    )
    assert controlled.half_width < 0.55 * plain.half_width


@each_technique
def test_quantiles_and_records_describe_the_true_law(technique):
    m = BANK["newsvendor"].build()
    m.order.value = 105
    found = smc.evaluate(m, record=[m.demand], samples=1024, variance_reduction=technique)
    assert found.quantile(0.1) == pytest.approx(5 * stats.norm(100, 20).ppf(0.1) - 210, abs=6)
    table = found.scenarios
    assert np.allclose(table["objective"], 5 * np.minimum(table["demand"], 105) - 210)


@pytest.mark.parametrize(
    ("technique", "name"),
    [*product(TECHNIQUES, ["aircraft", "electricity-incomplete"]), ("additive", "outage")],
)
def test_lshaped_reaches_the_known_optimum(technique, name):
    problem = BANK[name]
    report = solve(problem.build(), variance_reduction=technique)
    assert (report.method, report.exact, report.converged) == ("lshaped", False, True)
    assert problem.true_value(report.decision) == pytest.approx(problem.rp, rel=1e-3)
    assert report.objective.mean == pytest.approx(problem.rp, rel=2e-3)


@each_technique
def test_threads_do_not_change_the_result(technique):
    options = {"samples": 20_000, "variance_reduction": technique}
    one, two = (smc.evaluate(crops(), threads=n, **options).objective for n in (1, 2))
    assert one == two


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"method": "series"}, "not to 'series'"),
        ({"step": 1}, "not to 'series'"),
        ({"exact": True}, "draws none"),
        ({"risk": smc.CVaR(0.9)}, "tail"),
    ],
)
def test_options_that_do_not_go_with_it_are_refused(options, reason):
    with pytest.raises(OptionError, match=reason):
        solve(crops(), variance_reduction="control", **options)


def test_models_without_the_approximation_are_refused():
    joint, priced, whole = crops(), crops(), crops()
    smc.random_param([joint.harvest, joint.demand], smc.Scenarios([[1, 2], [2, 7]]))
    priced.cost.expr += priced.cheap * priced.far
    whole.far.domain = pyo.NonNegativeIntegers
    with pytest.raises(smc.ModelError, match="drawn jointly"):
        smc.evaluate(joint, variance_reduction="additive")
    with pytest.raises(smc.ModelError, match="cost of 'far'"):
        solve(priced, variance_reduction="piecewise")
    with pytest.raises(smc.ModelError, match="'far' integer"):
        smc.evaluate(whole, variance_reduction="control")
    with pytest.raises(smc.ModelError, match="'far' is integer"):
        solve(whole, variance_reduction="additive")


def test_the_study_runs_in_its_quick_mode(capsys):
    variance_reduction.main(["--quick"])
    assert "| CAP | control |" in capsys.readouterr().out
