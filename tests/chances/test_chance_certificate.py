"""What the certificate of a chance problem claims, against closed forms."""

import itertools
from contextlib import contextmanager

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import stats

import chance_coverage
import pyomo_smc as smc
from problems import chances
from pyomo_smc.certificate.gap.chance.windows import Window, estimated_cuts
from pyomo_smc.constraints.chance.attainment import Tally
from pyomo_smc.constraints.chance.convexity import is_log_concave
from pyomo_smc.driver.driver import formulation_of
from pyomo_smc.driver.job import Task
from pyomo_smc.modeling.compiler.compiled import compile_model
from pyomo_smc.options.reading import solve_options
from pyomo_smc.run.exchange import Candidate
from pyomo_smc.run.monitor import Monitor
from pyomo_smc.run.running import running
from pyomo_smc.runtime.clock import Clock

NORMAL, LOGNORMAL = stats.norm(50, 10), stats.lognorm(0.3, scale=50)
TWINS = stats.multivariate_normal([50, 50], [[100, 50], [50, 100]])


def cover(law, size=2, probability=0.9, row=lambda x, d: x >= d, **clip):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(size), bounds=(0, 1000))
    m.d = pyo.Param(range(size), initialize=50.0, mutable=True)
    m.cover = pyo.Constraint(range(size), rule=lambda m, i: row(m.x[i], m.d[i]))
    m.cost = pyo.Objective(expr=sum(m.x.values()))
    smc.first_stage(m.x)
    smc.random_param(m.d, law, **clip)
    smc.chance(m.cover, probability=probability)
    return m


def formulated(model, **options):
    given = solve_options({"exact": False, "rel_tol": 0.01} | options)
    return formulation_of(compile_model(model).job(given, Monitor(), Clock()), Task())


def problem_of(model):
    return formulated(model).problem.chances


@contextmanager
def run_of(model, **options):
    parts = formulated(model, **options)
    with running(parts.problem, parts.options, 0 * parts.start, Clock(), Monitor()) as run:
        yield run


def judged(model, plan, **options):
    """Return the verdict, and the bound on the optimum in the model's units."""
    with run_of(model, **options) as run:
        scaled, missed = np.array(plan) / run.units.first, 1 - run.chances.problem.probabilities
        prices = np.array([run.first.cost @ scaled])
        excess = np.clip(0.2 * run.tolerance(prices[0]) / abs(prices), missed / 500, missed / 10)
        candidate = Candidate(scaled, prices=prices, excess=excess, last=True)
        verdict = formulated(model, **options).certificate(run).judge(candidate)
        return verdict, run.units.objective(verdict.interval.mean - verdict.gap)


def balanced(change):
    """Two regions, whose demands are met exactly."""
    m = chances.regions_model()
    for i in m.d:
        m.demand[i].set_value(m.own[i] + m.sent[1 - i] + m.short[i] == m.d[i])
    change(m)
    return m


def must_run(m):
    m.least = pyo.Constraint(expr=m.own[0] >= 0.1 * m.x[0])


def must_run_and_may_spill(m):
    must_run(m)
    m.spilt = pyo.Var(within=pyo.NonNegativeReals)
    m.demand[0].set_value(m.own[0] + m.sent[1] + m.short[0] - m.spilt == m.d[0])


def below(x, d):
    return x <= d


CONVEXITY = {
    "normal": (True, lambda: cover(TWINS)),
    "lognormal demand": (True, lambda: cover(LOGNORMAL)),
    "lognormal capacity": (False, lambda: cover(LOGNORMAL, row=below)),
    "gamma capacity": (True, lambda: cover(stats.gamma(2), row=below)),
    "steep gamma capacity": (False, lambda: cover(stats.gamma(0.5), row=below)),
    "demand clipped below": (True, lambda: cover(TWINS, clip=(40, None))),
    "demand clipped above": (False, lambda: cover(TWINS, clip=(None, 60))),
    "capacity clipped below": (False, lambda: cover(NORMAL, row=below, clip=(40, None))),
    "copula of lognormals": (True, lambda: cover(smc.Correlated([LOGNORMAL] * 2, 0.5))),
    "copula of uniforms": (False, lambda: cover(smc.Correlated([stats.uniform()] * 2, 0.5))),
    "exponential of a normal": (True, lambda: cover(NORMAL, row=lambda x, d: x >= pyo.exp(-d))),
    "root of a demand": (False, lambda: cover(stats.expon(), row=lambda x, d: x >= pyo.sqrt(d))),
    "random coefficients": (False, lambda: cover(NORMAL, row=lambda x, d: d * x >= 1)),
    "counts": (False, lambda: cover(stats.poisson(50))),
    "heavy tails": (False, lambda: cover(stats.t(5))),
    "service level": (True, chances.regions_model),
    "balances": (True, lambda: balanced(lambda m: None)),
    "balances with a least output": (False, lambda: balanced(must_run)),
    "balances with a spill": (True, lambda: balanced(must_run_and_may_spill)),
}


@pytest.mark.parametrize("case", CONVEXITY)
def test_convexity_is_claimed_only_where_it_is_proved(case):
    expected, build = CONVEXITY[case]
    problem = problem_of(build())
    assert is_log_concave(problem.design, problem.requirements[0]) == expected


def test_a_window_cut_spares_every_feasible_plan_and_little_else():
    with run_of(cover(TWINS)) as run:
        point = np.array([64.0, 68.0]) / run.units.first
        [replicates] = estimated_cuts(run, [Window(0, point, 0.0, 0.03)], 1 << 18, 16)
        cut = replicates.mean(axis=0) / np.append(run.units.first, 1.0)
    plans = np.array(list(itertools.product(np.arange(63, 72, 0.5), repeat=2)))
    feasible, excess = TWINS.cdf(plans) >= 0.9, plans @ cut[:2] + cut[2]
    assert -0.005 < excess[feasible].max() < 0
    assert cut[:2] @ [63, 66] + cut[2] > 0


@pytest.mark.parametrize("plan", [(66, 66), (63.5, 75), (90, 90), (55, 55)])
def test_the_bound_is_near_the_optimum_whatever_the_plan(plan):
    levels = np.arange(65, 67, 0.005)
    optimum = 2 * levels[TWINS.cdf(np.column_stack([levels, levels])) < 0.9].max()
    verdict, bound = judged(cover(TWINS), plan)
    [chance] = verdict.attainment.estimates
    assert chance.low - 1e-5 <= TWINS.cdf(plan) <= chance.high + 1e-5
    assert verdict.feasible == (TWINS.cdf(plan) >= 0.9)
    assert verdict.accepted == (plan == (66, 66))
    assert bound <= optimum + 0.01
    assert sum(plan) - bound <= 1.15 * max(sum(plan) - optimum, 0) + 0.01 * optimum
    assert not verdict.bound.notes


def test_a_simulator_gets_a_weaker_bound_and_a_note():
    law = smc.Simulator(lambda rng, n: rng.normal(50, 10, (n, 3)))
    optimum = 3 * NORMAL.ppf(0.9 ** (1 / 3))
    verdict, bound = judged(cover(law, 3), [68.4] * 3)
    assert 3 * NORMAL.ppf(0.9) < 0.98 * optimum < bound < optimum
    assert "not known to form a convex set" in verdict.bound.notes[0]


def test_two_modes_are_not_cut_as_if_they_were_one():
    def draw(rng, n):
        """One town or the other has a surge. It is cheapest to give up on the second."""
        surge = rng.choice(3, n, p=(0.85, 0.07, 0.08))
        return rng.uniform(0, 1, (n, 2)) + np.array([[0, 0], [10, 0], [0, 30]])[surge]

    verdict, bound = judged(cover(smc.Simulator(draw)), [1, 31])
    assert verdict.feasible
    assert not verdict.accepted
    assert 0 < bound <= 11 + 0.9 / 0.92


def test_independent_counts_are_bounded_without_draws():
    law, levels = stats.poisson(30), itertools.product(range(35, 50), repeat=3)
    chance_of = dict(zip(range(35, 50), law.cdf(range(35, 50)), strict=True))
    best = min((p for p in levels if np.prod([chance_of[k] for k in p]) >= 0.9), key=sum)
    verdict, bound = judged(cover(law, 3), best)
    assert verdict.attainment.estimates[0].mean == pytest.approx(law.cdf(best).prod(), abs=1e-8)
    assert sum(best) - 1.1 < bound <= sum(best)


def test_many_independent_rows_at_a_high_level_are_certified():
    level = LOGNORMAL.ppf(0.999 ** (1 / 200))
    verdict, bound = judged(cover(LOGNORMAL, 200, 0.999), [1.001 * level] * 200)
    assert verdict.accepted
    assert bound <= 200 * level


def test_a_normal_row_has_an_exact_probability_and_bound():
    problem, plan = chances.cattle_feed(), (0.633, 0.0, 0.3127, 0.0543)
    verdict, bound = judged(problem.build(), plan)
    truth = problem.true_probability({f"x[{i}]": share for i, share in enumerate(plan)})
    assert (
        verdict.attainment.estimates[0].low
        <= truth
        <= verdict.attainment.estimates[0].high
        < truth + 1e-4
    )
    assert verdict.accepted
    assert problem.rp - 0.01 < bound <= problem.rp + 1e-5


@pytest.mark.parametrize("failures", [0, 3])
def test_few_failures_get_the_binomial_interval(failures):
    shares = 1 - (np.arange(32) < failures)[None] / 64
    tally = Tally(shares, 32 * 64)
    exact = stats.binomtest(2048 - failures, 2048).proportion_ci(0.95)
    assert tally.means[0] - tally.half_widths(0.05)[0] == pytest.approx(exact.low)


def test_the_coverage_study_counts_true_claims():
    row = chance_coverage.row(chances.coffee(), seeds=3)
    assert row["Optimal"] == row["Attained"] == row["Gap holds"] == 3
