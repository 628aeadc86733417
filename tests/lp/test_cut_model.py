"""The master problem, on functions whose minima are known."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import sparse

from pyomo_smc.lp.cut_model import CutModel, with_thetas
from pyomo_smc.lp.linear_program import LinearProgram
from pyomo_smc.lp.rows import Rows
from pyomo_smc.lp.status import OPTIMAL
from pyomo_smc.runtime.clock import Clock


def model_of(thetas=1, cost=0.0, known=0):
    """One decision in [0, 10]."""
    one, none = np.ones(1), np.zeros(0)
    stage = LinearProgram(
        cost * one, 0 * one, 10 * one, one < 0, sparse.csr_array((0, 1)), none, none
    )
    return CutModel(with_thetas(stage, thetas), 1, Clock(), known)


def add(model, slopes, constants, owner=0, weights=1.0):
    slopes, constants = np.array([slopes, constants], dtype=float)
    return model.add_cuts(np.full(len(slopes), owner), Rows.of(slopes[:, None]), constants, weights)


def minimum(model):
    assert model.solve() == OPTIMAL
    return pytest.approx((model.primal[0], model.value))


def at_most(limit):
    return SimpleNamespace(slope=np.ones(1), limit=limit)


def test_kelley_s_method_finds_the_minimum_of_a_parabola():
    model, x = model_of(cost=2.0), 0.0
    for _ in range(30):
        add(model, [2 * (x - 4)], [16 - x**2])
        model.solve()
        x = model.primal[0]
    # The derivative of 2 x + (x - 4)**2 is zero at 3.
    assert (x, model.value) == pytest.approx((3, 7), abs=1e-3)


def test_each_theta_has_its_own_cuts_and_an_aggregate_cut_holds_their_sum():
    model = model_of(thetas=2)
    assert add(model, [1, -1], [-2, 2]).tolist() == [0, 1]
    assert add(model, [3, -3], [-15, 15], owner=1).tolist() == [2, 3]
    assert minimum(model) == (5, 3)
    # From 2 to 5 the sum is 13 - 2 x, which meets 2 x - 3 at 4.
    model.add_aggregate_cuts(2, np.array([[2.0]]), np.array([-3.0]))
    assert minimum(model) == (4, 5)


def test_a_weight_divides_a_cut_and_a_weight_of_zero_makes_a_feasibility_cut():
    model = model_of()
    add(model, [-1, 1], [10, -6], weights=np.array([0.5, 0.0]))
    assert minimum(model) == (6, 8)
    assert model.duals == pytest.approx([2, 2])


def test_each_feasibility_cut_of_a_growing_list_is_taken_once():
    model, cuts = model_of(known=1), [at_most(1), at_most(7)]
    add(model, [-1], [0])
    model.take_feasibility_cuts(cuts)
    assert minimum(model) == (7, -7)
    model.take_feasibility_cuts([*cuts, at_most(4)])
    assert minimum(model) == (4, -4)
    assert model.lp.rows == 3


def test_a_box_confines_the_decision_and_a_copy_may_have_integers():
    model = model_of()
    add(model, [1, -1], [-2.25, 2.25])
    assert minimum(model.with_integers(np.array([True]))) == (2, 0.25)
    assert minimum(model) == (2.25, 0)
    model.confine(np.array([4.0]), np.array([5.0]))
    assert minimum(model) == (4, 1.75)


def test_only_optimality_cuts_that_have_long_been_idle_are_pruned():
    model = model_of()
    model.take_feasibility_cuts([at_most(9)])
    add(model, [1, -1], [-2, 2])
    add(model, np.zeros(100), -1 - np.arange(100))
    rows = []
    for _ in range(20):
        assert minimum(model) == (2, 0)
        model.age(model.duals)
        model.prune()
        rows.append(model.lp.rows)
    assert (rows[0], rows[-1]) == (103, 3)
