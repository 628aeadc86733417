"""A sketch's quantiles against those of all the draws."""

import numpy as np
import pytest

from pyomo_smc.sampling.quantile_sketch import Pile, Sketch

SHARES = np.linspace(0, 1, 201)


def piled(values, weights, points=128, chunk=200):
    pile = Pile(points)
    for at in range(0, len(values), chunk):
        pile.add(Sketch.of(values[at : at + chunk], weights[at : at + chunk]).thinned(points))
    return pile.whole()


def test_weights_place_the_quantiles():
    sketch = Sketch.of(np.array([30.0, 10, np.inf, 20]), np.array([0.6, 0.1, 0.1, 0.2]))
    shares = np.array([0, 0.1, 0.11, 0.3, 0.9, 0.91, 1])
    assert sketch.quantile(shares).tolist() == [10, 10, 20, 20, 30, np.inf, np.inf]
    assert sketch.thinned(4).error == 0


@pytest.mark.parametrize("arrange", [np.asarray, np.sort, np.round])
def test_ranks_stay_within_the_stated_error(arrange):
    rng = np.random.default_rng(0)
    values, weights = arrange(rng.lognormal(size=60_000)), rng.exponential(size=60_000)
    sketch, total = piled(values, weights), weights.sum()
    assert sketch.weights.sum() == pytest.approx(total)
    assert 0 < sketch.error / total < 0.02
    for share, value in zip(SHARES, sketch.quantile(SHARES), strict=True):
        assert weights[values < value].sum() - sketch.error <= share * total
        assert weights[values <= value].sum() + sketch.error >= share * total


def test_the_size_stays_flat():
    values = np.random.default_rng(1).random(255 * 100)
    # 255 chunks leave both levels of the tree as full as they get.
    assert len(piled(values, np.ones(len(values)), 16, 100).values) == 2 * 15 * 16
    assert Pile(16).whole() is None
