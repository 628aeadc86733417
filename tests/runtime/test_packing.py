"""A large object that many tasks hold is sent once."""

import numpy as np

from pyomo_smc.runtime.cluster.packing import packed, unpacked
from pyomo_smc.runtime.workers import Bulky


class Table(Bulky):
    def __init__(self):
        self.numbers = np.arange(100_000.0)


def test_tasks_stay_small_and_get_their_own_copy():
    table = Table()
    small, shared = packed([(k, table, table) for k in range(16)])
    assert len(shared) == 1
    assert max(map(len, small)) < 100
    number, first, second = unpacked(small[5], shared)
    assert (number, first.numbers[-1]) == (5, 99_999)
    assert first is second
    assert first is not unpacked(small[6], shared)[1]
