"""Surroundings that are less than ideal."""

import highspy
import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import stats
from scipy.stats import qmc

import pyomo_smc as smc
from bank import BANK


def test_a_highs_status_other_than_optimal_ends_the_run_with_its_best_plan(monkeypatch):
    m, calls, status = BANK["electricity"].build(), iter(range(10**6)), highspy.Highs.getModelStatus

    def failing(self):
        return status(self) if next(calls) < 3 else highspy.HighsModelStatus.kUnknown

    monkeypatch.setattr(highspy.Highs, "getModelStatus", failing)
    results = pyo.SolverFactory("smc").solve(m, method="lshaped", load_solutions=False)
    assert results.solver.termination_condition == pyo.TerminationCondition.error
    assert "HiGHS could not solve" in results.smc.message
    assert results.smc.decision.notna().all()
    assert results.smc.gap == np.inf
    m.solutions.load_from(results)


def test_more_random_entries_than_sobol_has_dimensions():
    count = qmc.Sobol.MAXDIM + 99
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(pyo.RangeSet(count), mutable=True, initialize=0.5)
    m.stock, m.short = pyo.Var(initialize=0), pyo.Var(domain=pyo.NonNegativeReals)
    m.meet = pyo.Constraint(expr=m.stock + m.short >= pyo.quicksum(m.demand.values()))
    m.cost = pyo.Objective(expr=m.stock + m.short)
    smc.first_stage(m.stock)
    smc.random_param(m.demand, stats.uniform())
    estimate = smc.evaluate(m, samples=256).objective
    assert estimate.mean == pytest.approx(count / 2, abs=2 * estimate.half_width)
    assert estimate.half_width < 2 * np.sqrt(count / 12 / 256)
