import math

import pytest

from pyomo_smc.driver.answer import Figures
from pyomo_smc.modeling.reporting import phrases
from pyomo_smc.sampling.estimate import Estimate


@pytest.mark.parametrize(
    ("value", "text"),
    [(0.7, "0.7"), (0.701, "0.71"), (1234, "1,300"), (0, "0"), (3e-9, "3e-09"), (math.inf, "inf")],
)
def test_a_limit_is_never_rounded_down(value, text):
    assert phrases.limit(value) == text


@pytest.mark.parametrize(
    ("estimate", "exact", "text"),
    [
        (Estimate(96853.184, 19.2), False, "96,853 +/- 20 (95% confidence)"),
        (Estimate(-0.0123456, 0.00011, 0.999), False, "-0.01235 +/- 0.00011 (99.9% confidence)"),
        (Estimate(43.4625, 0), True, "43.4625 (exact)"),
        (Estimate(12.5, math.inf), False, "about 12.5, with no confidence interval"),
        (Estimate(math.inf, math.inf), False, "is infinite"),
        (Estimate(math.nan, math.inf), False, "is not known"),
    ],
)
def test_an_expectation_shows_the_digits_that_are_known(estimate, exact, text):
    figures = Figures(estimate, exact, 100, 100, 0, 0)
    assert phrases.expectation("cost", figures) == f"Expected cost {text}"
