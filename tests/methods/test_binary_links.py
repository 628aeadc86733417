"""The integer L-shaped method. SMC_LINK_SEEDS widens the generated cases."""

import os

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import stats

import pyomo_smc as smc
from failing_models import solve
from problems.binary_links import DEPOTS, Generated, depots
from pyomo_smc.methods.integer import search
from pyomo_smc.methods.integer.binary import plans, tree

SEEDS = range(int(os.environ.get("SMC_LINK_SEEDS", "6")))


@pytest.fixture
def tree_alone(monkeypatch):
    monkeypatch.setattr(search, "climb", lambda *_: pytest.fail("the tree left a gap"))


def check(problem):
    """The run ends as the listing does, its figures are true, and so was every bound on the way."""
    m, best = problem.model(), problem.optimum()
    report = solve(m, method="lshaped", rel_tol=1e-6, threads=1)
    assert report.termination == ("optimal" if best < np.inf else "infeasible"), report
    if report.converged:
        assert problem.cost([x.value for x in m.x.values()], m.permits.value) == pytest.approx(best)
        assert problem.sense * report.objective.mean == pytest.approx(best)
        assert (problem.sense * report.history["bound"]).max() <= best + 1e-6


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("kind", [{}, {"complete": False}, {"big_m": 1e9}], ids=str)
def test_generated_problems_match_a_listing_of_all_plans(kind, seed, tree_alone):
    check(Generated(seed, **kind))


@pytest.mark.parametrize("seed", SEEDS[::3])
@pytest.mark.parametrize("change", [("_NODES_PER_PASS", 0), ("_MANY_TRIED", 1)], ids=str)
def test_so_do_they_when_a_slow_search_changes_course(change, seed, monkeypatch):
    monkeypatch.setattr(tree, "_MOST_NUMBERS", 0)
    monkeypatch.setattr(tree, *change)
    check(Generated(seed))


def test_whole_solutions_are_sought_for_few_plans(monkeypatch, tree_alone):
    tried, real = set(), plans.premium

    def premium(oracle, decision, *rest):
        tried.add(decision.tobytes())
        return real(oracle, decision, *rest)

    monkeypatch.setattr(plans, "premium", premium)
    check(Generated(0, links=10))
    assert 0 < len(tried) < 2**10 / 16


def test_a_sampled_solve_is_certified_alike_on_any_number_of_threads(tree_alone):
    one, two = (solve(depots(), threads=count) for count in (1, 2))
    assert (one.termination, one.method) == ("optimal", "lshaped")
    assert one.objective.low <= DEPOTS.true_value(one.decision) <= one.objective.high
    assert DEPOTS.loss(one.decision) <= one.gap + 1e-9
    assert (one.objective, one.gap) == (two.objective, two.gap)


def test_a_search_that_is_cut_short_has_a_priced_plan_and_a_true_bound():
    problem = Generated(0, links=10)
    report = solve(m := problem.model(), method="lshaped", max_samples=150)
    value = problem.cost([x.value for x in m.x.values()], m.permits.value)
    assert not report.converged
    assert problem.sense * report.objective.mean == pytest.approx(value)
    assert value - problem.optimum() <= report.gap < np.inf


def crates(most=1):
    """Crates of 10 must hold the demand with under 10 to spare, and ``flexible`` allows 10."""
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(mutable=True, initialize=50)
    m.flexible = pyo.Var(domain=pyo.Binary, bounds=(0, most))
    m.crates = pyo.Var(domain=pyo.NonNegativeIntegers)
    m.hold = pyo.Constraint(expr=10 * m.crates >= m.demand)
    m.snug = pyo.Constraint(expr=10 * m.crates <= m.demand + 9.999 + m.flexible)
    m.cost = pyo.Objective(expr=5 * m.flexible + m.crates)
    smc.first_stage(m.flexible)
    smc.random_param(m.demand, stats.uniform(40.0001, 9))
    return m


@pytest.mark.parametrize("method", ["lshaped", "extensive"])
def test_a_plan_that_whole_values_break_at_the_far_end_of_a_law_is_ruled_out(method):
    report = solve(m := crates(), method=method)
    assert (report.termination, m.flexible.value) == ("optimal", 1)
    assert report.objective.mean == pytest.approx(10)


def test_whole_values_that_no_plan_allows_are_named():
    report = solve(crates(most=0))
    assert report.termination == "infeasible"
    assert "'hold', 'snug' cannot always be met with whole values of 'crates'" in report.message


def test_a_first_stage_that_pays_for_ever_is_unbounded():
    m = depots()
    m.free = pyo.Var(bounds=(0, None))
    m.cost.expr -= m.free
    smc.first_stage(m.free)
    assert "'free'" in (report := solve(m)).message
    assert report.termination == "unbounded"
