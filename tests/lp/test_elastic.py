"""Phase one, on systems whose least violation can be worked out by hand."""

import numpy as np
import pytest
from scipy import sparse

from pyomo_smc.lp.elastic import elastic_form, least_violation
from pyomo_smc.lp.highs.checked import Highs
from pyomo_smc.lp.linear_program import LinearProgram
from pyomo_smc.lp.status import INFEASIBLE, OPTIMAL
from pyomo_smc.runtime.clock import Clock

INF = np.inf


def limits_on_x(*limits, integer=False):
    """One column in [0, 10], with a cost and a square, and a row for each pair of limits on it."""
    one, (lower, upper) = np.ones(1), np.array(limits, dtype=float).T
    matrix = sparse.csr_array(np.ones((len(limits), 1)))
    whole = np.array([integer])
    return LinearProgram(7 * one, 0 * one, 10 * one, whole, matrix, lower, upper, curvature=one)


def optimum(lp):
    highs = Highs(lp, Clock())
    assert highs.solve() == OPTIMAL
    return pytest.approx(highs.value)


def test_the_sum_of_violations_is_least_at_the_median():
    assert optimum(elastic_form(limits_on_x((1, 1), (2, 2), (6, 6)))) == 1 + 0 + 4


def test_only_finite_limits_get_a_slack():
    lp = elastic_form(limits_on_x((-INF, 1), (2, 3), (-INF, INF)))
    assert lp.matrix.toarray().tolist() == [[1, 0, -1, 0], [1, 1, 0, -1], [1, 0, 0, 0]]


def test_rows_that_are_not_soft_must_hold():
    lp = limits_on_x((1, 1), (2, 2), (6, 6))
    assert optimum(elastic_form(lp, np.array([0, 1]))) == 5 + 4
    assert Highs(elastic_form(lp, np.array([0])), Clock()).solve() == INFEASIBLE


def test_bounds_and_integers_are_kept():
    assert optimum(elastic_form(limits_on_x((12, INF)))) == 2
    assert optimum(elastic_form(limits_on_x((2.25, 2.25), integer=True))) == 0.25


def test_a_shared_slack_is_the_largest_violation_in_each_row_s_units():
    # x - 1 = (7 - x) / 2 at x = 3.
    lp, groups = limits_on_x((-INF, 1), (7, INF)), np.zeros(2, dtype=int)
    assert optimum(elastic_form(lp, groups=groups, units=np.array([1.0, 2.0]))) == 2


@pytest.mark.parametrize(("floor", "margin"), [(0.0, 0), (-1.0, -1), (-16.0, -3)])
def test_a_negative_floor_measures_the_room_to_spare(floor, margin):
    lp = limits_on_x((1, INF), (-INF, 7))
    assert optimum(elastic_form(lp, groups=np.zeros(2, dtype=int), floor=floor)) == margin


@pytest.mark.parametrize("idle", [0, 200])
def test_the_least_violation_blames_the_limits_in_conflict(idle):
    found = least_violation(limits_on_x((5, INF), (-INF, 2), *[(-1, 11)] * idle), Clock())
    assert found.total == pytest.approx(3)
    assert np.flatnonzero(found.involved).tolist() == [1, 2]
    assert (found.lower[1], found.upper[2]) == pytest.approx((1, -1))
