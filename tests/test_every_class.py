"""Saying the same thing another way gives the same answer, and each class has the same guards."""

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import stats

import pyomo_smc as smc
from bank import BANK
from problems.disasters import DISASTERS
from problems.rare_in_every_class import OUTAGE_WITH_CHANCE, POLICY_CASES, breakdown, outages
from problems.restatements import RESTATEMENTS, as_one_period
from pyomo_smc.multistage import graph
from pyomo_smc.run.state import Run

PROBLEMS = BANK | DISASTERS
# One cut an iteration cannot describe hundreds of independent blocks in any time worth waiting.
TOO_WIDE_FOR_ONE_CUT = "many-blocks"


def solve(m, **options):
    return pyo.SolverFactory("smc").solve(m, threads=1, **options).smc


@pytest.mark.parametrize("restated", RESTATEMENTS, ids=lambda way: way.__name__)
@pytest.mark.parametrize("name", PROBLEMS)
def test_each_form_has_the_same_optimum_and_true_claims(name, restated):
    """With so many cases, the claims are asked for at a confidence at which none should fail."""
    problem, wide = PROBLEMS[name], name == TOO_WIDE_FOR_ONE_CUT and restated is as_one_period
    options = {"max_samples": 5000} if wide else {"rel_tol": 3e-3 if name in DISASTERS else 3e-2}
    report = solve(restated(problem.build()), confidence=0.999, **options)
    plan, rounding = report.decision.drop("idle_stock", errors="ignore"), 1e-6 * abs(problem.rp)
    assert report.converged != wide
    if name == "simulated-atom":
        assert "may have been missed" in str(report)
        return
    assert problem.loss(plan) <= report.gap + rounding
    error = problem.true_value(plan) - report.objective.mean
    assert abs(error) <= report.objective.half_width + rounding


def test_a_rare_outage_moves_the_plan_beside_a_binding_chance_constraint():
    problem = OUTAGE_WITH_CHANCE
    report = solve(problem.build())
    assert report.converged
    assert problem.loss(report.decision) <= report.gap
    assert problem.true_probability(report.decision) >= 0.9


@pytest.mark.parametrize("name", POLICY_CASES)
def test_a_rare_outcome_or_regime_is_in_a_policys_claims(name):
    case = POLICY_CASES[name]
    report = solve(m := case.build())
    seen = smc.evaluate(m, policy=report.policy, threads=1).objective
    true = case.true_cost(m, report.policy)
    assert report.converged
    assert report.objective.low - 1e-6 <= true <= report.objective.high + 1e-6
    assert seen.low - 1e-6 <= true <= seen.high + 1e-6
    assert -1e-4 * true <= true - case.optimum() <= report.gap + 1e-6


@pytest.mark.parametrize("method", ["nested", "extensive"])
@pytest.mark.parametrize("risk", [None, smc.CVaR(0.5, 0.5, nested=True)])
def test_a_policy_is_certified_under_its_own_laws(method, risk):
    m = POLICY_CASES["rare-outcome"].build()
    m.outage.deactivate()
    smc.random_param(m.out, smc.Discrete([0]))
    smc.random_param(m.demand, smc.Discrete([80, 120]))
    with pytest.warns(smc.SMCWarning, match="appears nowhere"):  # noqa: PT031
        policy = solve(m, method=method, risk=risk).policy
        report = smc.certify(m, policy=policy, risk=risk, threads=1)
    assert report.converged
    assert report.objective.mean == pytest.approx(6 * 120)


def test_a_policy_for_other_laws_has_its_true_loss_as_its_gap():
    m = outages(2)
    smc.stages(m.T, ahead=[m.size])
    smc.random_param(m.out, smc.Discrete([0]))
    smc.random_param(m.demand, smc.Discrete([80, 120]))
    policy = solve(m).policy
    smc.random_param(m.demand, smc.Discrete([80, 150]))
    report = smc.certify(m, policy=policy, threads=1)
    assert report.termination == "feasible"
    assert report.gap == pytest.approx(2 * (120 + 8 * 30 / 2 - 150))


def test_a_chance_solve_that_is_cut_short_prefers_a_plan_that_attains():
    weights = np.array([22, 17, 15, 10, 11, 5, 6, 5, 8, 21])
    m = pyo.ConcreteModel()
    m.weight = pyo.Param(range(len(weights)), mutable=True)
    m.take = pyo.Var(range(len(weights)), domain=pyo.Binary)
    m.fits = pyo.Constraint(expr=sum(m.weight[i] * m.take[i] for i in m.take) <= 80)
    m.worth = pyo.Objective(expr=sum((w + 2) * m.take[i] for i, w in enumerate(weights)), sense=-1)
    smc.first_stage(m.take)
    smc.random_param(m.weight, stats.gamma(weights / 2, scale=2))
    smc.chance(m.fits, probability=0.95)
    report = solve(m, max_samples=50_000)
    true = stats.gamma(weights @ report.decision / 2, scale=2).cdf(80)
    assert report.termination == "maxEvaluations"
    assert 0.95 <= report.chances[0].low <= true <= report.chances[0].high


@pytest.mark.parametrize("cap", [130.0, 1.3e6])
def test_a_rows_tolerance_is_not_spent_as_slack(cap):
    m = pyo.ConcreteModel()
    m.demand, m.stock = pyo.Param(range(2), mutable=True), pyo.Var(range(2))
    m.cover = pyo.Constraint(range(2), rule=lambda m, t: m.stock[t] >= m.demand[t])
    m.cost = pyo.Objective(expr=sum(m.stock.values()))
    smc.first_stage(m.stock)
    smc.random_param(m.demand, stats.norm(cap / 1.3, cap / 6.5), clip=(None, cap))
    smc.chance(m.cover, probability=0.95)
    assert solve(m).decision.tolist() == pytest.approx([cap, cap], rel=1e-12)


def test_a_heavy_tail_is_not_taken_for_an_objective_of_zero():
    m = POLICY_CASES["rare-outcome"].build()
    smc.random_param(m.out, smc.Discrete([0]))
    smc.random_param(m.demand, stats.pareto(2.1, scale=50))
    best, report = 50 * 8 ** (1 / 2.1), solve(m, rel_tol=0.03)
    assert report.converged
    assert report.objective.high - report.gap <= 6 * best * (1 + 1 / 1.1) <= report.objective.high


def test_nested_cvar_returns_its_last_policy_in_words_that_follow_the_sense():
    m = breakdown()
    m.cost.set_value(-m.cost.expr)
    m.cost.sense = pyo.maximize
    report = solve(m, risk=smc.CVaR(0.9, 0.5, nested=True))
    assert "stopped falling" in report.message
    assert "tolerance was" not in str(report)
    assert report.expected.mean >= report.history["bound"].iloc[-1]


def test_the_time_limit_covers_splitting_a_horizon(monkeypatch):
    split, parts = [], graph.parts
    monkeypatch.setattr(graph, "parts", lambda *given: map(split.append, parts(*given)))
    assert solve(breakdown(), time_limit=0).termination == "maxTimeLimit"
    assert not split


@pytest.mark.parametrize("build", [OUTAGE_WITH_CHANCE.build, breakdown])
def test_a_lost_cluster_leaves_the_best_so_far(build, monkeypatch):
    spend = Run.spend

    def failing(run, draws):
        if run.incumbent and len(run.history) > 3:
            raise smc.errors.ClusterLostError("The cluster is gone.")
        spend(run, draws)

    monkeypatch.setattr(Run, "spend", failing)
    with pytest.raises(smc.SMCError, match="gone") as lost:
        solve(m := build())
    if build is breakdown:
        assert smc.evaluate(m, policy=lost.value.policy, samples=64).objective.mean < np.inf
    else:
        assert set(lost.value.decision) == {"size[1]", "reserve"}
