"""What a user sees of chance constraints in a solve, an evaluation and the command."""

import io
import json
import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from scipy import stats

import pyomo_smc as smc
from pyomo_smc.cli.main import main

DEMANDS = smc.Discrete([10, 20, 30, 40], [0.4, 0.3, 0.2, 0.1])


def shop(law=DEMANDS, probability=0.9, rush=5):
    """Stock costs 2. Up to ``rush`` more units can be had at 3 once the demand is known."""
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(mutable=True)
    m.stock, m.rush = pyo.Var(bounds=(0, 200)), pyo.Var(bounds=(0, rush))
    m.serve = pyo.Constraint(expr=m.stock + (m.rush if rush else 0) >= m.demand)
    m.cost = pyo.Objective(expr=2 * m.stock + (3 * m.rush if rush else 0))
    smc.first_stage(m.stock)
    smc.random_param(m.demand, law)
    smc.chance(m.serve, probability=probability)
    return m


def solve(m, **options):
    return pyo.SolverFactory("smc").solve(m, threads=1, **options).smc


@pytest.mark.parametrize("factory", [pyo.SolverFactory, SolverFactory])
@pytest.mark.parametrize(("demand", "rush"), [(10, 0), (28, 3), (40, 0)])
def test_the_response_meets_the_service_level_if_it_can(factory, demand, rush):
    m = shop()
    m.demand = demand
    report = factory("smc").solve(m).smc
    assert report.converged
    assert (m.stock.value, m.rush.value) == pytest.approx((25, rush))
    assert report.objective.mean == pytest.approx(2 * 25 + 0.2 * 3 * 5)
    assert report.chances[0].low >= 0.9
    assert "'serve' holds in 90% of outcomes (exact), which meets the required 90%" in str(report)


def test_a_broken_first_stage_row_leaves_the_second_stage_its_values():
    m = shop(rush=0)
    m.left = pyo.Var(bounds=(0, None))
    m.waste = pyo.Constraint(expr=m.left >= m.stock - 25)
    m.cost.expr += m.left
    m.demand = 1000
    solve(m)
    assert (m.stock.value, m.left.value) == pytest.approx((30, 5))


def test_a_probability_of_one_is_an_ordinary_row_that_keeps_its_place_among_the_chances():
    m = shop(probability=1)
    alone = solve(m, method="lshaped")
    assert (m.stock.value, alone.chances[0].low) == pytest.approx((35, 1))
    m.spare = pyo.Constraint(expr=m.stock >= m.demand + 8)
    smc.chance(m.spare, probability=0.8)
    report = solve(m)
    assert m.stock.value == pytest.approx(38)
    assert [chance.mean for chance in report.chances] == pytest.approx([1, 0.9])
    assert np.isnan(report.chance_prices[0])


@pytest.mark.parametrize("sign", [1, -1])
def test_the_price_of_reliability_is_the_slope_of_the_optimum(sign):
    m, log = shop(stats.norm(100, 10), rush=0), io.StringIO()
    m.cost.set_value(sign * m.cost.expr)
    m.cost.sense = pyo.minimize if sign == 1 else pyo.maximize
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    report = pickle.loads(pickle.dumps(solve(m, tee=log)))
    slope = 2 * 10 / stats.norm.pdf(stats.norm.ppf(0.9))
    assert report.chance_prices[0] == pytest.approx(sign * 0.01 * slope, rel=0.15)
    sentence = f"91% instead of 90% for 'serve' would {'raise' if sign == 1 else 'lower'} cost"
    assert sentence in str(report)
    assert "Requiring 91%" in report._repr_html_()
    assert "serve: 1 row, with probability at least 90%" in log.getvalue()
    assert "(exact); at most" in str(report)
    assert "one scenario's outcome" not in str(report)
    assert "no shadow prices, because the model has chance constraints" in str(report)


def test_a_run_without_a_plan_still_has_an_estimate_for_each_call():
    m = shop(rush=0)
    m.stock.setub(25)
    report = solve(m)
    assert report.termination == "infeasible"
    assert len(report.chances) == len(report.chance_prices) == 1
    assert m.stock.value is None


def test_an_evaluation_lists_each_scenario_with_the_service_that_it_allows():
    m = shop()
    m.stock.value = 17
    evaluation = smc.evaluate(m, record=[m.rush, m.serve])
    table = evaluation.scenarios
    assert evaluation.chances[0].mean == pytest.approx(0.7)
    assert "falls short of the required 90%" in str(evaluation)
    assert list(table.rush) == pytest.approx([0, 3, 0, 0])
    assert list(table.serve) == pytest.approx([0, 3, 0, 0])
    assert table.objective @ table.weight == pytest.approx(34 + 0.3 * 9)
    assert evaluation.objective.mean == pytest.approx(34 + 0.3 * 9)
    assert smc.evaluate(m).quantile([0.5, 0.8]) == pytest.approx([34, 43])
    judged = smc.certify(m)
    assert judged.termination == "infeasible"
    assert "above the optimum" not in str(judged)


@pytest.mark.parametrize("rush", [0, 5])
def test_sampled_draws_are_served_where_they_can_be(rush):
    m = shop(stats.uniform(0, 100), rush=rush)
    m.stock.value = 60
    evaluation = smc.evaluate(m, record=[m.cost], samples=1024)
    table = evaluation.scenarios
    missing = (table.demand - 60).clip(lower=0)
    assert len(table) == 1024
    assert list(table.cost) == pytest.approx(list(120 + 3 * missing * (missing <= rush)))
    assert list(table.objective) == pytest.approx(list(table.cost))
    assert evaluation.chances[0].low <= 0.6 + rush / 100 <= evaluation.chances[0].high
    assert smc.evaluate(m, samples=1024).quantile(0.5) == pytest.approx(120)


def test_the_command_gives_the_chances(tmp_path, capfd):
    (tmp_path / "shop.pickle").write_bytes(pickle.dumps(shop()))
    file, page = tmp_path / "model.py", tmp_path / "page.html"
    file.write_text(
        "import pathlib, pickle\n"
        "model = pickle.loads(pathlib.Path(__file__).with_name('shop.pickle').read_bytes())\n"
    )
    assert main(["solve", str(file), "--json", "--report", str(page)]) == 0
    (found,) = json.loads(capfd.readouterr().out)["chances"]
    assert found.keys() == {"name", "required", "mean", "low", "high", "price"}
    assert (found["name"], found["required"], found["low"]) == ("serve", 0.9, 0.9)
    assert "which meets the required 90%" in page.read_text()
    assert main(["info", str(file)]) == 0
    assert "Chance constraints  serve: 1 row" in capfd.readouterr().out
