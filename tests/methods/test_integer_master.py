"""A master with many binaries, against extensive forms solved by Pyomo's HiGHS."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory

import pyomo_smc as smc
from pyomo_smc.methods.cutting_planes import mean_draw

SITES, TOWNS = range(12), range(6)
RNG = np.random.default_rng(3)
FAR, RENT = RNG.uniform(1, 12, (12, 6)), RNG.uniform(100, 200, 12)
# The likely rows are the low ones, so a mean without the weights would overstate the cost.
LUCK = RNG.uniform(0.7, 1.3, (4, 6)) * np.array([[0.6], [0.8], [1.3], [1.7]])
CHANCES = [0.5, 0.3, 0.15, 0.05]


def second_stage(b, opened, luck, what):
    """Add a stage in which luck moves one kind of number, and return its cost."""
    demand, size, price = (
        [luck[j] if what == kind else 1 for j in TOWNS] for kind in ("demand", "size", "price")
    )
    b.flow, b.short = pyo.Var(SITES, TOWNS, bounds=(0, None)), pyo.Var(TOWNS, bounds=(0, None))
    b.rows = pyo.ConstraintList()
    for j in TOWNS:
        b.rows.add(sum(b.flow[:, j]) + b.short[j] >= 40 / demand[j])
    for i in SITES:
        b.rows.add(sum(b.flow[i, :]) <= 70 * size[i % 6] * opened[i])
    return sum(FAR[i, j] * price[j] * b.flow[i, j] for i, j in b.flow) + 30 * sum(b.short[:])


def sites():
    m = pyo.ConcreteModel()
    m.open = pyo.Var(SITES, domain=pyo.Binary)
    return m, sum(RENT[i] * m.open[i] for i in SITES)


def stochastic(what):
    m, rent = sites()
    m.luck = pyo.Param(TOWNS, mutable=True, initialize=1)
    m.cost = pyo.Objective(expr=rent + second_stage(m, m.open, m.luck, what))
    smc.first_stage(m.open)
    smc.random_param(m.luck, smc.Scenarios(LUCK, CHANCES))
    return m


def extensive_optimum(what):
    m, rent = sites()
    m.case = pyo.Block(range(4))
    costs = [CHANCES[s] * second_stage(m.case[s], m.open, LUCK[s], what) for s in m.case]
    m.cost = pyo.Objective(expr=rent + sum(costs))
    return SolverFactory("highs").solve(m, rel_gap=0).incumbent_objective


@pytest.fixture
def copies(monkeypatch):
    made, make = [], mean_draw.mean_form
    monkeypatch.setattr(mean_draw, "mean_form", lambda *a: made.append(make(*a)) or made[-1])
    return made


@pytest.mark.parametrize(("what", "convex"), [("demand", True), ("size", True), ("price", False)])
def test_the_mean_draw_hides_no_optimum(what, convex, copies):
    report = pyo.SolverFactory("smc").solve(stochastic(what), method="lshaped").smc
    expected = extensive_optimum(what)
    assert report.converged
    assert report.objective.mean == pytest.approx(expected, rel=1e-4)
    assert report.history["bound"].max() <= expected * (1 + 1e-8)
    assert any(copies) == convex


def test_a_sampled_gap_covers_the_true_loss(copies):
    m, solver = stochastic("demand"), pyo.SolverFactory("smc")
    report = solver.solve(m, method="lshaped", exact=False, rel_tol=0.02).smc
    assert report.converged
    assert len(copies) > 1
    assert smc.evaluate(m).objective.mean - extensive_optimum("demand") <= report.gap + 1e-6
