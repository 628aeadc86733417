"""A second-stage Var is of no use when its random coefficient vanishes, wherever that happens."""

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import stats

import pyomo_smc as smc
from failing_models import model, solve

U, NORMAL, LOGNORMAL = stats.uniform, stats.norm(0.9, 0.1), stats.lognorm(0.1)

VANISHING = {
    "normal": (lambda d: d[0], NORMAL),
    "narrow normal": (lambda d: d[0], stats.norm(0.9, 0.01)),
    "lognormal": (lambda d: d[0], LOGNORMAL),
    "uniform": (lambda d: d[0], U(0, 1)),
    "loss": (lambda d: 1 - d[0], stats.expon(0, 0.01)),
    "count": (lambda d: 1 - d[0] / 64, stats.poisson(2)),
    "product": (lambda d: d[0] * d[1], NORMAL, NORMAL),
    "mixed product": (lambda d: d[0] * (1 - d[1]), U(1, 1), stats.beta(2, 30)),
    "difference": (lambda d: d[0] - d[1], stats.lognorm(0.1, 1), stats.beta(9, 9)),
    "square": (lambda d: d[0] ** 2, NORMAL),
    "exponential": (lambda d: pyo.exp(-d[0]), stats.norm(0, 0.1)),
    "inverse": (lambda d: 1 / d[0], LOGNORMAL),
}
BOUNDED_AWAY = {
    "uniform": (0.5, lambda d: d[0], U(0.5, 1)),
    "tiny": (1e-3, lambda d: d[0], U(1e-3, 1)),
    "shifted": (0.25, lambda d: d[0], stats.lognorm(0.1, 0.25)),
    "square": (0.5, lambda d: 0.5 + d[0] ** 2, U(0, 1)),
    "product": (0.125, lambda d: d[0] * d[1], U(0.5, 1), U(0.25, 1)),
}


def plant(efficiency, *laws, negated=False, contract=0):
    """Deliver 100 from a feed of at most x, or under a contract that costs 1,000 a unit."""
    m = model(*laws)
    m.contract = pyo.Var(bounds=(0, contract))
    smc.first_stage(m.contract)
    m.limit = pyo.Constraint(expr=m.y <= m.x)
    made = m.contract + efficiency(m.d) * m.y
    m.deliver = pyo.Constraint(expr=-made == -100 if negated else made >= 100)
    m.cost = pyo.Objective(expr=m.x + 1000 * m.contract)
    return m


def refused(m):
    report = solve(m, threads=1)
    assert report.termination == "infeasible"
    assert all(word in report.message for word in ("'deliver'", "'d[", "clip="))


@pytest.mark.parametrize("name", VANISHING)
def test_no_size_makes_up_for_a_coefficient_that_vanishes(name):
    refused(plant(*VANISHING[name]))
    m = plant(*VANISHING[name], negated=True, contract=None)
    assert solve(m, threads=1).objective.mean == pytest.approx(100 * 1000)


@pytest.mark.parametrize("name", BOUNDED_AWAY)
def test_a_coefficient_that_is_bounded_away_from_zero_is_covered_at_its_least(name):
    least, *case = BOUNDED_AWAY[name]
    assert solve(plant(*case), threads=1).objective.mean == pytest.approx(100 / least)


@pytest.mark.parametrize(
    "law",
    [
        NORMAL,
        smc.Correlated(NORMAL, 0.5),
        stats.multivariate_normal([0.9, 0.9], 0.01 * np.array([[1, -0.5], [-0.5, 1]])),
        smc.Autoregressive(0.9, 0.5, stats.norm(0, 0.05)),
    ],
)
@pytest.mark.parametrize("second", [lambda d: d[1], lambda d: d[0] + d[1] / 2])
def test_two_feeds_can_fail_together(law, second):
    m = plant(lambda d: d[0], U(), U())
    m.other = pyo.Var(bounds=(0, None))
    m.deliver.set_value(m.d[0] * m.y + second(m.d) * m.other >= 100)
    m.limit.set_value(m.y + m.other <= m.x)
    smc.random_param(m.d, law)
    refused(m)


def test_zero_within_the_range_stops_a_var_of_either_sign_unless_the_law_skips_it():
    def either_way(law):
        m = plant(lambda d: d[0], law)
        m.y.setlb(None)
        m.reverse = pyo.Constraint(expr=-m.y <= m.x)
        return m

    refused(either_way(U(-1, 4)))
    gap = stats.rv_histogram(([1, 0, 3], [-2, -0.5, 0.5, 2]), density=False)()
    assert solve(either_way(gap), threads=1).termination != "infeasible"


@pytest.mark.parametrize(("name", "contract"), [("narrow normal", 100), ("exponential", 0)])
def test_an_unlimited_feed_makes_up_for_any_positive_coefficient_and_no_other(name, contract):
    m = plant(*VANISHING[name], contract=None)
    m.limit.deactivate()
    assert solve(m, threads=1).objective.mean == pytest.approx(1000 * contract)


def test_the_other_entries_are_at_their_worst_while_the_coefficient_is_zero():
    m = plant(lambda d: d[0], NORMAL, stats.beta(2, 9, 0, 50), contract=None)
    m.deliver.set_value(m.contract + m.d[0] * m.y >= 100 + m.d[1])
    assert solve(m, threads=1, rel_tol=1e-7).objective.mean == pytest.approx(150 * 1000)
    smc.random_param(m.d[1], stats.expon())
    assert "'d[1]' has no upper limit" in solve(m, threads=1).message


def test_a_need_that_vanishes_with_the_coefficient_can_be_met():
    m = plant(lambda d: d[0], LOGNORMAL)
    m.deliver.set_value(m.d[0] * m.y >= 100 * m.d[0])
    assert solve(m, threads=1).objective.mean == pytest.approx(100)
