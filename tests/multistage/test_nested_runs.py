"""How a nested solve ends, and what it still gives then."""

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import stats

import pyomo_smc as smc
from problems.multistage import FINITE, inventory
from pyomo_smc.methods.sddp.training import Training


def solve(m, **options):
    return pyo.SolverFactory("smc").solve(m, **{"method": "nested", "threads": 1} | options).smc


def flat(periods=3):
    """With its optimum, by the newsvendor's formula."""
    return inventory(periods, False, False), periods * 200 * stats.norm.pdf(stats.norm.ppf(0.9))


def must_serve(law, most=None, resale=0):
    """Order ahead at 1, and hold at 0.1. Demand must be met."""
    m = pyo.ConcreteModel()
    m.t = pyo.RangeSet(3)
    m.demand = pyo.Param(m.t, mutable=True, initialize=5)
    m.order, m.stock = pyo.Var(m.t, bounds=(0, most)), pyo.Var(m.t, bounds=(0, None))
    m.balance = pyo.Constraint(
        m.t,
        rule=lambda m, t: m.stock[t] == (m.stock[t - 1] if t > 1 else 0) + m.order[t] - m.demand[t],
    )
    m.cost = pyo.Objective(
        expr=sum(m.order[t] + 0.1 * m.stock[t] for t in m.t) - resale * m.stock[3]
    )
    smc.stages(m.t, ahead=[m.order])
    smc.random_param(m.demand, law)
    return m


def assert_brackets(report, optimum):
    assert report.objective.low - report.gap <= optimum <= report.objective.high
    assert np.isfinite(report.gap)
    assert report.policy is not None


def test_one_seed_gives_one_result_on_any_number_of_threads():
    one, three = (solve(flat()[0], threads=n, rel_tol=0.03) for n in (1, 3))
    assert (one.objective, one.gap) == (three.objective, three.gap)
    assert one.history["bound"].tolist() == three.history["bound"].tolist()


@pytest.mark.parametrize(
    ("budget", "termination"),
    [({"max_iterations": 3}, "maxIterations"), ({"max_samples": 150_000}, "maxEvaluations")],
)
def test_a_budget_ends_the_run_with_a_policy_and_true_claims(budget, termination):
    m, optimum = flat()
    report = solve(m, rel_tol=1e-6, **budget)
    assert report.termination == termination
    assert_brackets(report, optimum)
    assert report.history["seconds"].is_monotonic_increasing


def test_ctrl_c_keeps_the_policy(monkeypatch):
    iterate, calls = Training.iterate, iter(range(10**9))

    def interrupted(self, fans):
        if next(calls) == 5:
            raise KeyboardInterrupt
        iterate(self, fans)

    monkeypatch.setattr(Training, "iterate", interrupted)
    report = solve(flat()[0])
    assert (report.termination, len(report.history)) == ("userInterrupt", 5)
    assert report.decision["order[1]"] > 0
    assert report.policy is not None


def test_no_time_is_no_error():
    assert solve(flat()[0], time_limit=0).termination == "maxTimeLimit"


def test_a_bounded_law_is_served_to_its_very_end():
    # Stock is filled to 10 in each period: 20 is ordered on average, and 15 held.
    report = solve(must_serve(stats.uniform(0, 10)))
    assert report.termination == "optimal"
    assert report.decision["order[1]"] == pytest.approx(10)
    assert_brackets(report, 21.5)


def test_an_endless_law_under_a_hard_row_is_not_called_optimal():
    report = solve(must_serve(stats.expon(scale=5)))
    assert report.termination in ("feasible", "infeasible")
    assert "'balance[" in report.message
    assert "in period" in report.message


def test_an_infeasible_path_names_the_period_and_the_row():
    report = solve(must_serve(smc.Discrete([2, 9], [0.5, 0.5]), most=8))
    assert report.termination == "infeasible"
    assert "'balance[" in report.message
    assert "in period" in report.message


def test_a_gain_without_limit_is_unbounded():
    assert solve(must_serve(smc.Discrete([2, 9], [0.5, 0.5]), resale=2)).termination == "unbounded"


def test_a_random_price_gets_a_bound_without_convexity():
    # One unit, bought at the first price if that is below the second's mean: 3/8.
    m = pyo.ConcreteModel()
    m.t = pyo.RangeSet(2)
    m.price, m.buy = pyo.Param(m.t, mutable=True, initialize=1), pyo.Var(m.t, bounds=(0, 1))
    m.enough = pyo.Constraint(expr=m.buy[1] + m.buy[2] >= 1)
    m.cost = pyo.Objective(expr=sum(m.price[t] * m.buy[t] for t in m.t))
    smc.stages(m.t)
    smc.random_param(m.price, stats.uniform())
    report = solve(m)
    assert report.termination == "optimal"
    assert_brackets(report, 3 / 8)


def test_sampled_nested_risk_claims_no_gap():
    m, optimum = flat()
    report = solve(m, risk=smc.CVaR(0.9, 0.5, nested=True), rel_tol=0.05)
    assert (report.termination, report.gap) == ("feasible", np.inf)
    assert "unknown" in str(report)
    assert report.expected.high > optimum


def test_a_solve_goes_on_from_a_policy():
    known = FINITE["aircond-6"]
    begun = solve(known.build(), max_iterations=4)
    report = solve(known.build(), policy=begun.policy)
    assert report.history["bound"].iloc[0] >= begun.history["bound"].iloc[-1] - 1e-6
    assert report.objective.mean == pytest.approx(known.value, rel=1e-6)
