"""The command, run as a user would run it."""

import csv
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import highspy
import pytest

import pyomo_smc as smc
from pyomo_smc.cli import arguments, commands
from pyomo_smc.cli.main import main
from pyomo_smc.options.declarations import Option, whole_number

ROOT = Path(__file__).parents[2]
SCRIPT = [sys.executable, "-c", "from pyomo_smc.cli.main import main; raise SystemExit(main())"]
# The critical ratio is 3/5, so the best order is 20, for 5 * (10 + 20 + 20) / 3 - 40.
PROFIT = 130 / 3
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
smc.random_param(m.demand, smc.Discrete([10, 20, 30]))
"""
KIOSK = "examples/abstract/kiosk.py"
BAKERY = "examples/smps/bakery.cor"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("abstract", "smps"):
        shutil.copytree(ROOT / "examples" / name, tmp_path / "examples" / name)
    extend("")


@pytest.fixture
def run(capfd):
    return lambda line: (main(shlex.split(line)), *capfd.readouterr())


def extend(code):
    Path("model.py").write_text(f"{MODEL}{code}\n")


def test_the_summary_gives_the_objective_and_the_decision(run):
    status, out, err = run("solve model.py")
    assert (status, err) == (0, "")
    assert "Expected profit 43.33" in out
    assert re.search(r"order +20\n", out)
    assert "value(" not in out


def test_json_is_alone_on_standard_output(run):
    extend("import os; print('from Python'); os.write(1, b'from C')")
    status, out, err = run("solve model.py --json --tee --report-timing --seed 7 --method lshaped")
    assert status == 0
    assert json.loads(out) == {
        "termination": "optimal",
        "objective": dict.fromkeys(("mean", "low", "high"), pytest.approx(PROFIT)),
        "gap": pytest.approx(0, abs=1e-5),
        "decision": {"order": pytest.approx(20)},
        "method": "lshaped",
        "exact": True,
        "seed": 7,
    }
    assert "from Python" in err
    assert "from C" in err


def test_an_infeasible_problem_gives_nulls_and_no_plan(run):
    extend("m.too_many = pyo.Constraint(expr=m.order >= 60)")
    status, out, err = run("solve model.py --json --output plan.csv")
    found = json.loads(out)
    assert (status, found["termination"], found["gap"]) == (1, "infeasible", None)
    assert found["decision"] == {"order": None}
    assert "was not written" in err
    assert not Path("plan.csv").exists()


def test_an_abstract_model_takes_its_data_even_after_a_flag(run):
    _, out, _ = run(f"solve {KIOSK} --json examples/abstract/kiosk.dat")
    # With uniform demand, a paper earns most * (price - cost)**2 / (2 * price).
    assert json.loads(out)["objective"]["mean"] == pytest.approx(180 + 75, rel=3e-3)


def test_the_functions_of_pyomo_solve_are_called(run):
    Path("parts.py").write_text(MODEL)
    Path("hooks.py").write_text(
        "import parts\n"
        "def pyomo_create_model(options, model_options): return parts.m.clone()\n"
        "def pyomo_modify_instance(options, model, instance): instance.order.setub(15)\n"
    )
    assert json.loads(run("solve hooks.py --json")[1])["decision"] == {"order": pytest.approx(15)}


def test_the_plan_keeps_formulas_as_text_and_lands_where_it_was_asked(run):
    extend(
        "import os; os.chdir('examples')\n"
        "x = pyo.Var(bounds=(-1, -1)); m.add_component('-A1', x); smc.first_stage(x)\n"
        "m.profit.expr += x"
    )
    plan = Path("plan.csv").absolute()
    assert run("solve model.py --output plan.csv")[0] == 0
    rows = list(csv.reader(plan.read_text().splitlines()))
    assert rows == [["variable", "value"], ["order", "20.0"], ["'-A1", "-1.0"]]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("", "required"),
        ("solve absent.cor", "no file 'absent.cor'"),
        ("solve examples", "is a directory"),
        ("solve model.py --rel 0.1", "no flag --rel."),
        ("solve model.py --rel_tol=0.1", "nearest is --rel-tol"),
        ("solve model.py --seed x", "--seed: must be a whole number"),
        ("solve model.py --samples 9 --exact", "Drop one"),
        ("solve model.py --time model.py", "belong to an SMPS core"),
        ("solve model.py examples/abstract/kiosk.dat", "is concrete"),
        (f"solve {BAKERY} examples/smps/bakery.tim", "--time and --stoch"),
        ("solve model.py --output absent/plan.csv", "Cannot write"),
        ("solve model.py --output examples", "not an ordinary file"),
        ("solve model.py --output a --logfile ./a", "two outputs"),
        ("solve model.py --logfile examples/../model.py", "is an input"),
        (f"solve {BAKERY} --output examples/smps/bakery.sto", "is an input"),
        (f"convert {BAKERY} --output {BAKERY}", "is an input"),
        ("convert model.py --output model.lp", "Cannot tell the format"),
    ],
)
def test_a_bad_command_line_is_explained(run, line, words):
    status, out, err = run(line)
    assert (status, out) == (2, "")
    assert words in err


@pytest.mark.parametrize(
    ("code", "words"),
    [
        ("1 / 0", "model.py, line 11: ZeroDivisionError"),
        ("def f(:", "model.py, line 11: SyntaxError"),
        ("m.c = pyo.Constraint(rule=lambda m: m.absent >= 0)", "line 11: AttributeError"),
        ("smc.first_stage(m.demand)", "model.py, line 11"),
        ("raise SystemExit(0)", "line 11: The model's code ended the program"),
        ("smc.random_param(m.demand, smc.Simulator(lambda rng, n: {}[n]))", "KeyError"),
        ("other = m.clone()", "several models: 'm', 'other'"),
        ("del m", "defines no model"),
        ("del m\ndef pyomo_create_model(): pass", "declare the function as"),
        ("\0", "null bytes"),
    ],
)
def test_a_bad_model_file_is_explained(run, code, words):
    extend(code)
    status, out, err = run("solve model.py --json")
    assert (status, out) == (2, "")
    assert words in err
    assert "Traceback" not in err


@pytest.mark.parametrize("text", ["param shelf := ", "param shelf := 1; set papers := a;"])
def test_bad_data_is_explained(run, text):
    Path("bad.dat").write_text(text)
    status, _, err = run(f"solve {KIOSK} bad.dat")
    assert status == 2
    assert "'bad.dat'" in err


def test_a_table_that_the_model_reads_is_not_overwritten(run):
    Path("past.csv").write_text("demand\n10\n20\n")
    extend("import pandas; pandas.read_csv('past.csv')")
    assert run("solve model.py --output past.csv")[0] == 2
    assert Path("past.csv").read_text() == "demand\n10\n20\n"


def test_a_bug_of_ours_keeps_its_traceback(run, monkeypatch):
    monkeypatch.setattr(commands, "overview", None)
    with pytest.raises(TypeError):
        run("info model.py")


def test_ctrl_c_while_loading(run):
    extend("raise KeyboardInterrupt")
    assert run("solve model.py") == (1, "", "pyomo-smc: interrupted.\n")


def test_a_closed_pipe_is_quiet_and_the_plan_is_still_written():
    reader, writer = os.pipe()
    os.close(reader)
    command = [*SCRIPT, "solve", "model.py", "--output", "plan.csv"]
    ended = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, check=False)
    os.close(writer)
    assert (ended.returncode, ended.stderr) == (1, b"")
    assert Path("plan.csv").exists()


def test_info_counts_scenarios(run):
    assert re.search(r"Random entries +1\nScenarios +3\n", run("info model.py")[1])
    extend(
        "m.p = pyo.Param(range(1100), mutable=True); m.profit.expr += sum(m.p[i] for i in m.p"
        ".index_set())\nsmc.random_param(m.p, smc.Discrete([0, 1]))"
    )
    assert str(3 * 2**1100).startswith("407")
    assert "about 4.1e331" in run("info model.py")[1]


def test_converted_files_keep_the_optimum(run):
    assert run("convert model.py --output v1.2.cor")[0] == 0
    found = json.loads(run("solve v1.2.cor --time v1.2.tim --stoch v1.2.sto --json")[1])
    assert found["objective"]["mean"] == pytest.approx(PROFIT)

    assert run("convert v1.2.cor --output whole.mps")[0] == 0
    highs = highspy.Highs()
    highs.readModel("whole.mps")
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(PROFIT)


def test_a_declared_option_becomes_a_flag(run, monkeypatch):
    option = Option("new_one", whole_number(1), 3, "The worst 5%.")
    monkeypatch.setitem(arguments._FLAGGED, option.name, option)
    parsed = arguments.parse(["solve", "model.py", "--new-one", "4", "--no-exact"])
    assert arguments.solver_options(parsed) == {"new_one": 4, "exact": False}
    assert "The worst 5%." in run("solve --help")[1]


def test_version(run):
    assert run("--version") == (0, f"pyomo-smc {smc.__version__}\n", "")


@pytest.mark.parametrize("page", ["README.md", "docs/command-line.md"])
def test_documented_commands_run(run, page):
    text = (ROOT / page).read_text(encoding="utf-8")
    lines = re.findall(r"^(?:\.venv/bin/)?pyomo-smc ((?:solve|info|convert) .*)", text, re.M)
    assert lines
    assert [line for line in lines if run(line)[0] != 0] == []
