"""Labelled data are paired by label or refused, and a masked value is a missing one."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from test_laws import read

from pyomo_smc.errors import ModelError, SMCWarning
from pyomo_smc.laws.definitions import Correlated, Discrete, Scenarios, Simulator

BACKWARDS = pd.Series({2: 20.0, 1: 10.0})
VALUES = pd.Series({"low": 0, "high": 100})
MASKED = np.ma.masked_equal([1, -999], -999)


def frames(columns):
    return Simulator(lambda rng, n: pd.DataFrame([list(columns.values())] * n, columns=[*columns]))


@pytest.mark.parametrize(
    ("law", "mean"),
    [
        (Discrete(VALUES, pd.Series({"high": 0.1, "low": 0.9})), [10, 10]),
        (Discrete([1, 0], pd.Series([0.25, 0.75])), [0.25, 0.25]),
        (Scenarios([BACKWARDS, BACKWARDS[::-1]]), [10, 20]),
        (frames({"d[2]": 20, "other": 0, 1: 10}), [10, 20]),
        (Simulator(lambda rng, n: pd.DataFrame([[10, 20]] * n)), [10, 20]),
        (2 * stats.Normal(mu=BACKWARDS, sigma=1), [20, 40]),
        (stats.truncate(stats.Uniform(a=0, b=BACKWARDS), 4), [7, 12]),
        (Correlated(stats.norm(BACKWARDS, 1), 0.5), [10, 20]),
    ],
)
def test_labels_are_followed(law, mean):
    assert read(law, 2).mean == pytest.approx(mean)


@pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="needs SciPy 1.16")
def test_labels_of_a_new_style_discrete_law_are_followed():
    law = stats.make_distribution(stats.binom)(n=BACKWARDS, p=0.5)
    assert read(law, 2).mean == pytest.approx([5, 10])


@pytest.mark.parametrize(
    "law",
    [
        stats.Normal(mu=BACKWARDS, sigma=BACKWARDS),
        stats.Normal(mu=BACKWARDS, sigma=BACKWARDS) + 1,
        frames({"x": 1, "y": 2}),
    ],
)
def test_labels_that_cannot_be_followed_are_reported(law):
    with pytest.warns(SMCWarning, match="by position"):
        read(law, 2)


@pytest.mark.skipif(BACKWARDS.to_numpy().flags.writeable, reason="pandas 2 leaves no trace")
def test_a_multivariate_normal_from_pandas_is_reported():
    with pytest.warns(SMCWarning, match="by position"):
        read(stats.multivariate_normal(BACKWARDS), 2)


@pytest.mark.parametrize(
    ("law", "words"),
    [
        (Discrete(VALUES, pd.Series({"top": 0.1, "low": 0.9})), "labels differ"),
        (Discrete([0, 100], pd.Series({100: 0.1, 0: 0.9})), "another order"),
        (frames({2: 20, "x": 10}), r"no column for d\[1\]"),
        (stats.truncate(stats.Normal(mu=BACKWARDS, sigma=1), BACKWARDS[::-1]), "labels differ"),
        (Discrete(MASKED), "missing"),
        (Discrete([1, np.ma.masked]), "missing"),
        (Discrete([1, pd.NA]), "missing"),
        (Discrete([1, 2], np.ma.array([0.5, 0.5], mask=[0, 1])), "missing"),
        (Scenarios([MASKED, MASKED]), "missing"),
        (Scenarios(pd.DataFrame({1: [1, None], 2: [1, 2]}, dtype="Int64")), "missing"),
        (stats.norm(MASKED, 1), "missing"),
        (stats.Normal(mu=MASKED, sigma=1), "missing"),
        (stats.Normal(mu=MASKED, sigma=1) + 1, "missing"),
        (Correlated(stats.norm(), np.ma.masked_equal(np.eye(2), 0)), "NaN"),
        (Simulator(lambda rng, n: np.ma.masked_less(rng.random((n, 2)), 0.1)), "missing"),
    ],
)
def test_mismatched_labels_and_masked_values_are_refused(law, words):
    with pytest.raises(ModelError, match=words):
        read(law, 2)
