"""Probabilities that were rounded for print are rescaled, and wrong ones are refused."""

import numpy as np
import pytest
from test_laws import read

from pyomo_smc.errors import ModelError, SMCWarning
from pyomo_smc.laws.definitions import Discrete, Scenarios


@pytest.mark.parametrize("kind", [Discrete, Scenarios])
@pytest.mark.parametrize(
    "printed",
    [
        [0.333] * 3,
        [33.33 / 100] * 3,
        [0.17] * 6,
        [0.13, 0.88],
        [0.909, 0.0833, 0.00758],
        np.full(3, 0.333, dtype=np.float32),
    ],
)
def test_rounded_probabilities_are_rescaled(kind, printed):
    values = np.arange(len(printed))
    with pytest.warns(SMCWarning, match="rescaled"):
        law = read(kind(values, printed))
    assert law.mean[0] == pytest.approx(np.average(values, weights=printed))


@pytest.mark.parametrize(
    "wrong", [[0.3] * 3, [0.5, 0.49], [0.333, 0.333, 0.33], [0.25, 0.25, 0.495], [1 / 3, 0.666]]
)
def test_a_sum_that_rounding_cannot_explain_is_refused(wrong):
    with pytest.raises(ModelError, match="add up to"):
        read(Discrete(np.arange(len(wrong)), wrong))
