"""Exact solves of generated problems, against a search through every subset of scenarios."""

from dataclasses import dataclass
from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

import pyomo_smc as smc
from pyomo_smc.lp.highs.checked import Highs


def solved(model, **options):
    return pyo.SolverFactory("smc").solve(model, threads=1, **options)


@dataclass
class Group:
    """A requirement: ``A[s] @ x <= b[s]`` with probability ``weights[s]``."""

    A: np.ndarray
    b: np.ndarray
    weights: np.ndarray
    probability: float

    def attained(self, x):
        return self.weights @ np.all(self.A @ x <= self.b + 1e-6, axis=1)

    def subsets(self, probability):
        """The sets of scenarios that are likely enough, and have none to spare."""
        for kept in map(np.array, product((False, True), repeat=len(self.b))):
            spare = self.weights @ kept - probability
            if -1e-9 <= spare < self.weights[kept].min(initial=np.inf) - 1e-9:
                yield kept


@dataclass
class Generated:
    cost: np.ndarray
    upper: np.ndarray
    integer: np.ndarray
    groups: list[Group]

    def model(self):
        m, columns = pyo.ConcreteModel(), range(len(self.cost))
        m.x = pyo.Var(
            columns,
            within=lambda m, j: pyo.Integers if self.integer[j] else pyo.Reals,
            bounds=lambda m, j: (0, self.upper[j]),
        )
        m.cost = pyo.Objective(expr=sum(self.cost[j] * m.x[j] for j in columns))
        m.part = pyo.Block(range(len(self.groups)))
        smc.first_stage(m.x)
        for part, group in zip(m.part.values(), self.groups, strict=True):
            table = np.concatenate([group.A, group.b[:, :, None]], axis=2)
            varies = np.ptp(table, axis=0) > 0
            part.d = pyo.Param(range(varies.sum()), initialize=1.0, mutable=True)
            numbers = table[0].astype(object)
            for place, entry in zip(np.argwhere(varies), part.d.values(), strict=True):
                numbers[tuple(place)] = entry
            part.rows = pyo.ConstraintList()
            for row in numbers:
                part.rows.add(sum(row[j] * m.x[j] for j in columns) <= row[-1])
            smc.random_param(part.d, smc.Scenarios(table[:, varies], group.weights))
            smc.chance(part.rows, probability=group.probability)
        return m

    def optimum(self, probabilities):
        best = np.inf
        for choice in product(*map(Group.subsets, self.groups, probabilities)):
            rows = [
                LinearConstraint(np.vstack(group.A[kept]), ub=group.b[kept].ravel())
                for group, kept in zip(self.groups, choice, strict=False)
            ]
            bounds = Bounds(0, self.upper)
            found = milp(self.cost, integrality=self.integer, bounds=bounds, constraints=rows)
            best = min(best, found.fun) if found.success else best
        return best


def generated(seed):
    """Covering or packing, with fixed or random coefficients, ties, and odd or even weights."""
    rng = np.random.default_rng(seed)
    sign, count = (-1, 1)[seed % 2], 1 + (seed % 5 == 0)
    groups = []
    for _ in range(count):
        size, rows = rng.integers(4, 8) if count == 1 else 4, rng.integers(1, 4)
        A = rng.integers(1, 7, (size if seed % 4 > 1 else 1, rows, 3)) * np.ones((size, 1, 1))
        b = rng.integers(4, 12, (size, rows)) * 2.5
        b[0] += 1
        weights = rng.integers(1, 5, size) if seed % 3 else np.ones(size)
        weights = weights / weights.sum()
        on_edge = weights[: size - 1 - rng.integers(2)].sum()
        level = on_edge if rng.random() < 0.5 else rng.uniform(0.4, 0.9)
        groups.append(Group(sign * A, sign * b, weights, float(level)))
    upper = np.full(3, rng.choice([np.inf, np.inf, 1e9, 4, 2]))
    return Generated(-sign * rng.uniform(1, 5, 3), upper, rng.random(3) < 0.25, groups)


@pytest.mark.parametrize("seed", range(20))
def test_optimum_and_prices_are_those_of_the_best_subsets(seed):
    problem = generated(seed)
    levels = np.array([group.probability for group in problem.groups])
    best, results = problem.optimum(levels), solved(problem.model(), rel_tol=1e-7)
    if np.isinf(best):
        assert results.solver.termination_condition == "infeasible"
        return
    report = results.smc
    assert results.solver.termination_condition == "optimal"
    assert report.exact
    assert report.objective.mean == pytest.approx(best, rel=1e-6)
    for k, group in enumerate(problem.groups):
        attained = group.attained(report.decision.to_numpy())
        assert attained >= group.probability - 1e-9
        assert report.chances[k].mean == pytest.approx(attained)
        dearer = problem.optimum(levels + 0.01 * (np.arange(len(levels)) == k))
        if np.isfinite(dearer):
            assert report.chance_prices[k] == pytest.approx(dearer - best, abs=1e-4)


def covering(laws, probabilities, most=None):
    """One Var for each demand, and one requirement for each."""
    m, items = pyo.ConcreteModel(), range(len(laws))
    m.x = pyo.Var(items, bounds=(0, most))
    m.d = pyo.Param(items, initialize=1.0, mutable=True)
    m.cover = pyo.Constraint(items, rule=lambda m, i: m.x[i] >= m.d[i])
    m.cost = pyo.Objective(expr=sum(m.x.values()))
    smc.first_stage(m.x)
    smc.random_param(m.d, dict(enumerate(laws)))
    for i, probability in enumerate(probabilities):
        smc.chance(m.cover[i], probability=probability)
    return m


def test_independent_requirements_are_not_multiplied_out():
    m = covering([smc.Discrete(range(1, 101))] * 6, [0.5, 0.6, 0.7, 0.8, 0.9, 0.99])
    report = solved(m).smc
    assert report.exact
    assert report.decision.tolist() == pytest.approx([50, 60, 70, 80, 90, 99])
    assert report.chance_prices == pytest.approx([1] * 6)
    m.x[0].value = 53
    certified = smc.certify(m)
    assert (certified.chances[0].mean, certified.gap) == pytest.approx((0.53, 3))


def test_an_outcome_of_one_in_a_billion_counts():
    law = smc.Discrete([1, 2, 3], [0.9 - 1e-9, 1e-9, 0.1])
    assert solved(covering([law], [0.9])).smc.objective.mean == pytest.approx(2)


def test_a_probability_out_of_reach_is_told_how_much_can_be_had():
    results = solved(covering([smc.Discrete(range(1, 11))] * 2, [0.5, 0.9], most=7.5))
    assert results.solver.termination_condition == "infeasible"
    assert "cover[1]" in results.smc.message
    assert "reached is 0.7." in results.smc.message


def free_plane(table, limit):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(), pyo.Var()
    m.a = pyo.Param(range(2), initialize=1.0, mutable=True)
    m.row = pyo.Constraint(expr=m.a[0] * m.x + m.a[1] * m.y <= limit)
    m.gain = pyo.Objective(expr=m.x, sense=pyo.maximize)
    smc.first_stage(m.x, m.y)
    smc.random_param(m.a, smc.Scenarios(table))
    smc.chance(m.row, probability=0.75)
    return m


def test_free_vars_are_limited_by_the_cost_of_a_first_plan():
    """Any three rows have y with both signs, and so keep x at 1 or less."""
    results = solved(free_plane([[1, 1], [1, 2], [1, -1], [1, -2]], 1))
    assert results.solver.termination_condition == "optimal"
    assert results.smc.objective.mean == pytest.approx(1)


def test_vars_that_nothing_limits_are_named():
    with pytest.raises(smc.ModelError, match=r"nothing limits .*x.*y.*bounds"):
        solved(free_plane([[1, 0], [-1, 0], [0, 1], [0, -1]], -1))


def test_dropping_one_scenario_may_leave_no_limit():
    results = solved(free_plane([[1, 1], [1, 2], [1, 3], [1, -1]], 1))
    assert results.solver.termination_condition == "unbounded"


def test_a_search_that_is_interrupted_keeps_its_checked_plan(monkeypatch):
    solve = Highs.solve

    def interrupted(highs):
        status = solve(highs)
        if highs.integer:
            raise KeyboardInterrupt
        return status

    monkeypatch.setattr(Highs, "solve", interrupted)
    report = solved(covering([smc.Discrete(range(1, 11))], [0.7])).smc
    assert (report.objective.mean, report.chances[0].mean) == pytest.approx((7, 0.7))
    assert np.isnan(report.chance_prices[0])
