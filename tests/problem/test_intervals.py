"""Interval arithmetic, against hand calculations and linear programs."""

import numpy as np
import pytest
from scipy.optimize import linprog

from pyomo_smc.problem.intervals import activities, extreme_terms, product

INF = np.inf


@pytest.mark.parametrize(
    ("left", "right", "expected"),
    [
        ((-2, 3), (-5, 4), [-15, 12]),
        ((-3, -2), (4, INF), [-INF, -8]),
        ((0, 2), (1, INF), [0, INF]),
        ((0, 0), (-INF, INF), [0, 0]),
        ((-2,), (1, 3), [-6, -2]),
    ],
)
def test_products(left, right, expected):
    left, right = (np.array(ends, dtype=float)[:, None] for ends in (left, right))
    assert product(left, right).ravel().tolist() == expected


def test_a_term_takes_the_bound_that_its_sign_selects_and_a_zero_takes_none():
    bounds = np.array([[1, 1, -INF], [4, INF, INF]])
    terms = extreme_terms(np.array([2.0, -3.0, 0.0]), bounds, bounds[::-1])
    assert terms.tolist() == [[2, -INF, 0], [8, -3, 0]]


def test_one_infinite_term_can_be_taken_out_of_a_sum_and_one_of_two_cannot():
    terms = np.array([[-INF, -2, 3, -INF, -INF], [1, 2, 4, 0, INF]])
    least, greatest = activities(np.array([0, 0, 0, 2, 2]), terms, 3)
    assert least.totals().tolist() == [-INF, 0, -INF]
    assert greatest.totals().tolist() == [7, 0, INF]
    assert least.others().tolist() == [1, -INF, -INF, -INF, -INF]
    assert greatest.others(np.array([1, 3, 4])).tolist() == [5, INF, 0]
    assert least.sizes().tolist() == [5, 0, 0]


@pytest.mark.parametrize("seed", range(5))
def test_an_implied_bound_is_the_optimum_of_a_linear_program(seed):
    rng = np.random.default_rng(seed)
    a, bounds = rng.normal(size=4), np.sort(rng.normal(size=(2, 4)), axis=0)
    least, _ = activities(np.zeros(4, dtype=int), extreme_terms(a, bounds, bounds[::-1]), 1)
    for j, implied in enumerate(least.remainders(np.ones(1)) / a):
        others = [(None, None) if k == j else ends for k, ends in enumerate(bounds.T)]
        assert implied == pytest.approx(linprog(-a * np.eye(4)[j], [a], [1], bounds=others).x[j])
