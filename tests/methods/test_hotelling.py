import numpy as np
import pytest
from scipy import stats

from pyomo_smc.methods.gradients.hotelling import hotelling


def test_in_one_direction_it_is_students_test():
    gradients = np.random.default_rng(0).normal(0.3, 1, (40, 1))
    test = hotelling(gradients, np.eye(1))
    assert test.statistic == pytest.approx(stats.ttest_1samp(gradients[:, 0], 0).statistic ** 2)
    assert test.critical(0.95) == pytest.approx(stats.t(39).ppf(0.975) ** 2)


def test_a_zero_mean_is_accepted_as_often_as_stated_even_when_the_covariance_is_singular():
    rng = np.random.default_rng(1)
    mixing = rng.normal(size=(2, 4))
    tests = [hotelling(rng.normal(size=(12, 2)) @ mixing, np.eye(4)) for _ in range(1000)]
    assert {test.rank for test in tests} == {2}
    assert np.mean([test.accepts(0.9) for test in tests]) == pytest.approx(0.9, abs=0.03)


def test_a_certain_slope_is_rejected_unless_it_is_blocked():
    gradients = np.column_stack([np.tile([-1.0, 1.0], 25), np.full(50, 0.01)])
    assert not hotelling(gradients, np.eye(2)).accepts(0.99)
    assert hotelling(gradients, np.eye(2)[:, :1]).accepts(0.99)
