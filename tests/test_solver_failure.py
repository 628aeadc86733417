"""HiGHS fails, for a while or for good, and the run goes on or ends with its best plan."""

import json
import sys
from pathlib import Path

import highspy
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import SolutionStatus, TerminationCondition

import pyomo_smc as smc
from pyomo_smc.cli.main import main

MODEL = """\
import pyomo.environ as pyo
import pyomo_smc as smc
m = pyo.ConcreteModel()
m.demand = pyo.Param(mutable=True, initialize=20)
m.order = pyo.Var(bounds=(0, 50))
m.sold = pyo.Var(bounds=(0, m.demand))
m.stock = pyo.Constraint(expr=m.sold <= m.order)
m.profit = pyo.Objective(expr=5 * m.sold - 2 * m.order, sense=pyo.maximize)
smc.first_stage(m.order)
smc.random_param(m.demand, smc.Discrete([10, 20, 60]))
"""
# Each caller of HiGHS, and what makes a run depend on it.
CALLERS = {
    "fallback": ("extensive", "m.sold.domain = pyo.Integers"),
    "simplex_master": ("lshaped", ""),
    "extensive": ("extensive", ""),
}


def profit(order):
    return 5 * sum(min(order, demand) for demand in (10, 20, 60)) / 3 - 2 * order


def model(caller):
    names = {}
    exec(MODEL + CALLERS[caller][1], names)
    return names["m"]


@pytest.fixture
def fail(monkeypatch):
    """Make the solves that one module asks for fail, unless HiGHS's options are the cure."""
    status, failures = highspy.Highs.getModelStatus, []

    def arrange(caller, **cure):
        def failing(highs):
            frame = sys._getframe()
            while frame and Path(frame.f_code.co_filename).stem != caller:
                frame = frame.f_back
            if not frame or any(highs.getOptionValue(name)[1] == cure[name] for name in cure):
                return status(highs)
            failures.append(caller)
            return highspy.HighsModelStatus.kSolveError

        monkeypatch.setattr(highspy.Highs, "getModelStatus", failing)

    yield arrange
    assert failures


@pytest.mark.parametrize("caller", CALLERS)
@pytest.mark.parametrize("cure", [{"solver": "ipm"}, {"simplex_strategy": 4}])
def test_another_algorithm_is_tried(fail, caller, cure):
    fail(caller, **cure)
    m = model(caller)
    report = pyo.SolverFactory("smc").solve(m, method=CALLERS[caller][0], threads=1).smc
    assert report.converged, report.message
    assert m.order.value == pytest.approx(20)
    assert report.objective.mean == pytest.approx(profit(20))


def check_best_plan(report, order):
    assert report.termination == "error"
    assert "HiGHS could not solve" in report.message
    assert 0 <= order <= 50
    assert not profit(order) < report.objective.low - 1e-6
    assert not profit(order) > report.objective.high + 1e-6
    assert profit(20) - profit(order) <= report.gap + 1e-6


@pytest.mark.parametrize("caller", CALLERS)
def test_the_older_interface_loads_the_best_plan(fail, caller):
    fail(caller)
    m = model(caller)
    results = pyo.SolverFactory("smc").solve(
        m, method=CALLERS[caller][0], threads=1, load_solutions=False
    )
    assert results.solver.termination_condition == pyo.TerminationCondition.error
    m.solutions.load_from(results)
    check_best_plan(results.smc, m.order.value)


@pytest.mark.parametrize("caller", CALLERS)
def test_the_newer_interface_loads_the_best_plan(fail, caller):
    fail(caller)
    m = model(caller)
    results = SolverFactory("smc").solve(m, method=CALLERS[caller][0], threads=1)
    assert results.termination_condition == TerminationCondition.error
    assert results.solution_status == SolutionStatus.feasible
    check_best_plan(results.smc, m.order.value)


@pytest.mark.parametrize("caller", CALLERS)
def test_the_command_writes_the_best_plan(fail, caller, tmp_path, monkeypatch, capfd):
    fail(caller)
    method, change = CALLERS[caller]
    monkeypatch.chdir(tmp_path)
    Path("model.py").write_text(MODEL + change)
    line = f"solve model.py --json --threads 1 --method {method} --output plan.csv --report r.html"
    assert main(line.split()) == 1
    out, err = capfd.readouterr()
    assert json.loads(out)["termination"] == "error"
    assert 0 <= json.loads(out)["decision"]["order"] <= 50
    assert "HiGHS could not solve" in err
    assert "order" in Path("plan.csv").read_text()
    assert "HiGHS could not solve" in Path("r.html").read_text()


@pytest.mark.parametrize("call", [smc.evaluate, smc.certify])
def test_a_given_plan_gets_the_reason_and_no_figures(fail, call):
    fail("fallback")
    m = model("fallback")
    m.order.value = 15
    report = call(m, threads=1)
    assert "HiGHS could not solve" in str(report)
    assert report.objective.half_width == float("inf")
    assert m.order.value == 15
