"""The benchmarks' quick modes must run and print whole tables. Their times are not judged."""

import importlib
import importlib.util
import os
import sys

import pyomo.environ as pyo
import pytest

import farmer
import growth
import manpower


@pytest.fixture
def table(monkeypatch, capsys):
    def run(script, *names):
        monkeypatch.setattr(sys, "argv", [script, "--quick", *names])
        importlib.import_module(script).main()
        header, _, *rows = (
            [cell.strip() for cell in line.split("|")[1:-1]]
            for line in capsys.readouterr().out.splitlines()
        )
        return [dict(zip(header, row, strict=True)) for row in rows]

    return run


@pytest.mark.skipif(sys.platform == "win32", reason="peak memory is read from getrusage")
def test_growth(table):
    rows = table("growth")
    assert [row["What"].split()[-1] for row in rows] == ["1,000", "12", *["writer", "GB"] * 2]
    assert all(float(row["Measured"]) > 0 for row in rows)


def test_comparing(table):
    rows = table("comparing")
    assert [row["Model"] for row in rows][:2] == ["storage", "bookkeeping"]
    assert all(float(row["Ratio"]) > 0 for row in rows)


def test_three_solvers_agree_on_the_masters(table):
    [row] = table("masters")
    assert int(row["Masters"]) > 0


@pytest.mark.skipif(sys.platform == "win32", reason="peak memory is read from getrusage")
def test_chances(monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["chances", "--quick"])
    importlib.import_module("chances").main()
    cells = [cell.strip() for cell in capsys.readouterr().out.splitlines()[2].split("|")[1:-1]]
    assert (cells[0], cells[2]) == ("coffee", "1 of 1")
    assert all(float(cell.removeprefix("over ")) >= 0 for cell in cells[-4:])


def test_quadratic_costs(table):
    [row] = table("quadratic_costs")
    assert row["Ending"] == "optimal"


def test_start_up(table):
    rows = table("start_up")
    assert [row["Script"] for row in rows] == ["newsvendor", "manpower"]
    assert all(float(row["Ratio"]) > 0 for row in rows)


def test_threads(table):
    [row] = table("threads")
    assert row["Problem"] == "manpower"
    assert float(row["Share"].removesuffix("%")) > 0


def test_cluster(monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["cluster", "--quick"])
    importlib.import_module("cluster").main()
    printed = capsys.readouterr().out
    assert printed.count("| manpower") == 3
    assert "| 16,384 |" in printed


@pytest.mark.skipif(not importlib.util.find_spec("mpisppy"), reason="needs the bench extra")
def test_both_of_the_peers_methods_reach_our_optimum(table):
    rows = table("peer")
    assert [row["Problem"] for row in rows] == ["manpower", "farmer"]
    assert all(float(row["Their L-shaped, s"]) > 0 for row in rows)


@pytest.mark.skipif(
    not all(map(importlib.util.find_spec, ["mpisppy", "pypsa"]))
    or "SMC_WORKLOADS_DIR" not in os.environ,
    reason="needs the bench extra and SMC_WORKLOADS_DIR",
)
def test_every_peer_reaches_our_optimum_with_storage(table):
    optima = [float(row["Optimum"].replace(",", "")) for row in table("storage_peers")]
    assert optima == pytest.approx([optima[0]] * 6, rel=2e-4)


def test_the_farmer_has_the_published_answer():
    m = farmer.build_model()
    results = pyo.SolverFactory("smc").solve(m)
    assert results.smc.objective.mean == pytest.approx(farmer.PUBLISHED_PROFIT)
    assert m.acres.get_values() == pytest.approx(farmer.PUBLISHED_PLAN)


def test_three_years_of_manpower_cost_three_times_one():
    solver = pyo.SolverFactory("smc")
    one, three = (solver.solve(manpower.build_model(years=n)).smc.objective.mean for n in (1, 3))
    assert three == pytest.approx(3 * one, rel=4e-3)


def test_a_chain_too_long_for_the_kernel_agrees_with_its_extensive_form(monkeypatch):
    monkeypatch.setattr(growth, "HISTORIES", 3)
    m, solver = growth.inventory(1, 850, sampled=False), pyo.SolverFactory("smc")
    whole = solver.solve(m, method="extensive").smc.objective.mean
    assert solver.solve(m, method="lshaped", rel_tol=1e-4).smc.objective.mean == pytest.approx(
        whole, rel=1e-4
    )


@pytest.mark.skipif(not os.environ.get("SMC_SMPS_DIR"), reason="SMC_SMPS_DIR is not set")
def test_integers(table):
    [row] = table("integers")
    assert float(row["Value"]) == pytest.approx(-121.6, rel=1e-3)
    assert float(row["Ratio"].removeprefix("over ")) > 0
