import numpy as np
import pytest
from scipy import stats
from scipy.stats import qmc

from pyomo_smc.sampling.samplers import SAMPLERS, Sobol, _directions


@pytest.mark.parametrize("name", SAMPLERS)
class TestEverySampler:
    def test_points_are_uniform_and_strictly_inside(self, name):
        firsts = [SAMPLERS[name]((0, k), 3, 8).points(0, 8) for k in range(300)]
        assert np.min(firsts) > 0
        assert np.max(firsts) < 1
        assert stats.kstest([points[2, 5] for points in firsts], "uniform").pvalue > 0.01

    def test_a_chunk_depends_on_its_address_alone(self, name):
        used = SAMPLERS[name]((1, 2), 4, 256)
        used.points(0, 64)
        fresh = SAMPLERS[name]((1, 2), 4, 256).points(128, 64)
        assert np.array_equal(used.points(128, 64), fresh)
        assert not np.any(SAMPLERS[name]((1, 3), 4, 256).points(128, 64) == fresh)

    def test_any_count_works(self, name):
        assert SAMPLERS[name]((0,), 2, 37).points(32, 5).shape == (2, 5)
        assert SAMPLERS[name]((0,), 0, 1).points(0, 1).shape == (0, 1)


def test_direction_numbers_are_scipys():
    points = qmc.Sobol(40, scramble=False).random(256)
    # SciPy walks in Gray code order, in which point 2^(k+1) - 1 is direction k.
    assert np.array_equal(_directions(40)[:, :8].T / 2**52, points[2 ** np.arange(1, 9) - 1])


def test_sobol_chunks_together_form_a_net():
    sampler = Sobol((5,), 2, 1024)
    x, y = np.hstack([sampler.points(start, 128) for start in range(0, 1024, 128)])
    for k in range(11):
        cells = np.floor(x * 2**k) * 2 ** (10 - k) + np.floor(y * 2 ** (10 - k))
        assert len(np.unique(cells)) == 1024


def test_more_axes_than_sobol_has_are_still_stratified():
    points = Sobol((0,), qmc.Sobol.MAXDIM + 5, 16).points(0, 16)
    assert np.array_equal(np.sort(np.floor(16 * points[-8:])), np.tile(np.arange(16), (8, 1)))
