"""Every kind of law against one contract, with SciPy and closed forms as the references."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

from pyomo_smc.errors import ModelError, SMCWarning
from pyomo_smc.laws.definitions import (
    Autoregressive,
    Correlated,
    Discrete,
    Markov,
    Scenarios,
    Simulator,
)
from pyomo_smc.laws.distribution import Distribution
from pyomo_smc.laws.entries import Entries
from pyomo_smc.laws.joint.reading import read_joint
from pyomo_smc.laws.univariate.reading import read_marginals
from pyomo_smc.laws.univariate.sources import merge

OPEN = (-np.inf, np.inf)
EXTREMES = [2.0**-53, 1 - 2.0**-53]


def read(law, width=1, clip=OPEN):
    names = tuple(f"d[{i}]" for i in range(1, width + 1))
    target = Entries("Param 'd'", names, [(i,) for i in range(1, width + 1)], clip=clip)
    if joint := read_joint(law, target):
        return Distribution(names, [(joint.source, np.arange(width))])
    return Distribution(names, merge(read_marginals(law, target), names))


def sample(distribution, count=2**15):
    rng = np.random.default_rng(1)
    shape = (distribution.dimension, count)
    strata = rng.permuted(np.broadcast_to(np.arange(count) + 0.5, shape), axis=1)
    return distribution.draw(strata / count, rng)


def quantiles(distribution, levels):
    return distribution.draw(np.tile(levels, (distribution.dimension, 1)), None)


def walk(rng, n):
    return 5 + rng.normal(size=(n, 2)).cumsum(axis=1)


LAWS = {
    "norm": (stats.norm([1, 5], 2), [1, 5]),
    "lognorm": (stats.lognorm(0.5, scale=[1, 3]), np.exp(0.125) * np.array([1, 3])),
    "gamma": (stats.gamma([2, 3], scale=2), [4, 6]),
    "beta": (stats.beta(2, [2, 6], scale=8), [4, 2]),
    "t": (stats.t(9, loc=[3, 4]), [3, 4]),
    "poisson": (stats.poisson([3, 5]), [3, 5]),
    "binom": (stats.binom(10, [0.2, 0.5]), [2, 5]),
    "histogram": (stats.rv_histogram(([1, 3], [0, 2, 4])), [2.5, 2.5]),
    "Normal": (stats.Normal(mu=[3, 4], sigma=2), [3, 4]),
    "Uniform": (stats.Uniform(a=1, b=[3, 9]), [2, 5]),
    "shifted": (2 * stats.Normal(mu=[1, 2], sigma=1) + 1, [3, 5]),
    "truncated": (stats.truncate(stats.Normal(mu=3, sigma=2), 0, 6), [3, 3]),
    "mixture": (stats.Mixture([stats.Normal(mu=2, sigma=1), stats.Normal(mu=4, sigma=1)]), [3, 3]),
    "Discrete": (Discrete([7, 1, 3], [0.25, 0.5, 0.25]), [3, 3]),
    "dict": ({2: stats.expon(scale=3), 1: 4.0}, [4, 3]),
    "multivariate": (stats.multivariate_normal([1, 5], [[4, 1], [1, 1]]), [1, 5]),
    "Scenarios": (Scenarios([[0, 8], [4, 0]], [0.25, 0.75]), [3, 2]),
    "Correlated": (Correlated([stats.gamma(3), Discrete([0, 8])], 0.5), [3, 4]),
    "Autoregressive": (Autoregressive([1, 4], 0.5, stats.uniform(0, 2), 2), [3, 6]),
    "Markov": (Markov([1, 5], [[0.5, 0.5], [0, 1]], [0.5, 0.5]), [3, 4]),
    "Simulator": (Simulator(walk), [5, 5]),
}


@pytest.mark.parametrize("clip", [OPEN, (2.5, np.inf), (0.5, 4.25)])
@pytest.mark.parametrize("name", LAWS)
def test_draws_agree_with_the_stated_mean_and_support(name, clip):
    law, mean = LAWS[name]
    distribution = pickle.loads(pickle.dumps(read(law, 2, clip)))
    noise = {
        "Simulator": 0.06,
        "multivariate": 0.02,
        "Correlated": 0.03,
        "Autoregressive": 0.003,
    }.get(name, 1e-3)
    draws = sample(distribution, 2**12 if name == "mixture" else 2**15)
    assert distribution.mean == pytest.approx(draws.mean(axis=1), abs=noise)
    if clip == OPEN:
        assert distribution.mean == pytest.approx(mean, abs=noise if name == "Simulator" else 1e-9)
    ends = distribution.draw(
        np.tile(EXTREMES, (distribution.dimension, 1)), np.random.default_rng(0)
    )
    draws = np.hstack([draws, ends])
    assert np.isfinite(draws).all()
    assert (np.maximum(distribution.low, clip[0]) <= draws.T).all()
    assert (np.minimum(distribution.high, clip[1]) >= draws.T).all()


@pytest.mark.parametrize(
    "law",
    [
        stats.norm(3, 2),
        stats.lognorm(1.5, 1, 2),
        stats.uniform(2, 5),
        stats.expon(1, 3),
        stats.triang(0.3, 1, 4),
        stats.weibull_min(2),
        stats.poisson(4),
        stats.poisson(1e7),
        stats.geom(0.01),
        stats.binom(5000, 0.3),
        stats.randint(-3, 9),
        stats.nbinom(3, 0.2, loc=2),
        stats.skellam(3, 4),
    ],
    ids=lambda law: law.dist.name,
)
def test_quantiles_are_scipys(law):
    levels = np.random.default_rng(0).random(300) ** np.tile([1, 5], 150)
    assert quantiles(read(law), levels)[0] == pytest.approx(law.ppf(levels), rel=1e-10)


def test_many_small_tables_share_a_source_and_match_a_plain_search():
    rng = np.random.default_rng(0)
    tables = [rng.dirichlet(np.full(size, 0.2)) for size in (1, 2, 3, 40, 900)]
    distribution = read([Discrete(np.arange(len(p)), p) for p in tables], len(tables))
    uniforms = rng.random((len(tables), 5000))
    expected = [np.searchsorted(np.cumsum(p), u) for p, u in zip(tables, uniforms, strict=True)]
    assert len(distribution.sources) == 1
    assert np.array_equal(distribution.draw(uniforms, rng), expected)


def test_laws_of_one_family_share_a_source():
    laws = [stats.norm(1, 2), stats.gamma(2), stats.Normal(mu=5, sigma=1), stats.gamma(a=7)]
    distribution = read(laws, 4)
    assert len(distribution.sources) == 2
    medians = [1, stats.gamma(2).median(), 5, stats.gamma(7).median()]
    assert quantiles(distribution, [0.5])[:, 0] == pytest.approx(medians)


@pytest.mark.parametrize(
    ("law", "clip", "values", "probabilities"),
    [
        (Discrete([5, 1, 5, 9], [0.25, 0.5, 0.25, 0]), OPEN, [1, 5], [0.5, 0.5]),
        (Discrete([-2, -1, 3, 4]), (0, np.inf), [0, 3, 4], [0.5, 0.25, 0.25]),
        (stats.bernoulli(0.1), OPEN, [0, 1], [0.9, 0.1]),
        (stats.bernoulli(0.1, loc=0.1), OPEN, [0.1, 1.1], [0.9, 0.1]),
        (stats.binom(2, 0.5), OPEN, [0, 1, 2], [0.25, 0.5, 0.25]),
        (stats.randint(3, 5), OPEN, [3, 4], [0.5, 0.5]),
        (stats.rv_discrete(values=([2.5, 0.5], [0.3, 0.7])), OPEN, [0.5, 2.5], [0.7, 0.3]),
        (stats.rv_discrete(values=([1, 4], [0.3, 0.7]))(loc=1), OPEN, [2, 5], [0.3, 0.7]),
        (stats.geom(0.5), (-np.inf, 2.5), [1, 2, 2.5], [0.5, 0.25, 0.25]),
        (stats.norm(7, 0), OPEN, [7], [1]),
        (stats.norm(7, 0), (0, 5), [5], [1]),
        (stats.lognorm(0, scale=7), OPEN, [7], [1]),
        (stats.poisson(0), OPEN, [0], [1]),
        (Scenarios([3, 1]), OPEN, [1, 3], [0.5, 0.5]),
    ],
)
def test_finite_laws_list_their_atoms(law, clip, values, probabilities):
    atoms = read(law, clip=clip).factors[0].atoms
    assert atoms.values[0] == pytest.approx(values)
    assert atoms.probabilities == pytest.approx(probabilities)


def test_an_infinite_lattice_has_no_atoms_and_no_upper_end():
    distribution = read(stats.poisson(3))
    assert distribution.factors[0].atoms is None
    assert (distribution.low[0], distribution.high[0]) == (0, np.inf)


@pytest.mark.parametrize(
    ("law", "low", "high"),
    [
        (stats.norm(1, 2), 0, np.inf),
        (stats.lognorm(1.5), 1, np.inf),
        (stats.cauchy(), -1, 50),
        (stats.pareto(0.8), 1, 100),
        (stats.triang(0.3), 0.1, 0.8),
    ],
)
def test_the_clipped_mean_is_the_integral_of_the_survival_function(law, low, high):
    expected = low + integrate.quad(law.sf, low, high)[0]
    assert read(law, clip=(low, high)).mean[0] == pytest.approx(expected, rel=1e-6)


def test_joint_normals_have_their_covariance_even_if_singular_or_badly_scaled():
    scale = np.array([1e-4, 1, 1])
    correlation = np.array([[1, 0.5, 0.5], [0.5, 1, 1], [0.5, 1, 1]])
    covariance = correlation * np.outer(scale, scale)
    draws = sample(read(stats.multivariate_normal(cov=covariance, allow_singular=True), 3))
    assert np.cov(draws / scale[:, None]) == pytest.approx(correlation, abs=0.02)


def test_a_copula_has_the_rank_correlation_of_its_normals():
    correlation = pd.DataFrame(np.eye(3), index=[3, 1, 2], columns=[3, 1, 2])
    correlation.loc[1, 3] = correlation.loc[3, 1] = 0.7
    ranks = stats.spearmanr(sample(read(Correlated(stats.expon(), correlation), 3)).T).statistic
    assert ranks[0, 1:] == pytest.approx([0, 6 / np.pi * np.arcsin(0.35)], abs=0.02)


def test_pandas_data_is_aligned_by_label():
    assert list(read(stats.norm(pd.Series({2: 20, 1: 10}), 1), 2).mean) == [10, 20]
    assert list(read(stats.Normal(mu=pd.Series({2: 20, 1: 10}), sigma=1), 2).mean) == [10, 20]
    table = pd.DataFrame({"d[2]": [8, 0], "p": [0.25, 0.75], "1": [0, 4], "name": ["a", "b"]})
    assert list(read(Scenarios(table, "p"), 2).mean) == [3, 2]
    weights = pd.Series({1: 0.75, 0: 0.25})
    assert list(read(Scenarios(table.drop(columns="p"), weights), 2).mean) == [3, 2]


def test_a_forgotten_probability_column_is_reported():
    with pytest.warns(SMCWarning, match="'p'"):
        read(Scenarios(pd.DataFrame({1: [0, 4], "p": [0.25, 0.75]})))


def test_global_random_state_is_left_alone():
    before = pickle.dumps(np.random.get_state())  # noqa: NPY002
    for law, _ in LAWS.values():
        sample(read(law, 2), 4)
    assert pickle.dumps(np.random.get_state()) == before  # noqa: NPY002


@pytest.mark.parametrize(
    ("law", "words"),
    [
        (stats.norm(0, -1), "invalid parameters"),
        (stats.norm([0, np.nan], 1), r"d\[2\].*invalid parameters"),
        (stats.norm(np.inf, 1), "invalid parameters"),
        (stats.norm(np.inf, 0), "invalid parameters"),
        (stats.Normal(mu=7, sigma=0), r"stats.norm\(mean, 0\)"),
        (stats.poisson(-1), "invalid parameters"),
        (stats.cauchy(), "no finite mean.*clip="),
        (stats.norm([1, 2, 3]), "3 parameter values for 2 entries"),
        (stats.norm(pd.Series({0: 1, 1: 2})), r"no 'loc' label for d\[2\].*fits no entry: 0"),
        (stats.norm, "whole family"),
        ("normal", "not a univariate law"),
        ([1, 2], "not a univariate law"),
        ({1: stats.norm()}, r"no key for d\[2\]"),
        (Discrete([]), "no outcomes"),
        (Discrete([1, np.nan]), "NaN"),
        (Discrete([1, 2], [0.5, 0.4]), "add up to 0.9"),
        (Discrete([1, 2], [1.5, -0.5]), "negative"),
        (Discrete([1, 2], [1]), "one probability for each"),
        (Discrete([[1, 2]]), "Scenarios"),
        (Scenarios([[1, 2, 3]]), "3 columns for 2 entries"),
        (Scenarios([[1, 2], [3]]), "array of numbers"),
        (Scenarios([[1, 2], [3, np.nan]]), "outcome 2 of 2"),
        (Scenarios([[1, -np.inf], [3, np.inf]]), "both inf and -inf"),
        (Scenarios([[1, 2]], "p"), "no column names"),
        (Scenarios(pd.DataFrame({1: [0], 2: [0]}), "p"), "does not have"),
        (Scenarios(pd.DataFrame([[1, 2]])), r"no column for d\[2\]"),
        (stats.multivariate_normal([0, 0, 0]), "3 means for 2 entries"),
        (stats.multivariate_normal([0, np.nan]), "NaN"),
        (Correlated(stats.norm(), np.eye(3)), r"shape \(3, 3\)"),
        (Correlated(stats.norm(), [[4, 1], [1, 4]]), "not covariances"),
        (Correlated(stats.norm(), [[1, 0.5], [0, 1]]), "not symmetric"),
        (Correlated([stats.norm()], 0.5), "1 laws for 2 entries"),
        (Simulator(lambda rng, n: 1 / 0), "raised ZeroDivisionError"),
        (Simulator(lambda rng, n: np.ones((2, n))), "returned shape"),
        (Simulator(lambda rng, n: np.full((n, 2), [0, np.nan])), r"NaN or infinity for d\[2\]"),
    ],
)
def test_a_bad_law_is_refused_by_name(law, words):
    with pytest.raises(ModelError, match=words) as caught:
        read(law, 2)
    assert "Param 'd" in str(caught.value)


def test_impossible_correlations_are_refused():
    with pytest.raises(ModelError, match="not positive semidefinite"):
        read(Correlated(stats.norm(), -0.9), 3)


def test_a_simulator_is_checked_on_every_call():
    distribution = read(Simulator(lambda rng, n: np.full(n, np.nan if n == 7 else 1.0)))
    with pytest.raises(ModelError, match="NaN"):
        sample(distribution, 7)
