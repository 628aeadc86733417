"""Recorded duals against Pyomo's own interface to HiGHS, and the names of the rows."""

import pickle

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import pyomo_smc as smc


def dispatch(sense, count):
    """Rows of every form, in units far apart, each binding in some scenarios."""
    m, rng = pyo.ConcreteModel(), np.random.default_rng(0)
    m.d = pyo.Param(range(4), mutable=True, initialize=1)
    m.x, m.y = pyo.Var(bounds=(0, 9), initialize=3), pyo.Var(range(5), bounds=(0, None))
    y, d = m.y, m.d
    m.row = pyo.ConstraintList()
    m.row.add(1e3 * d[0] == 1e3 * pyo.quicksum(y.values()))
    m.row.add(y[0] <= d[1] * m.x)
    m.row.add(1e-3 * y[3] >= 1e-3 * (d[2] - 1))
    m.row.add((d[3] - 1, y[1] - y[2], d[3]))
    m.row.add(m.x >= y[1] + y[2])
    m.row.add(y[0] - 2 * y[4] <= 4)
    cost = 7 * m.x + 1e4 * (y[0] + 2 * d[1] * y[1] + 2.1 * y[2] + 9 * y[3] + 5 * y[4])
    m.goal = pyo.Objective(expr=sense * cost, sense=sense)
    smc.first_stage(m.x)
    table = pd.DataFrame(rng.uniform(0.5, 2, (count, 4)) * [6, 1, 1, 1]).rename(index="s{}".format)
    chances = rng.dirichlet(np.ones(count)) * ([1e-12] + [1] * (count - 1))
    smc.random_param(m.d, smc.Scenarios(table, chances / chances.sum()))
    return m, table


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize(
    ("count", "options"),
    [
        (20, {}),
        (120, {"risk": smc.CVaR(0.9)}),
        (20, {"exact": False, "samples": 256}),
    ],
)
def test_prices_are_pyomos(sense, count, options):
    m, table = dispatch(sense, count)
    rows = smc.evaluate(m, record=[m.row[2], m.y[0], m.row[:]], **options).scenarios
    if "samples" not in options:
        assert rows.index.equals(table.index)
    assert (rows.filter(like="row") != 0).any().all()
    m.x.fix()
    m.dual, highs = pyo.Suffix(direction=pyo.Suffix.IMPORT), pyo.SolverFactory("highs")
    for name, row in rows.head(20).iterrows():
        m.d.store_values(table.loc[name].to_dict())
        highs.solve(m)
        for constraint in m.row.values():
            assert row[constraint.name] == pytest.approx(m.dual[constraint], abs=1e-6)


def shop(law):
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(mutable=True)
    m.order, m.sold = pyo.Var(bounds=(0, 50), initialize=15), pyo.Var(bounds=(0, None))
    m.stock = pyo.Constraint(expr=m.sold <= m.order)
    m.market = pyo.Constraint(expr=m.sold <= m.demand)
    m.profit = pyo.Objective(expr=3 * m.sold - m.order, sense=pyo.maximize)
    smc.first_stage(m.order)
    smc.random_param(m.demand, law)
    return m


def test_infeasible_and_unlimited_draws():
    m = shop(smc.Discrete([-1, 10, np.inf]))
    m.idle = pyo.Constraint(expr=m.sold <= np.inf)
    rows = smc.evaluate(m, record=[m.stock, m.market, m.idle]).scenarios
    np.testing.assert_allclose(rows[["stock", "market"]], [[np.nan] * 2, [0, 3], [3, 0]])
    assert rows.idle[1:].tolist() == [0, 0]
    assert rows.index.equals(pd.RangeIndex(3))


@pytest.mark.parametrize(
    ("name", "reason"),
    [("budget", "first-stage"), ("off", "not active"), ("b.row", "not active"), ("van", "integer")],
)
def test_constraints_without_a_price(name, reason):
    m = shop(smc.Discrete([10, 20]))
    m.budget, m.off = pyo.Constraint(expr=m.order <= 15), pyo.Constraint(expr=m.sold <= 1)
    m.b, m.vans = pyo.Block(), pyo.Var(domain=pyo.Integers)
    m.b.row, m.van = pyo.Constraint(expr=m.sold <= 1), pyo.Constraint(expr=m.vans >= m.demand)
    m.off.deactivate()
    m.b.deactivate()
    with pytest.warns(smc.SMCWarning, match=f"'{name}' is NaN, because .*{reason}"):
        rows = smc.evaluate(m, record=[m.find_component(name), m.stock]).scenarios
    assert rows[name].isna().all()
    assert rows.stock.tolist() == [0, 3]


YEARS = pd.Series([20, 10, 99, 20], pd.Index([2019, 2016, 2017, 2018], name="year"))
CHANCES = [0.1, 0.3, 0.0, 0.6]


def test_equal_rows_keep_their_names():
    m = pickle.loads(pickle.dumps(shop(smc.Scenarios(YEARS, CHANCES))))
    rows = smc.evaluate(m, record=[m.stock]).scenarios
    pd.testing.assert_index_equal(rows.index, YEARS.index.drop(2017))
    np.testing.assert_allclose(rows, [[20, 3, 30, 0.1], [10, 0, 15, 0.3], [20, 3, 30, 0.6]])
    drawn = smc.evaluate(m, record=[], exact=False, samples=4096).scenarios
    assert drawn.demand.tolist() == YEARS[drawn.index].tolist()
    shares = drawn.weight.groupby("year").sum().to_dict()
    assert shares == pytest.approx({2019: 0.1, 2016: 0.3, 2018: 0.6}, abs=0.02)


def test_several_laws():
    m = shop(smc.Scenarios(YEARS, CHANCES))
    m.fee, m.tax = pyo.Param([0, 1], mutable=True), pyo.Param(mutable=True)
    m.profit.expr -= m.fee[0] + m.fee[1] + m.tax
    fees = pd.DataFrame([[1, 2], [0, 0], [1, 2]], index=list("cab"))
    smc.random_param(m.fee, smc.Scenarios(fees))
    smc.random_param(m.tax, smc.Discrete([0, 2]))
    rows = smc.evaluate(m, record=[]).scenarios
    expected = [(year, fee) for year in (2019, 2016, 2018) for fee in "cab" for _ in range(2)]
    assert rows.index.tolist() == expected
    for (year, fee), row in rows.iterrows():
        profit = 3 * min(YEARS[year], 15) - 15 - fees.loc[fee].sum() - row.tax
        assert row.objective == pytest.approx(profit)
        assert row.weight == pytest.approx(CHANCES[YEARS.index.get_loc(year)] / 6)


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("site,weather,demand\nA,wet,inf\nA,dry,10\n", ["wet", "dry"]),
        ("demand;Year\nInf;2016\n10;2015\n", [2016, 2015]),
        (",demand\n2020-01-02,inf\n2020-01-01,10\n", ["2020-01-02", "2020-01-01"]),
        (",demand\n0,10\n1,inf\n", [0, 1]),
        ("rain,demand\n7,10\n3,inf\n", [0, 1]),
        ("note,demand\nodd,10\n,inf\n", [0, 1]),
    ],
)
def test_a_files_label_column(tmp_path, text, names):
    (path := tmp_path / "demand.csv").write_text(text)
    rows = smc.evaluate(shop(smc.Scenarios(path)), record=[]).scenarios
    assert rows.index.tolist() == names
    assert rows.demand.tolist() == ([10, np.inf] if names == [0, 1] else [np.inf, 10])
