"""Rounding sizes to powers of two."""

import math


def power_of_two(at_least: float) -> int:
    """Round a sample size up to where Sobol points are balanced."""
    return 1 << max(0, math.ceil(math.log2(max(at_least, 1.0))))


def power_of_two_within(at_most: float) -> int:
    """Round a size down to a power of two, but not below 1."""
    return 1 << max(int(at_most).bit_length() - 1, 0)
