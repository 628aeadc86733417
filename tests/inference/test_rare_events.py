"""The certificate holds when a rare, costly event decides the optimum."""

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import stats

import pyomo_smc as smc
from coverage_study import measure
from problems.disasters import DISASTERS, FIXED, regions
from problems.reference import normal_excess


def solve(m, **options):
    return pyo.SolverFactory("smc").solve(m, **{"threads": 1, **options}).smc


@pytest.mark.parametrize("name", [name for name in DISASTERS if name != "simulated-atom"])
def test_the_event_moves_the_plan_and_is_in_the_claims(name):
    cell = measure(name, "auto", seeds=3)
    assert cell.gaps == cell.optimal == 3
    assert cell.intervals >= 2


def test_an_event_that_only_a_simulators_interval_meets_voids_the_gap():
    cell = measure("simulated-atom", "auto", seeds=4)
    assert cell.gaps == cell.optimal == 4


@pytest.mark.parametrize(
    "options",
    [
        {"sampler": "mc"},
        {"sampler": "antithetic"},
        {"sampler": "lhs"},
        {"method": "extensive"},
        {"variance_reduction": "additive"},
    ],
    ids=str,
)
def test_a_joint_tail_is_found_under_other_options(options):
    problem = regions("small", 6, np.array([3e4]))
    report = solve(problem.build(), **options)
    assert report.converged
    assert problem.true_value(report.decision) - problem.rp <= report.gap


def test_a_joint_tail_is_found_with_integer_recourse():
    problem = regions("small", 4, np.array([1e5]))
    m = problem.build()
    m.short.domain = pyo.NonNegativeIntegers
    m.capacity[0].value = 480
    estimate = smc.evaluate(m, samples=2048).objective
    # A whole number's mean is the sum of its chances to exceed 0, 1, 2 and so on.
    exact = FIXED + 480 + 1e5 * stats.norm(400, 20).sf(480 + np.arange(200)).sum()
    assert estimate.low <= exact <= estimate.high
    assert estimate.low > FIXED + 480


def test_an_evaluation_counts_a_tail_of_one_in_a_million():
    m, deviation = DISASTERS["joint-tail"].build(), 10 * 40**0.5
    m.capacity.value = capacity = 4000 + 4.75 * deviation
    estimate = smc.evaluate(m, samples=8192).objective
    shortage = 3e4 * normal_excess(4000, deviation, capacity)
    assert estimate.mean - FIXED - capacity == pytest.approx(shortage, rel=0.2)


def test_aimed_samples_give_the_same_bits_on_any_number_of_threads():
    one, two = (solve(DISASTERS["one-tail"].build(), threads=count) for count in (1, 2))
    assert one.decision.equals(two.decision)
    assert (one.objective.mean, one.gap) == (two.objective.mean, two.gap)


@pytest.mark.parametrize("sampler", ["mc", "antithetic", "lhs", "sobol"])
def test_no_bias_adds_up_over_blocks(sampler):
    problem = DISASTERS["many-blocks"]
    m = problem.build()
    m.stock[:].value = 65
    estimate = smc.evaluate(m, samples=8192, sampler=sampler, confidence=0.99).objective
    assert estimate.low <= problem.rp <= estimate.high


def test_a_glance_that_misses_the_event_claims_no_small_gap():
    problem = DISASTERS["joint-tail"]
    report = solve(problem.build(), max_samples=300)
    assert problem.true_value(report.decision) - problem.rp <= report.gap < np.inf
