"""The page that ``solve --report`` writes."""

import html
import json
import re
import shlex
import sys
from pathlib import Path

import pytest

import pyomo_smc as smc
from pyomo_smc.cli.main import main

# Ordering 20 earns 10, 60 or 60. Ordering 10 earns 30 for sure.
MODEL = """\
import pyomo.environ as pyo
import pyomo_smc as smc
m = pyo.ConcreteModel()
m.demand = pyo.Param(mutable=True, initialize=20)
m.order = pyo.Var(["<b>"], bounds=(0, 50))
m.sold = pyo.Var(bounds=(0, m.demand))
m.stock = pyo.Constraint(expr=m.sold <= m.order["<b>"])
profit = pyo.Objective(expr=5 * m.sold - 2 * m.order["<b>"], sense=pyo.maximize)
m.add_component("<i>$^$", profit)
smc.first_stage(m.order)
smc.random_param(m.demand, smc.Discrete([10, 20, 30]))
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("model.py").write_text(MODEL)


def reported(*flags):
    status = main(["solve", "model.py", "--report", "out.html", *flags])
    return status, Path("out.html").read_text(encoding="utf-8")


def test_the_page_is_complete_escaped_and_self_contained():
    status, page = reported()
    assert status == 0
    assert "is 43.33333." in page
    assert re.search(r"order\[&lt;b&gt;\]</td><td[^>]*>20<", page)
    assert f"pyomo-smc {smc.__version__}" in page
    assert page.count("<img") == 2
    assert not re.search("<b>|<i>|<script|http:|https:", page)
    assert set(re.findall(r'(?:src|srcset|href)="(\w+)', page)) == {"data"}


def test_the_command_on_the_page_repeats_the_run(capfd):
    _, page = reported("--json", "--no-exact", "--seed", "7", "--risk", "CVaR(0.8,0.9)")
    first = json.loads(capfd.readouterr().out)
    assert "worst 20% of outcomes, it is 30" in page
    command = shlex.split(html.unescape(re.search("<pre>(.*)</pre>", page)[1]))
    main([*command[1:], "--json"])
    assert json.loads(capfd.readouterr().out) == first


def test_an_unchecked_plan_is_called_provisional():
    status, page = reported("--no-exact", "--time-limit", "0")
    assert status == 1
    assert "provisional" in page
    assert "No other plan" not in page


def test_an_infeasible_model_has_a_page_without_a_plan():
    Path("model.py").write_text(f"{MODEL}m.contract = pyo.Constraint(expr=m.sold >= 15)\n")
    status, page = reported()
    assert status == 1
    assert "No plan was found" in page
    assert "what to decide now" not in page


@pytest.mark.parametrize("path", ["missing/out.html", "model.py"])
def test_a_bad_path_is_refused_before_the_solve(path, capfd):
    assert main(["solve", "model.py", "--report", path]) == 2
    assert capfd.readouterr().out == ""


def test_a_missing_extra_is_reported_before_the_solve(monkeypatch, capfd):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    assert main(["solve", "model.py", "--report", "out.html"]) == 2
    out, err = capfd.readouterr()
    assert out == ""
    assert "-m pip install matplotlib`" in err
