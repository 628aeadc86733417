"""Shadow prices against those of an extensive form solved by Pyomo's HiGHS."""

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.util import NoDualsError
from scipy import stats

import pyomo_smc as smc
from bank import BANK

GOODS, PRICES = range(6), [5, 7, 4, 6, 3, 8]
DEMANDS, CHANCES = [40, 100, 160], [0.3, 0.5, 0.2]


def first_stage():
    m = pyo.ConcreteModel()
    m.x = x = pyo.Var(GOODS, bounds=(0, None))
    m.rows = pyo.ConstraintList()
    m.rows.add(1000 * x[0] + 2000 * x[5] <= 150_000)
    m.rows.add(0.01 * x[1] >= 1.3)
    m.rows.add(x[2] + 5 == 30)
    m.rows.add((10, x[3], 70))
    m.rows.add((120, x[4], 500))
    m.rows.add(x[0] + x[1] <= 900)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m


def stochastic(sense=1):
    m = first_stage()
    m.demand = pyo.Param(mutable=True, initialize=100)
    m.y = pyo.Var(GOODS, bounds=(0, m.demand))
    m.stock = pyo.Constraint(GOODS, rule=lambda m, k: m.y[k] <= m.x[k])
    cost = sum(2 * m.x[k] - PRICES[k] * m.y[k] for k in GOODS)
    m.cost = pyo.Objective(expr=sense * cost, sense=sense)
    smc.first_stage(m.x)
    smc.random_param(m.demand, smc.Discrete(DEMANDS, CHANCES))
    return m


def extensive_prices(sense=1):
    m = first_stage()
    m.y = pyo.Var(GOODS, range(3), bounds=lambda m, k, s: (0, DEMANDS[s]))
    m.stock = pyo.Constraint(GOODS, range(3), rule=lambda m, k, s: m.y[k, s] <= m.x[k])
    cost = 2 * sum(m.x[:]) - sum(CHANCES[s] * PRICES[k] * m.y[k, s] for k, s in m.y)
    m.cost = pyo.Objective(expr=sense * cost, sense=sense)
    SolverFactory("highs").solve(m)
    return prices(m)


def prices(m):
    return [m.dual[row] for row in m.rows.values()]


@pytest.mark.parametrize("method", ["lshaped", "extensive", "series"])
@pytest.mark.parametrize("sense", [1, -1])
def test_prices_match_the_extensive_form(sense, method):
    m = stochastic(sense)
    pyo.SolverFactory("smc").solve(m, method=method)
    assert prices(m) == pytest.approx(extensive_prices(sense), abs=1e-7)
    assert m.stock[0] not in m.dual


def test_prices_wait_in_the_results_until_they_are_loaded():
    m, expected = stochastic(), pytest.approx(extensive_prices(), abs=1e-7)
    results = pyo.SolverFactory("smc").solve(m, load_solutions=False)
    assert not len(m.dual)
    m.solutions.load_from(results)
    assert prices(m) == expected

    m = stochastic()
    loader = SolverFactory("smc").solve(m, load_solutions=False).solution_loader
    assert list(loader.get_duals().values()) == expected
    loader.load_solution()
    assert prices(m) == expected
    with pytest.raises(NoDualsError, match="stock"):
        loader.get_duals([m.stock[0]])


@pytest.mark.parametrize(("risk", "share"), [(None, 1), (smc.CVaR(0.9, 0.2), 0.8)])
def test_a_sampled_price_is_the_slope_of_the_closed_form(risk, share):
    m = BANK["newsvendor"].build()
    m.shelf = pyo.Constraint(expr=m.order <= 90)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    report = pyo.SolverFactory("smc").solve(m, risk=risk).smc
    # One more unit is never sold in the worst tenth of outcomes.
    assert m.dual[m.shelf] == pytest.approx(share * 5 * stats.norm(100, 20).sf(90) - 2, abs=0.02)
    assert "estimates" in str(report)


@pytest.mark.parametrize(
    ("domain", "options", "reason"),
    [
        (pyo.Integers, {"rel_tol": 0.05}, "integer Vars"),
        (pyo.Reals, {"max_iterations": 1}, "not end optimal"),
    ],
)
def test_the_summary_says_why_there_are_none(domain, options, reason):
    m = stochastic()
    m.x[0].domain, m.dual[m.rows[1]] = domain, 7
    smc.random_param(m.demand, stats.uniform(40, 120))
    report = pyo.SolverFactory("smc").solve(m, **options).smc
    assert not len(m.dual)
    assert reason in str(report)
