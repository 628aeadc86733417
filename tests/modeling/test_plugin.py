import io
import json
import pickle
import subprocess
import sys

import pyomo.environ as pyo
import pytest
from pyomo.common.enums import SolverAPIVersion
from pyomo.contrib.solver.common.factory import SolverFactory as NewSolverFactory
from pyomo.contrib.solver.common.util import NoOptimalSolutionError

import pyomo_smc as smc
from bank import BANK
from pyomo_smc.modeling.reporting import progress

NEWSVENDOR, ELECTRICITY = BANK["newsvendor"], BANK["electricity"]
either_interface = pytest.mark.parametrize(
    "factory", [pyo.SolverFactory, NewSolverFactory], ids=["legacy", "new"]
)


def solve(m, **options):
    return pyo.SolverFactory("smc").solve(m, **options)


def values(m):
    return {var.name: var.value for var in m.component_data_objects(pyo.Var)}


@either_interface
def test_a_solve_is_silent_and_loads_the_decision_and_the_response(factory, capfd):
    m = NEWSVENDOR.build()
    results = factory("smc").solve(m)
    pyo.assert_optimal_termination(results)
    assert NEWSVENDOR.loss(values(m)) <= results.smc.tolerance
    assert results.smc.decision.to_dict() == {"order": m.order.value}
    assert (m.sold.value, m.demand.value) == (pytest.approx(100), 100)
    assert capfd.readouterr() == ("", "")


def test_pyomo_fields_describe_the_stochastic_problem():
    results = solve(NEWSVENDOR.build())
    report = results.smc
    assert results.problem.sense == pyo.maximize
    assert results.problem.lower_bound == report.objective.mean
    assert results.problem.upper_bound == report.objective.mean + report.gap
    new = NewSolverFactory("smc").solve(NEWSVENDOR.build())
    assert new.incumbent_objective == results.problem.lower_bound
    assert new.objective_bound == results.problem.upper_bound


def test_the_printed_result_says_what_a_reader_needs():
    text = str(solve(NEWSVENDOR.build(), abs_tol=0.5).smc)
    for phrase in (
        "Expected profit 26",
        "(95% confidence)",
        "below the optimum",
        "tolerance was 0.5, in the units of profit",
        "Decided now: order.",
        "known: sold.",
        "value(profit) is one scenario's outcome",
    ):
        assert phrase in text


@either_interface
def test_results_pickle(factory):
    results = factory("smc").solve(NEWSVENDOR.build(), load_solutions=False)
    copy = pickle.loads(pickle.dumps(results))
    assert str(copy.smc) == str(results.smc)
    assert copy.smc.history.equals(results.smc.history)


@either_interface
def test_loading_can_wait(factory):
    m, loaded = ELECTRICITY.build(), ELECTRICITY.build()
    results = factory("smc").solve(m, load_solutions=False)
    assert set(values(m).values()) == {None}
    if factory is NewSolverFactory:
        results.solution_loader.load_solution()
    else:
        m.solutions.load_from(results)
    factory("smc").solve(loaded)
    assert values(m) == pytest.approx(values(loaded))


@either_interface
def test_a_dual_suffix_is_emptied(factory):
    m = NEWSVENDOR.build()
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    m.dual[m.stock] = 7
    factory("smc").solve(m)
    assert not len(m.dual)


@either_interface
def test_infeasibility_is_a_termination_and_leaves_the_model_alone(factory):
    m = ELECTRICITY.build()
    m.too_much = pyo.Constraint(expr=sum(m.x[:]) >= 100)
    results = factory("smc").solve(m)
    assert not pyo.check_optimal_termination(results)
    assert results.smc.termination == "infeasible"
    assert results.smc.decision.isna().all()
    assert set(values(m).values()) == {None}
    with pytest.raises(NoOptimalSolutionError):
        factory("smc").solve(m, raise_exception_on_nonoptimal_result=True)


def test_a_budget_loads_a_decision_that_is_marked_not_optimal():
    m = NEWSVENDOR.build()
    results = solve(m, rel_tol=1e-9, max_iterations=2)
    assert results.solver.termination_condition == pyo.TerminationCondition.maxIterations
    assert m.order.value is not None
    assert str(results.smc).startswith("Not optimal")


def test_options_arrive_by_every_road_and_do_not_linger():
    m, solver = ELECTRICITY.build(), pyo.SolverFactory("smc", options={"seed": 1}, solver_io=None)
    assert solver.solve(m, seed=2).smc.seed == 2
    assert solver.solve(m, options={"seed": "3"}).smc.seed == 3
    assert solver.solve(m).smc.seed == 1
    solver.set_options("seed=4")
    assert solver.solve(m).smc.seed == 4
    solver.options.sed = 5
    with pytest.raises(smc.OptionError, match="nearest is 'seed'"):
        solver.solve(m)


def test_options_of_the_new_interface_do_not_linger():
    m, solver = ELECTRICITY.build(), NewSolverFactory("smc", solver_options={"seed": 1})
    assert solver.solve(m, seed=2).smc.seed == 2
    assert solver.solve(m).smc.seed == 1
    solver.config.seed = 3
    assert solver.solve(m).smc.seed == 3
    solver.config.seed = True
    with pytest.raises(smc.OptionError, match="'seed' must be"):
        solver.solve(m)


def test_the_legacy_solver_answers_the_usual_questions():
    with pyo.SolverFactory("smc") as solver:
        assert solver.available(exception_flag=False)
        assert solver.license_is_valid()
        assert solver.warm_start_capable()
        assert solver.default_variable_value() is None
        assert solver.api_version() == SolverAPIVersion.V1
        assert ".".join(map(str, solver.version())) == smc.__version__


def test_a_warm_start_needs_values():
    m = NEWSVENDOR.build()
    with pytest.warns(smc.SMCWarning, match="'order' has no value"):
        solve(m, warmstart=True)
    pyo.assert_optimal_termination(solve(m, warmstart=True))


def test_the_log_goes_to_the_screen_and_the_file(tmp_path, capsys):
    report = solve(NEWSVENDOR.build(), tee=True, logfile=tmp_path / "smc.log").smc
    log = capsys.readouterr().out
    assert log == (tmp_path / "smc.log").read_text()
    assert "maximise the expectation of profit" in log
    assert "scenario solves" in log
    assert str(report) in log
    with pytest.raises(smc.OptionError, match="Cannot write the logfile"):
        solve(NEWSVENDOR.build(), logfile=tmp_path / "missing" / "smc.log")


@pytest.mark.parametrize(("patience", "shown"), [(0, True), (3600, False)])
def test_the_bar_appears_on_a_terminal_only_for_a_long_run(patience, shown, monkeypatch):
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    monkeypatch.setattr(sys, "stderr", terminal)
    monkeypatch.setattr(progress, "PATIENCE", patience)
    solve(NEWSVENDOR.build())
    assert (" solves" in terminal.getvalue()) == shown


def test_stored_results_hold_the_expected_objective():
    m = ELECTRICITY.build()
    results = solve(m)
    m.solutions.store_to(results)
    assert results.solution(0).objective["cost"]["Value"] == pytest.approx(ELECTRICITY.rp)
    stream = io.StringIO()
    results.write(ostream=stream)
    assert "Termination condition: optimal" in stream.getvalue()


def test_the_pyomo_command(tmp_path):
    source = sys.modules[NEWSVENDOR.build.__module__].__file__
    (tmp_path / "model.py").write_text(
        f"import runpy\nmodel = runpy.run_path({source!r})['build_model']()\n"
    )
    # The first import stands in for the entry point, which only an installed copy has.
    script = "import _pyomo_smc_command; from pyomo.scripting.pyomo_main import main; main()"
    arguments = "--solver=smc --solver-options=rel_tol=1e-4 --save-results=out.json --json"
    flags = "--keepfiles --symbolic-solver-labels --report-timing --stream-solver"
    command = [sys.executable, "-c", script, "solve", *f"{arguments} {flags} model.py".split()]
    subprocess.run(command, cwd=tmp_path, check=True)
    solution = json.loads((tmp_path / "out.json").read_text())["Solution"][1]
    assert solution["Objective"]["profit"]["Value"] == pytest.approx(NEWSVENDOR.rp, rel=3e-4)
    assert NEWSVENDOR.loss({"order": solution["Variable"]["order"]["Value"]}) < 0.03


def test_importing_is_silent_and_leaves_the_heavy_packages_alone():
    script = "import sys, pyomo_smc; print({'numba', 'matplotlib', 'tqdm'} & set(sys.modules))"
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert (run.stdout, run.stderr) == ("set()\n", "")
