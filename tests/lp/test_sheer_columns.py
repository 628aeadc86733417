"""A big M that cannot be shrunk, beside ordinary integers, against a list of all whole points."""

from itertools import product

import numpy as np
import pytest
from scipy import sparse

from pyomo_smc.lp.highs.checked import Highs
from pyomo_smc.lp.linear_program import LinearProgram
from pyomo_smc.lp.status import OPTIMAL
from pyomo_smc.runtime.clock import Clock

WHOLE = np.array(list(product(range(-1, 3), repeat=3)))


@pytest.mark.parametrize("big_m", [1e7, 1e8, -1e9, 1e10])
def test_a_big_m_in_an_equality_cuts_off_no_solution(big_m):
    for seed in range(20):
        rng = np.random.default_rng(seed)
        matrix, target = rng.uniform(-2, 2, (2, 3)), rng.uniform(-4, 4, 2)
        cost, under, over = rng.uniform(-0.5, 1, 3), rng.choice([3, 600], 2), rng.uniform(0, 3, 2)
        matrix[0, 0] = big_m
        missing = target - WHOLE @ matrix.T
        costs = WHOLE @ cost + np.maximum(missing, 0) @ under + np.maximum(-missing, 0) @ over
        integer = np.arange(7) < 3
        bounds = np.where(integer, -1.0, 0.0), np.where(integer, 2.0, np.inf)
        rows = sparse.csr_array(np.hstack([matrix, np.eye(2), -np.eye(2)])), target, target
        highs = Highs(LinearProgram(np.r_[cost, under, over], *bounds, integer, *rows), Clock())
        assert highs.solve() == OPTIMAL
        assert highs.value == pytest.approx(costs.min(), rel=1e-6, abs=1e-6)
