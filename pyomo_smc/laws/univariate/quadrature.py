"""Adaptive integration of a quantile function, which may jump."""

from collections.abc import Callable

import numpy as np

from pyomo_smc.arrays import Floats

# Lobatto's five-point rule on (0, 1). It includes the ends, so no jump can hide beside one.
_NODES = 0.5 + 0.5 * np.array([-1, -((3 / 7) ** 0.5), 0, (3 / 7) ** 0.5, 1])
_WEIGHTS = np.array([9, 49, 64, 49, 9]) / 180
_MOST_PANELS = 4096


def integrals(
    function: Callable[[Floats], Floats], starts: Floats, width: float, error: float
) -> Floats:
    """Integrate over ranges of one width, halving panels until that changes little; else NaN."""

    def rule(at: Floats, length: float) -> Floats:
        values = function((at[:, None] + length * _NODES).ravel())
        return length * (values.reshape(len(at), -1) @ _WEIGHTS)

    totals, owner, coarse = np.zeros(len(starts)), np.arange(len(starts)), rule(starts, width)
    while 0 < len(starts) <= _MOST_PANELS:
        width /= 2
        starts, owner = np.append(starts, starts + width), np.tile(owner, 2)
        fine = rule(starts, width)
        settled = np.tile(np.abs(fine.reshape(2, -1).sum(axis=0) - coarse) <= error, 2)
        totals += np.bincount(owner[settled], fine[settled], len(totals))
        starts, owner, coarse = starts[~settled], owner[~settled], fine[~settled]
    return totals * np.nan if len(starts) else totals
