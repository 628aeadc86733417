"""The two studies of Hotelling's test, in their quick forms."""

import numpy as np
import pytest
from scipy import stats

import acceptance
import hotelling_fit


@pytest.mark.parametrize(
    ("study", "published"), [(hotelling_fit, "/ 40.57 |"), (acceptance, "| usable |")]
)
def test_the_quick_form_prints_and_plots(study, published, tmp_path, capsys):
    pytest.importorskip("matplotlib")
    study.main(["--quick", "--plots", str(tmp_path)])
    assert published in capsys.readouterr().out
    assert len(list(tmp_path.glob("*.png"))) == 1


def test_the_criteria_are_the_textbook_ones():
    shares = np.sort(np.random.default_rng(0).random(50))
    known = {"loc": 0, "scale": 1}
    darling = stats.goodness_of_fit(stats.uniform, shares, known_params=known, n_mc_samples=1)
    expected = stats.cramervonmises(shares, "uniform").statistic, darling.statistic
    assert hotelling_fit.criteria(shares) == pytest.approx(expected)


def test_only_the_published_divisor_spoils_the_fit():
    fit = hotelling_fit.fit(10, 50)
    assert fit.ours[1] < 3.86 < fit.theirs[1]  # The 1% point of Anderson and Darling's law.


def test_every_estimator_but_the_misprinted_one_tells_the_optimum_from_a_far_point():
    for name, shares in acceptance.frequencies(2, 40).items():
        assert shares[0] >= 0.8
        assert shares[-1] >= 0.8 if name == "SPSA as printed" else shares[-1] == 0
