import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from pyomo_smc.lp.groups import extended, filled, folded


@settings(derandomize=True, max_examples=200, deadline=None)
@given(st.integers(1, 40), st.integers(1, 40), st.integers(1, 50))
def test_sums_by_group_can_be_taken_in_two_parts(early, late, groups):
    terms = np.arange(2.0 * (early + late)).reshape(2, -1) ** 2
    first, second = folded(terms[:, :early], groups), folded(terms[:, early:], groups)
    expected = [terms[:, group::groups].sum(axis=1) for group in range(groups)]
    assert np.array_equal(filled(extended(first, early, second, groups), groups), expected)
