"""Telling probabilities that were rounded for print from ones that are wrong."""

import numpy as np

from pyomo_smc.arrays import Floats

_LARGEST_ERROR = 0.02
_MOST_DIGITS = 7
_NOISE = 1e-7


def rounding_explains(probabilities: Floats) -> bool:
    """Tell whether numbers that add up to 1 could have been rounded to these.

    They may have a fixed number of decimals or of significant digits. A sum that is more than
    2% off is never put down to rounding, since a missing outcome is then the likelier cause.
    """
    excess, positive = float(probabilities.sum()) - 1, probabilities[probabilities > 0]
    if not abs(excess) <= _LARGEST_ERROR + _NOISE:
        return False
    leading = 10.0 ** np.floor(np.log10(positive) + _NOISE)
    # A zero may have been rounded down, but not up.
    count = len(positive) if excess > 0 else len(probabilities)
    room = max(count * _last_digit(positive), leading.sum() * _last_digit(positive / leading)) / 2
    # Halves are rounded up, as 1/8 and 7/8 are to 0.13 and 0.88, but never all down.
    return bool(abs(excess) <= room * (1.001 if excess > 0 else 0.999))


def _last_digit(numbers: Floats) -> float:
    """Return the largest power of ten that divides all the numbers, even in single precision."""
    for digits in range(_MOST_DIGITS + 1):
        if np.allclose(numbers.round(digits), numbers, rtol=_NOISE, atol=0):
            return 10.0**-digits
    return 0.0
