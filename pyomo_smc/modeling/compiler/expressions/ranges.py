"""Interval arithmetic on nonlinear terms, which tells the sign of a random factor."""

from collections.abc import Sequence
from itertools import product
from math import inf
from typing import TypeAlias

import numpy as np

from pyomo_smc.problem.terms import Call, weighted_sum

Range: TypeAlias = tuple[float, float]

# Stands for an end of zero that is never reached.
_TINY = 1e-30
_SIGN_KEEPING = (np.multiply, np.divide, np.power)
_MONOTONE = (
    *(np.exp, np.log, np.log10, np.sqrt, np.ceil, np.floor, np.maximum, np.minimum),
    *(np.sinh, np.tanh, np.arcsin, np.arccos, np.arctan, np.arcsinh, np.arccosh, np.arctanh),
)


def interior(low: float, high: float) -> Range:
    """Leave out the ends of a range."""
    inner = np.nextafter((low, high), (inf, -inf)).tolist()
    return inner[0] if low else _TINY, inner[1] if high else -_TINY


def range_of(call: Call, known: Sequence[Range]) -> Range:
    """Return a range that holds every value of a call, given those of the earlier terms."""
    function = call.function
    ranges = [known[a] if isinstance(a, int) else (a, a) for a in call.arguments]
    (low, high), last = ranges[0], ranges[-1]
    if function is weighted_sum:
        for (weight, _), ends in zip(ranges[1::2], ranges[2::2], strict=True):
            low, high = low + weight * ends[weight < 0], high + weight * ends[weight > 0]
        values = [low, high]
    elif function is np.where:
        values = [*ranges[1], *last]
    elif function is np.multiply and call.arguments[0] == call.arguments[1] and low < 0 < high:
        values = [0.0, low * low, high * high]
    elif function in (np.sin, np.cos):
        values = [-1.0, 1.0]
    elif (
        function in (*_MONOTONE, np.multiply, np.abs, np.cosh)
        or (function is np.divide and (last[0] > 0 or last[1] < 0))
        or (function is np.power and (low >= 0 or last[0] == last[1]))
    ):
        # These take their extremes at the corners, or where the first argument is zero.
        firsts = (low, high, -0.0, 0.0) if low < 0 <= high else (low, high)
        with np.errstate(all="ignore"):
            values = [float(call.function(*corner)) for corner in product(firsts, *ranges[1:])]
        if function is np.exp or (function in _SIGN_KEEPING and low > 0 and last[0] > 0):
            values = [value or _TINY for value in values]
    else:
        return -inf, inf
    return (-inf, inf) if np.isnan(values).any() else (min(values), max(values))
