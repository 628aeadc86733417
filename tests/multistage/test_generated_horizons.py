"""Generated models against an independent tree LP. SMC_HORIZONS sets how many there are."""

import os

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_smc as smc
from generated_horizons import Case, Trading, ending_of, history, solved, tree_optimum

COUNT = int(os.environ.get("SMC_HORIZONS", "10"))
SERIES = ("d", 10), ("p", 3)


def assert_within(lower, value, upper):
    assert lower is None or lower - 1e-6 <= value
    assert upper is None or value <= upper + 1e-6


def assert_applies_without_the_future(m, case, policy, path):
    """Period by period, while all later Params hold nonsense, it decides as it did on this path."""
    params = [p for p in (*m.d.values(), *m.p.values()) if p.name in path]
    for param in params:
        param.value = -1e6
    for var in m.component_data_objects(pyo.Var):
        var.set_value(None)
    policy.apply(m, None)
    for t in case.periods:
        for param in params:
            param.value = path[param.name] if param.index() <= t else -1e6
        policy.apply(m, t)
    for row in m.component_data_objects(pyo.Constraint):
        assert row.slack() >= -1e-6 * max(case.unit, 1), row.name
    # Where optima are tied, each solver picks its own.
    tied = isinstance(case, Trading) or case.accounts != "total"
    for var in () if tied else m.component_data_objects(pyo.Var):
        assert var.value == pytest.approx(path[var.name], abs=1e-6 * max(case.unit, 1)), var.name


def assert_is_a_policy(m, case, report):
    """On each path the rows hold and the cost adds up, and equal pasts give equal decisions."""
    recorded = list(m.component_objects(pyo.Var))
    table = smc.evaluate(m, policy=report.policy, record=recorded, threads=1).scenarios
    chosen = {}
    for path in table.to_dict("records"):
        d, p = ({t: path.get(f"{s}[{t}]", usual) for t in case.periods} for s, usual in SERIES)
        x = {(name, t): path[f"{name}[{t}]"] for name, t in case.bounds(d)}
        for key, (lower, upper) in case.bounds(d).items():
            assert_within(lower, x[key], upper)
            before = chosen.setdefault((key, history(d, p, case.stage(*key))), x[key])
            assert x[key] == pytest.approx(before, abs=1e-7), f"{key} sees the future"
        for lower, terms, upper in case.rows(d, p):
            assert_within(lower, sum(a * x[key] for key, a in terms.items()), upper)
        costs = [case.cost(t, d, p) for t in case.periods]
        paid = np.array([k + sum(a * x[key] for key, a in terms.items()) for terms, k in costs])
        assert path["objective"] == pytest.approx(case.sense * paid.sum(), rel=1e-7)
        if case.accounts != "none":
            booked = paid.cumsum() if case.accounts == "running" else paid
            found = [path[f"cost[{t}]"] for t in case.periods]
            assert found == pytest.approx(booked, abs=1e-6 * case.unit)
    if case.accounts != "none":
        assert_applies_without_the_future(m, case, report.policy, path)
    if not case.risk:
        assert table.objective @ table.weight == pytest.approx(report.objective.mean, rel=1e-6)


def check(case, method):
    m, optimum = case.model(), tree_optimum(case)
    report, ending = solved(m, case, method), ending_of(optimum)
    assert report.termination == ending, case
    if ending == "optimal":
        assert report.objective.mean == pytest.approx(optimum, rel=1e-6), case
        assert_is_a_policy(m, case, report)


@pytest.mark.parametrize("method", ["nested", "extensive"])
@pytest.mark.parametrize("seed", range(COUNT))
def test_the_policy_is_optimal_and_sees_no_future(seed, method):
    check(Case(seed), method)


@pytest.mark.parametrize("seed", range(1, 1 + COUNT // 4))
def test_so_is_one_with_integers(seed):
    check(Case(seed, integer=True), "extensive")


@pytest.mark.parametrize("seed", range(COUNT))
def test_vars_without_bounds_give_the_trees_status_and_value(seed):
    check(Trading(seed), "nested")
