"""Applying, evaluating and drawing a policy whose best decisions are known in closed form."""

import pickle

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from scipy import stats

import pyomo_smc as smc
from stored.make_policies import COST_OF_A_MONTH, LEVEL, shop, solve

YEARS = pd.DataFrame([[12, 26, 20], [35, 5, 18]], index=["wet", "dry"], columns=[1, 2, 3])


@pytest.fixture(scope="module", params=["nested", "extensive"])
def policy(request):
    return solve(shop(), method=request.param).policy


@pytest.fixture(scope="module")
def cuts():
    return solve(shop(), method="nested").policy


def values(m):
    return {var.name: var.value for var in m.component_data_objects(pyo.Var)}


def evaluate(m, policy, **options):
    return smc.evaluate(m, policy=policy, threads=1, **options)


def test_it_orders_up_to_the_level_from_what_was_really_done(policy):
    m = shop(backwards=True)
    policy.apply(m, None)
    assert {k: v for k, v in values(m).items() if v is not None} == pytest.approx({"order[1]": 20})
    m.order[1].value, m.demand[1], m.demand[2] = 15, 27, 1000
    policy.apply(m, 1)
    expected = {"order[1]": 15, "held[1]": 0, "owed[1]": 12, "order[2]": LEVEL + 12}
    assert {k: v for k, v in values(m).items() if v is not None} == pytest.approx(expected)
    assert "periods 1 to 3, to minimise expected cost" in repr(policy)


def test_what_apply_lacks_is_named_and_nothing_changes(cuts):
    m = shop()
    for period, words in (
        (4, "no period 4. Give one of 1, 2, 3"),
        (1, r"Param 'demand\[1\]' has no value"),
    ):
        with pytest.raises(smc.ModelError, match=words):
            cuts.apply(m, period)
    m.demand[1] = np.inf
    with pytest.raises(smc.ModelError, match=r"not finite in period 1, with demand\[1\] = inf"):
        cuts.apply(m, 1)
    m.demand[1] = 10
    with pytest.raises(smc.ModelError, match=r"'order\[1\]' has no value.*apply\(model, None\)"):
        cuts.apply(m, 1)
    assert set(values(m).values()) == {None}


def test_a_mean_that_a_solve_filled_in_is_no_observation():
    policy = solve(m := shop()).policy
    with pytest.raises(smc.ModelError, match=r"demand\[1\]' has no value"):
        policy.apply(m, 1)
    m.demand[1] = 20.0
    policy.apply(m, 1)
    assert m.order[2].value == pytest.approx(20)


@pytest.mark.parametrize("method", ["nested", "extensive"])
def test_an_infeasible_period_names_its_row(method):
    m = shop()
    m.owed.setub(10)
    policy = solve(m, method=method).policy
    m.demand[1], before = 50, values(m)
    with pytest.raises(smc.ModelError, match=r"'balance\[1\]' cannot hold in period 1"):
        policy.apply(m, 1)
    assert values(m) == before

    smc.random_param(m.demand, smc.Scenarios([[10, 50, 10], [10, 10, 10]]))
    found = evaluate(m, policy, record=[m.held])
    assert (found.objective.mean, found.infeasible_fraction) == (np.inf, 0.5)
    assert "'balance[2]' cannot hold in period 2" in str(found)
    held = found.scenarios.sort_values("demand[2]")[["held[1]", "held[2]", "held[3]"]]
    np.testing.assert_allclose(held, [[10, 10, 10], [10, np.nan, np.nan]])


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda m: shop(months=4), "its 4 periods are 1, 2, 3, 4"),
        (lambda m: shop(holding=1.001), r"coefficient of 'held\[1\]' is 1.001, and was 1 \(3 n"),
        (lambda m: m.order[2].setub(50), r"upper bound of 'order\[2\]' is 50, and was 100"),
        (lambda m: m.order[1].fix(20), r"Var 'order\[1\]' is missing, fixed or unused"),
        (lambda m: m.add_component("cap", pyo.Constraint(expr=m.held[1] <= 9)), "'cap' is new"),
        (lambda m: setattr(m.held[1], "domain", pyo.NonNegativeIntegers), "is now integer"),
        (lambda m: smc.stages(m.months), r"'order\[1\]' is chosen in period 1, and was chosen bef"),
        (
            lambda m: m.balance[1].set_value(m.stock[1] - m.order[1] == -abs(m.demand[1] - 15)),
            r"'balance\[1\]' depends on the random Params in another way",
        ),
    ],
)
def test_another_model_is_refused_with_what_differs(cuts, change, words):
    m = shop()
    m = change(m) or m
    for call in (
        lambda: cuts.apply(m, None),
        lambda: evaluate(m, cuts),
        lambda: solve(m, policy=cuts),
    ):
        with pytest.raises(smc.ModelError, match=f"does not fit this model: .*{words}"):
            call()


def test_rounding_and_a_constant_are_no_difference(cuts):
    m = shop(holding=1 + 1e-13)
    m.cost.expr += 100
    assert evaluate(m, cuts).objective.mean == pytest.approx(100 + 3 * COST_OF_A_MONTH)


def test_a_solve_goes_on_only_under_the_same_laws():
    policy = solve(shop(stats.uniform(10, 20), months=2), rel_tol=0.1).policy
    assert solve(shop(stats.uniform(10, 20), months=2), rel_tol=0.1, policy=policy).converged
    with pytest.raises(smc.ModelError, match=r"another law of 'demand\[1\]'"):
        solve(shop(stats.triang(0.5, 10, 20), months=2), policy=policy)


def test_history_gets_a_named_row_for_each_year(policy):
    m = shop(smc.Scenarios(YEARS))
    found = evaluate(m, policy, record=[m.order, m.stock, m.balance[3]])
    table = found.scenarios
    assert found.exact
    assert table["objective"].to_dict() == pytest.approx({"wet": 8 + 9, "dry": 22.5 + 15 + 2})
    assert list(table["order[3]"]) == pytest.approx(list(YEARS[2]))
    assert list(table["stock[1]"]) == pytest.approx(list(LEVEL - YEARS[1]))
    # One more unit at the end of the dry year would be held.
    assert table.loc["dry", "balance[3]"] == pytest.approx(1)
    assert found.quantile(1) == pytest.approx(39.5)
    assert set(values(m).values()) == {None}


def test_a_sample_under_another_law_has_the_closed_form_mean(cuts):
    m = shop(stats.uniform(10, 20))
    found = evaluate(m, cuts, record=[], rel_tol=2e-3)
    table = found.scenarios
    assert abs(found.objective.mean - 3 * 2.5 * (1 + 1.5)) <= found.objective.half_width < 0.04
    assert table["objective"] @ table["weight"] == pytest.approx(found.objective.mean)
    assert len(evaluate(m, cuts, record=[], samples=37).scenarios) == 37


def test_a_rare_costly_outcome_is_sought_or_else_named(cuts):
    m = shop(smc.Discrete([20, 60], [1 - 1e-4, 1e-4]))
    found = evaluate(m, cuts, exact=False, abs_tol=1).objective
    # In each of the three months it leaves a backlog of 40, which the next order fills.
    assert abs(found.mean - 1e-4 * 1.5 * 3 * 40) <= found.half_width < 0.01
    assert "probability 0.0001 may have been missed" in str(evaluate(m, cuts, samples=200))


def test_a_rare_dead_end_is_found(cuts):
    """Three demands of 110 in a row leave more than the 100 that may be owed."""
    found = evaluate(shop(smc.Discrete([20, 110], [1 - 1e-4, 1e-4])), cuts, exact=False)
    assert found.infeasible_fraction == pytest.approx(1e-12, rel=0.5, abs=0)


def test_functions_of_one_param_keep_their_cuts_when_rows_are_reordered():
    def lagged(order):
        m = pyo.ConcreteModel()
        m.days = pyo.RangeSet(2)
        m.rain = pyo.Param(m.days, mutable=True)
        m.kept, m.bought = pyo.Var(bounds=(0, 50)), pyo.Var(order, bounds=(0, None))
        needs = {"a": m.rain[1] ** 2 - m.kept, "b": pyo.sqrt(m.rain[1])}
        m.need = pyo.Constraint(order, rule=lambda m, k: m.bought[k] >= needs[k] + m.rain[2])
        m.cost = pyo.Objective(expr=m.kept + 3 * m.bought["a"] + m.bought["b"])
        smc.stages(m.days)
        smc.stage(1, m.kept)
        smc.stage(2, m.bought)
        smc.random_param(m.rain, smc.Discrete([1, 4]))
        return m

    policy, m = solve(lagged(["a", "b"]), method="nested").policy, lagged(["b", "a"])
    m.rain[1] = 4
    policy.apply(m, 1)
    assert m.kept.value == pytest.approx(4**2 + 4)


def test_a_policy_and_periods_need_each_other(cuts):
    with pytest.raises(smc.ModelError, match=r"has periods.*policy=results"):
        smc.evaluate(shop())
    with pytest.raises(smc.OptionError, match="load_policy"):
        smc.evaluate(shop(), policy="orders.policy")
    m = pyo.ConcreteModel()
    m.p, m.x = pyo.Param(mutable=True), pyo.Var(bounds=(0, 1), initialize=0)
    m.cost = pyo.Objective(expr=m.p * m.x)
    smc.first_stage(m.x)
    smc.random_param(m.p, smc.Discrete([1, 2]))
    assert solve(m).policy is None
    for call in (solve, smc.evaluate, smc.certify, smc.value_of_information):
        with pytest.raises(smc.ModelError, match="this has two stages"):
            call(m, policy=cuts)


def test_paths_draws_each_periods_quantiles(cuts):
    from matplotlib.figure import Figure

    m = shop()
    # The first index looks like a period too.
    m.times = pyo.Expression([1, 2, 3], m.months, rule=lambda m, k, t: k * m.order[t])
    found = pickle.loads(pickle.dumps(evaluate(m, cuts, record=[m.stock, m.times])))
    ax = smc.plot.paths(found, m.stock, Figure().subplots())
    np.testing.assert_allclose(ax.lines[0].get_xydata(), [[0, 0], [1, 0], [2, 0]], atol=1e-9)
    band = ax.collections[1].get_paths()[0].vertices[:, 1]
    assert (band.min(), band.max()) == pytest.approx((LEVEL - 30, LEVEL - 10))
    lines = smc.plot.paths(found, m.times, Figure().subplots()).lines
    assert [line.get_label() for line in lines] == ["times[1,:]", "times[2,:]", "times[3,:]"]
    assert list(lines[1].get_ydata()) == pytest.approx([2 * LEVEL] * 3)
    with pytest.raises(smc.OptionError, match=r"'held\[1\]' was not recorded"):
        smc.plot.paths(found, m.held)
