"""The bracket holds optima that were found another way."""

import math

import pyomo.environ as pyo
import pytest
from scipy import stats

import pyomo_smc as smc
from bank import BANK
from generated_models import PLACES, Generated, Recipe, Wording
from problems.capacity import build_electricity


def test_electricity_tightens_as_boxes_are_added():
    m = build_electricity()
    m.least.set_value(sum(m.x[:]) >= 14)
    smc.random_param(m.demand, stats.uniform([3, 2, 1], [4, 2, 2]))
    one, many = smc.bounds(m, cells=1), smc.bounds(m, cells=96)
    # The optima at the mean and over the eight corners, from scipy.optimize.linprog.
    assert (one.low, one.high) == pytest.approx((394.667, 399.292), abs=1e-3)
    assert 396.8 < many.low <= 396.908
    assert 396.872 <= many.high < 397


@pytest.mark.parametrize("seed", range(len(PLACES)))
def test_generated_optima_are_bracketed(seed):
    integers = ((), (), ("first",), (), ("second",))[seed % 5]
    recipe = Recipe(seed, (PLACES[seed],), complete=seed % 4 > 0, integers=integers)
    problem = Generated(recipe, Wording(maximise=seed % 2 == 1, constant=3.0))
    truth = problem.reference()
    for cells in (1, 2, 4, 6):
        found = smc.bounds(problem.model(), cells=cells)
        low, high = sorted(map(problem.plain, (found.low, found.high)))
        assert low - 1e-5 <= truth <= high + 1e-5
    assert (low, high) == pytest.approx((truth, truth), abs=1e-5)


def test_an_unbounded_law_leaves_one_side():
    problem = BANK["newsvendor"]
    found = smc.bounds(problem.build())
    assert found.low == -math.inf
    assert problem.rp - 1e-6 <= found.high < problem.rp + 0.01
    assert "No lower bound: the law of 'demand' is unbounded" in repr(found)


def choice(cost):
    """Pay 0.5, or else a price that depends on a uniform draw."""
    m = pyo.ConcreteModel()
    m.p = pyo.Param(mutable=True, initialize=0.5)
    m.x, m.y = pyo.Var(bounds=(1, 1)), pyo.Var(bounds=(0, 1))
    m.row = pyo.Constraint(expr=m.y <= m.x)
    m.cost = pyo.Objective(expr=cost(m.p) * m.y + 0.5 * (m.x - m.y))
    smc.first_stage(m.x)
    smc.random_param(m.p, stats.uniform(0, 1))
    return m


def test_random_costs_swap_the_sides():
    found = smc.bounds(choice(lambda p: p), cells=1)
    assert (found.low, found.high) == pytest.approx((0.25, 0.5))
    found = smc.bounds(choice(lambda p: p), cells=2)
    assert (found.low, found.high) == pytest.approx((0.375, 0.375))


def test_a_nonlinear_formula_gives_no_bracket():
    found = smc.bounds(choice(lambda p: p**2))
    assert (found.low, found.high) == (-math.inf, math.inf)
    assert "not linear" in repr(found)


def test_cells_are_validated():
    with pytest.raises(smc.OptionError, match="cells"):
        smc.bounds(choice(lambda p: p), cells=0)
