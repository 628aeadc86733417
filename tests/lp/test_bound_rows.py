import numpy as np
import pytest
from scipy import optimize, sparse

from pyomo_smc.lp.bound_rows import BoundRows
from pyomo_smc.lp.highs.native import Native
from pyomo_smc.lp.linear_program import LinearProgram
from pyomo_smc.lp.parametric import ParametricLP
from pyomo_smc.runtime.clock import Clock


@pytest.mark.parametrize("seed", range(30))
def test_folded_rows_get_duals_that_prove_the_optimum(seed):
    rng, n = np.random.default_rng(seed), 5
    single = np.eye(n)[rng.integers(n, size=12)] * rng.choice([-2, -1, 1, 3], (12, 1))
    matrix = np.vstack([single, rng.normal(size=(3, n))])
    low, high = -rng.choice([1.0, 2, np.inf], 15), rng.choice([1.0, 2, np.inf], 15)
    cost, box = rng.normal(size=n), np.ones(n)
    lp = LinearProgram(cost, -box, box, box < 0, sparse.csr_array(matrix), low, high)
    none = np.zeros(0, dtype=int)
    rows = BoundRows(ParametricLP(lp, sparse.csr_array((15, 0)), *[none] * 4))
    highs = Native(folded := rows.folded(lp), Clock())
    highs.solve()
    duals = rows.duals(lp, folded, *highs.prices)

    best = optimize.milp(cost, bounds=(-box, box), constraints=(matrix, low, high)).fun
    limits = np.select([duals > 1e-12, duals < -1e-12], [low, high], 0.0)
    assert folded.rows == 3
    assert highs.value == pytest.approx(best)
    assert duals @ limits - np.abs(cost - duals @ matrix).sum() == pytest.approx(best)
