"""Laws along time, against closed forms and paths enumerated here."""

import itertools
import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from scipy import stats

import pyomo_smc as smc
from pyomo_smc.laws.distribution import Distribution
from pyomo_smc.laws.entries import Entries
from pyomo_smc.laws.joint.reading import read_joint
from pyomo_smc.sampling.importance.aiming import Aiming

STICKY = np.array([[0.8, 0.2, 0.0], [0.1, 0.6, 0.3], [0.5, 0.0, 0.5]])
VALUES, FIRST = np.array([5.0, 1.0, 9.0]), np.array([1.0, 0.0, 0.0])
CHAIN = smc.Markov(VALUES, STICKY, FIRST)
NORMAL = stats.norm(0, 2)


def source(law, width, clip=(-np.inf, np.inf)):
    names, labels = [f"d[{t}]" for t in range(width)], [(t,) for t in range(width)]
    return read_joint(law, Entries("Param 'd'", names, labels, clip=clip)).source


def drawn(process, count=20_000):
    rng = np.random.default_rng(0)
    return process.draw(rng.random((process.dimension, count)), rng)


def model(law, width, need, penalty=None, clip=None):
    """Buy x at 1 to cover ``need(d)``, or pay a penalty for each unit short."""
    m = pyo.ConcreteModel()
    m.d = pyo.Param(range(width), mutable=True)
    m.x = pyo.Var()
    m.short = pyo.Var(bounds=(0, None if penalty else 0))
    m.cover = pyo.Constraint(expr=m.x + m.short >= need([m.d[t] for t in range(width)]))
    m.cost = pyo.Objective(expr=m.x + (penalty or 0) * m.short)
    smc.first_stage(m.x)
    smc.random_param(m.d, law, clip=clip)
    return m


def solved(m, **options):
    return pyo.SolverFactory("smc").solve(m, **options).smc


def newsvendor_optimum(needs, chances, penalty):
    return min(x + penalty * np.maximum(needs - x, 0) @ chances for x in np.unique(needs))


@pytest.mark.parametrize("rho", [0.7, -0.7, 0, 1])
def test_an_autoregression_has_its_moments_and_ends(rho):
    trend, t = np.arange(6.0), np.arange(6)
    echo = np.tril(float(rho) ** np.abs(t[:, None] - t))
    process = source(smc.Autoregressive(trend, rho, stats.uniform(-1, 3), start=4), 6)
    calm = trend + 4 * rho ** (t + 1)
    corners = calm + np.array(list(itertools.product([-1, 2], repeat=6))) @ echo.T
    assert process.mean == pytest.approx(calm + 0.5 * echo.sum(axis=1))
    assert process.low == pytest.approx(corners.min(axis=0))
    assert process.high == pytest.approx(corners.max(axis=0))
    assert drawn(process).mean(axis=1) == pytest.approx(process.mean, abs=0.05)
    assert np.cov(drawn(process)) == pytest.approx(0.75 * echo @ echo.T, abs=0.1)


@pytest.mark.parametrize("rho", [0.9, -0.5, 1, 1.1])
@pytest.mark.parametrize("noise", [stats.norm(1, 2), stats.Normal(mu=1, sigma=2)])
def test_clipped_means_of_normal_deviations(rho, noise):
    powers = float(rho) ** np.arange(120)
    mean, sd = 3 + np.cumsum(powers), 2 * np.sqrt(np.cumsum(powers**2))

    def above(limit):
        z = (mean - limit) / sd
        return sd * (stats.norm.pdf(z) + z * stats.norm.cdf(z))

    process = source(smc.Autoregressive(3, rho, noise), 120, (2, 14))
    assert np.abs((process.mean - 2 - above(2) + above(14)) / sd).max() < 1e-4


def test_clipped_means_of_a_skewed_walk():
    n = np.arange(1, 31)
    expected = n * stats.gamma.cdf(9, n + 1) + 9 * stats.gamma.sf(9, n)
    law = smc.Autoregressive(0, 1, stats.expon())
    assert source(law, 30, (-np.inf, 9)).mean == pytest.approx(expected, abs=1e-4)
    assert smc.bounds(model(law, 30, sum, 3, (None, 9))).low == -np.inf


def test_a_long_chain_has_its_means_ends_and_steps():
    chain = source(CHAIN, 40)
    means = [FIRST @ np.linalg.matrix_power(STICKY, t) @ VALUES for t in range(40)]
    assert chain.mean == pytest.approx(means)
    assert (chain.low[:3].tolist(), chain.high[:3].tolist()) == ([5, 1, 1], [5, 5, 9])
    regimes = drawn(chain)[:, :, None] == VALUES
    steps = np.einsum("tnj,tnk->jk", regimes[:-1] * 1.0, regimes[1:])
    assert steps / steps.sum(axis=1, keepdims=True) == pytest.approx(STICKY, abs=0.005)
    assert not steps[STICKY == 0].any()


def test_a_short_chain_that_changes_with_time_is_solved_exactly(tmp_path):
    rng = np.random.default_rng(0)
    values, steps = rng.uniform(0, 9, (5, 3)), rng.dirichlet(np.ones(3), (4, 3))
    paths = np.array(list(itertools.product(range(3), repeat=5)))
    chances = np.array([0.2, 0.3, 0.5])[paths[:, 0]]
    chances *= steps[np.arange(4), paths[:, :-1], paths[:, 1:]].prod(axis=1)
    needs = values[np.arange(5), paths].clip(1, 8).sum(axis=1)
    m = model(smc.Markov(values, steps, [0.2, 0.3, 0.5]), 5, sum, 3, (1, 8))
    assert "Markov(3 regimes)" in str(smc.describe(m))
    smc.write_smps(m, tmp_path / "chain")
    for same in (pickle.loads(pickle.dumps(m)), smc.read_smps(tmp_path / "chain")):
        found = solved(same, exact=True).objective
        assert found.mean == pytest.approx(newsvendor_optimum(needs, chances, 3))


def test_a_short_process_with_finite_noise_is_solved_exactly():
    shocks = np.array(list(itertools.product([-1, 3], repeat=6)))
    chances, e, needs = np.where(shocks < 0, 0.75, 0.25).prod(axis=1), 2, 0
    for column in shocks.T:
        e = 0.5 * e + column
        needs += 10 + e
    law = smc.Autoregressive(10, 0.5, smc.Discrete([-1, 3], [0.75, 0.25]), 2)
    found = solved(model(law, 6, sum, 3), exact=True).objective
    assert found.mean == pytest.approx(newsvendor_optimum(needs, chances, 3))


@pytest.mark.parametrize("penalty", [4, 1e5])
def test_a_sampled_optimum_is_the_closed_form_even_if_shortage_is_rare(penalty):
    sd = 2 * np.linalg.norm(np.cumsum(0.8 ** np.arange(24)))
    best = 240 + penalty * sd * stats.norm.pdf(stats.norm.isf(1 / penalty))
    m = pickle.loads(pickle.dumps(model(smc.Autoregressive(10, 0.8, NORMAL), 24, sum, penalty)))
    report = solved(m, rel_tol=5e-3)
    assert report.termination == "optimal"
    assert report.objective.mean == pytest.approx(best, rel=1e-2)


def rise(d):
    return d[-1] - d[-2]


@pytest.mark.parametrize(
    ("law", "need", "clip", "worst"),
    [
        (smc.Autoregressive(0, 0.5, stats.beta(5, 5)), lambda d: d[-1], None, 2),
        (smc.Autoregressive(0, -0.5, stats.uniform(-1, 2)), lambda d: d[-1], None, 2),
        (smc.Autoregressive(0, 0.5, stats.uniform(-1, 2)), rise, None, 2),
        (smc.Autoregressive(0, 1, stats.expon()), lambda d: -rise(d), None, 0),
        (smc.Autoregressive(0, 0.9, NORMAL), rise, (-50, 50), 100),
        (smc.Autoregressive(0, 0.9, NORMAL), rise, None, np.inf),
        (smc.Autoregressive(0, 0.9, stats.expon()), rise, None, np.inf),
        (CHAIN, lambda d: -rise(d), None, 4),
        (CHAIN, sum, None, 5 + 1 + 38 * 9),
        (smc.Markov([0, 1, 7], [[0, 1, 0], [1e-12, 1, 0], [0, 1, 0]], [0, 1, 0]), rise, None, 1),
    ],
)
def test_a_hard_constraint_covers_the_worst_possible_path_and_no_more(law, need, clip, worst):
    m = model(law, 40, need, clip=clip)
    m.x.setlb(-5)
    report = solved(m)
    assert report.termination == ("optimal" if worst < np.inf else "infeasible")
    if worst < np.inf:
        assert m.x.value == pytest.approx(worst, abs=1e-5)


@pytest.mark.parametrize("law", [smc.Autoregressive(10, 0.9, NORMAL), CHAIN])
def test_aiming_at_a_year_of_hours_needs_no_square_matrix(law):
    hours, process = 8760, source(law, 8760)
    laws = Distribution(("d",) * hours, [(process, np.arange(hours))])
    tracemalloc.start()
    aim = Aiming(laws).towards(1.0 * (np.arange(hours) < 24))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < hours**2
    assert aim.uniforms.max() == 23


def test_labels_pair_regimes_and_entries():
    steps = pd.DataFrame([[0.4, 0.6], [0.9, 0.1]], ["wet", "dry"], ["dry", "wet"])
    values = pd.DataFrame({"dry": [1, 0], "wet": [20, 10]}, index=[1, 0])
    law = smc.Markov(values, steps, {"wet": 1, "dry": 0})
    assert source(law, 2).mean == pytest.approx([10, 12.4])
    assert source(smc.Autoregressive({1: 7, 0: 3}, 0.5, NORMAL), 2).mean == pytest.approx([3, 7])


@pytest.mark.parametrize(
    ("law", "words"),
    [
        (smc.Autoregressive([1, 2], 0.5, NORMAL), "2 parameter values for 3 entries"),
        (smc.Autoregressive([1, None, 2], 0.5, NORMAL), r"mean for d\[1\]"),
        (smc.Autoregressive(0, np.nan, NORMAL), "rho of nan"),
        (smc.Autoregressive(0, [0.5, 0.2], NORMAL), "rho of shape"),
        (smc.Autoregressive(0, 1e9, NORMAL), "from -1 to 1"),
        (smc.Autoregressive(0, 0.5, NORMAL, "a"), "a start"),
        (smc.Autoregressive(0, 0.5, 2.0), "noise that is a float"),
        (smc.Autoregressive(0, 0.5, stats.cauchy()), "noise that .* no finite mean.*truncate"),
        (smc.Markov([], STICKY, FIRST), "values of shape"),
        (smc.Markov([1, np.inf, 2], STICKY, FIRST), "infinite value"),
        (smc.Markov([VALUES] * 2, STICKY, FIRST), "2 rows of values"),
        (smc.Markov(VALUES, [STICKY] * 3, FIRST), "each of the 2 steps"),
        (smc.Markov(VALUES, STICKY.T, FIRST), "Transpose"),
        (smc.Markov(VALUES, 2 * STICKY, FIRST), r"transitions\[0\] that add up to 2"),
        (smc.Markov(VALUES, -STICKY, FIRST), "negative"),
        (smc.Markov(VALUES, STICKY, 0), "initial of shape"),
        (smc.Markov(VALUES, STICKY, [0, 0, 0]), "initial that add up to 0"),
        (smc.Markov({"a": 1, "b": 2}, np.eye(2), {"a": 1, "c": 0}), "initial labelled 'a'"),
    ],
)
def test_bad_input_is_refused_by_name(law, words):
    with pytest.raises(smc.ModelError, match=f"Param 'd'.*{words}"):
        model(law, 3, sum)


def test_tilted_draws_of_a_skewed_process_keep_its_mean_beside_other_laws():
    m = pyo.ConcreteModel()
    m.t = pyo.RangeSet(30)
    m.d, m.price = pyo.Param(m.t, mutable=True), pyo.Param(m.t, mutable=True)
    m.x, m.y = pyo.Var(bounds=(0, 0), initialize=0), pyo.Var(m.t)
    m.cover = pyo.Constraint(m.t, rule=lambda m, t: m.x + m.y[t] >= m.d[t])
    m.cost = pyo.Objective(expr=sum(m.price[t] * m.y[t] for t in m.t))
    smc.first_stage(m.x)
    smc.random_param(m.d, smc.Autoregressive(0, 0.5, stats.lognorm(1)))
    smc.random_param(m.price, stats.uniform(1, 2))
    expected = 2 * np.exp(0.5) * np.cumsum(0.5 ** np.arange(30)).sum()
    assert solved(m, rel_tol=3e-3).objective.mean == pytest.approx(expected, rel=6e-3)
