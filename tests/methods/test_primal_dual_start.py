"""Krishna's decomposition as a start, and where its cuts may be kept."""

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import stats

import pyomo_smc as smc
from bank import BANK, FINITE
from pyomo_smc.methods.cutting_planes.minimise import minimise
from pyomo_smc.methods.start.choice import opening
from pyomo_smc.methods.start.primal_dual import decompose
from pyomo_smc.modeling.compiler.compiled import compile_model
from pyomo_smc.options.declarations import Options
from pyomo_smc.run.monitor import Monitor
from pyomo_smc.run.problem import Problem, prepare
from pyomo_smc.run.running import running
from pyomo_smc.runtime.clock import Clock

DEMANDS = np.array([3.4, 7.7, 12.2])


def solve(m, **options):
    return pyo.SolverFactory("smc").solve(m, start="primal_dual", **options).smc


def prepared(m, risk=None):
    compiled = compile_model(m)
    return prepare(compiled.program, compiled.distribution, risk=risk)


def vendor(most=lambda d: d, price=lambda d: 5, usage=lambda d: 1, law=None, clip=None):
    m = pyo.ConcreteModel()
    m.d = pyo.Param(mutable=True, initialize=5)
    m.order = pyo.Var(domain=pyo.NonNegativeReals)
    m.sold = pyo.Var(bounds=(0, most(m.d)))
    m.stock = pyo.Constraint(expr=usage(m.d) * m.sold <= m.order)
    m.profit = pyo.Objective(expr=price(m.d) * m.sold - 2 * m.order, sense=pyo.maximize)
    smc.first_stage(m.order)
    smc.random_param(m.d, law or smc.Discrete(DEMANDS), clip=clip)
    return m


@pytest.mark.parametrize("memory", [1, 2, 10])
@pytest.mark.parametrize("name", [name for name in BANK if BANK[name].ev is not None])
def test_the_bounds_close_on_the_mean_value_optimum(name, memory):
    design, units = prepared(BANK[name].build())
    found = decompose(design, Clock(), memory)
    assert found.plan is not None
    for bound in (found.bounds[-1, 0], found.bounds[:, 1].min()):
        assert units.objective(bound) == pytest.approx(BANK[name].ev, rel=1e-5)


@pytest.mark.parametrize("name", FINITE)
def test_an_exact_run_keeps_its_optimum(name):
    report = solve(BANK[name].build(), method="lshaped", exact=True)
    assert report.converged
    assert report.objective.mean == pytest.approx(BANK[name].rp, rel=1e-6)


def test_the_cuts_bound_the_first_master():
    (design, units), options = prepared(vendor()), Options().changed(exact=True)
    floor, start = opening(design, "primal_dual", True, Clock())[1], np.zeros(1)
    with running(Problem(design, units), options, start, Clock(), Monitor()) as run:
        first = next(minimise(run, run.sample(0), start, np.inf, run.tolerance, floor))
    # Alone, the cut at an order of zero promises 3 for each unit, without limit.
    assert units.objective(first.lower) == pytest.approx(3 * DEMANDS.mean())


@pytest.mark.parametrize(
    ("changes", "most", "price", "usage"),
    [
        ({"most": lambda d: d**2}, DEMANDS**2, 5, 1),
        ({"price": lambda d: d}, DEMANDS, DEMANDS, 1),
        ({"most": lambda d: 99, "usage": lambda d: d / 4}, 99, 5, DEMANDS / 4),
        ({"clip": (7, None)}, np.maximum(DEMANDS, 7), 5, 1),
    ],
)
def test_no_cut_hides_the_optimum(changes, most, price, usage):
    profits = [np.mean(price * np.minimum(most, x / usage)) - 2 * x for x in most * usage]
    report = solve(vendor(**changes), method="lshaped")
    assert report.objective.mean == pytest.approx(max(profits))
    cuts = opening(prepared(vendor(**changes))[0], "primal_dual", True, Clock())[1]
    assert (cuts is not None) == ("clip" in changes)


def test_a_sample_gets_no_cuts():
    m = vendor(law=stats.uniform(0, 10))
    assert opening(prepared(m)[0], "primal_dual", False, Clock())[1] is None
    # The best order is the 0.6 quantile, 6, which earns 5 * (6 - 1.8) - 12.
    assert solve(m).objective.mean == pytest.approx(9, rel=3e-3)


def test_integers_and_a_warm_start():
    m = vendor()
    m.order.domain, m.order.value = pyo.NonNegativeIntegers, 30
    best = max(5 * np.minimum(DEMANDS, x).mean() - 2 * x for x in range(20))
    for warmstart in (True, False):
        report = solve(m, method="lshaped", warmstart=warmstart)
        assert report.objective.mean == pytest.approx(best)


def test_risk():
    risk = smc.CVaR(0.7)
    design, units = prepared(vendor(), risk)
    plan, cuts = opening(design, "primal_dual", True, Clock())
    assert units.decision(plan) == pytest.approx([DEMANDS.mean()])
    assert cuts is None
    assert solve(vendor(), method="lshaped", risk=risk).objective.mean == pytest.approx(3 * 3.4)


def test_infeasible_and_unbounded_models():
    m = vendor()
    m.serve = pyo.Constraint(expr=m.sold >= m.d)
    assert solve(m, method="lshaped").decision["order"] == pytest.approx(12.2)
    m.order.setub(5)
    assert solve(m, method="lshaped").termination == "infeasible"
    assert solve(vendor(most=lambda d: None, price=lambda d: d)).termination == "unbounded"
