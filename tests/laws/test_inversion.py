"""Laws whose quantiles SciPy can only search for, against their CDFs and closed forms."""

import numpy as np
import pytest
from scipy import special, stats
from test_laws import EXTREMES, quantiles, read

from pyomo_smc.errors import ModelError

LEVELS = np.array([1e-6, 0.01, 0.3, 0.5, 0.77, 0.999, 1 - 1e-6])


@pytest.mark.parametrize(
    "law",
    [
        stats.norminvgauss(2, 1, loc=100, scale=10),
        stats.exponnorm(1.5),
        stats.foldnorm(2),
        stats.argus(1),
        stats.irwinhall(3, loc=1),
    ],
    ids=lambda law: law.dist.name,
)
def test_a_tabulated_quantile_inverts_the_cdf(law):
    assert law.cdf(quantiles(read(law), LEVELS)[0]) == pytest.approx(LEVELS, abs=1e-8)
    assert np.isfinite(quantiles(read(law), EXTREMES)).all()


def test_a_law_given_by_its_density_keeps_its_far_tail():
    class Falling(stats.rv_continuous):
        def _pdf(self, x):
            return np.exp(-x)

    tails = 2.0 ** -np.array([10, 30, 50])
    assert quantiles(read(Falling(a=0)()), 1 - tails)[0] == pytest.approx(-np.log(tails), rel=1e-4)


@pytest.mark.parametrize("power", [2.5, 3.5])
def test_zipfs_far_quantiles_follow_the_zeta_function(power):
    law, tails = read(stats.zipf(power, loc=3)), 2.0 ** -np.array([36, 45, 53])
    beyond = special.zeta(power, quantiles(law, 1 - tails)[0] - 2) / special.zeta(power)
    assert beyond == pytest.approx(tails, rel=1e-3, abs=0)
    assert np.array_equal(quantiles(law, LEVELS[:-1])[0], 3 + stats.zipf.ppf(LEVELS[:-1], power))


def test_a_distant_clip_does_not_sum_the_law_term_by_term():
    mean = special.zeta(2.5) / special.zeta(3.5)
    assert read(stats.zipf(3.5), clip=(0, 1e12)).mean[0] == pytest.approx(mean, rel=1e-2)


def test_a_quantile_function_that_raises_is_tried_nearer_the_centre():
    class Brittle(stats.rv_continuous):
        def _cdf(self, x):
            return -np.expm1(-x)

        def _ppf(self, q):
            if np.any(q > 1 - 1e-14):
                raise RuntimeError("gave up")
            return -np.log1p(-q)

        def _stats(self):
            return 1.0, 1.0, None, None

    draws = quantiles(read(Brittle(a=0)(), clip=(0, 20)), [0.5, EXTREMES[1]])
    assert draws[0] == pytest.approx([np.log(2), 20])


@pytest.mark.parametrize(
    "law",
    [
        stats.invweibull(0.8),
        stats.invweibull(0.4),
        1 / stats.Uniform(a=0, b=1),
        -1 / stats.Uniform(a=0, b=1) ** 2,
        stats.zipf(1.9),
    ],
)
def test_a_law_without_a_mean_is_refused_whatever_scipy_states(law):
    with pytest.raises(ModelError, match="no finite mean"):
        read(law)


def test_a_poisson_binomials_chances_are_not_shared_out_among_the_entries():
    assert read(stats.poisson_binom([0.1, 0.6], loc=2), 2).mean == pytest.approx([2.7, 2.7])


@pytest.mark.parametrize("factor", [2, -2])
def test_a_shifted_and_scaled_new_style_law_keeps_its_quantiles(factor):
    law = 3 * (factor * stats.make_distribution(stats.gamma)(a=2) + 5) - 1
    standard = stats.gamma(2).ppf(LEVELS if factor > 0 else 1 - LEVELS)
    assert quantiles(read(law), LEVELS)[0] == pytest.approx(3 * (factor * standard + 5) - 1)


def test_moments_that_scipy_leaves_out_are_found_from_the_quantiles():
    law = stats.kappa4(-0.1, 0.1)
    assert not read(law).heavy.any()
    assert read(law).mean[0] == pytest.approx(law.expect(lb=-60))
