"""Loops over dense vectors, written without branches so that they compile to SIMD code.

The bits of a non-negative double sort as the number does. So a search for an extreme is an
integer maximum, which vectorises, and the lowest bits can carry the winner's position.
"""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from pyomo_smc.arrays import Floats
from pyomo_smc.lp.kernel.jit import (
    WORD,
    bits,
    exceeding,
    inner,
    lowest_bit,
    number,
    reordered,
    shifted,
)

Vector: TypeAlias = NDArray[Any]
Real: TypeAlias = float | np.float32

FREE = 2.0
TOLERANCE = 1e-9
PLACE = (1 << 24) - 1
_SAFE_PIVOT = 0.05


@inner
def key(size: float, place: int) -> int:
    """Return an integer that sorts as a non-negative size does, and remembers its place."""
    return (bits(size) & ~PLACE) | place


@inner
def copy(target: Vector, source: Vector, first: int, count: int) -> None:
    """Copy ``count`` entries, from ``first`` on."""
    for k in range(count):
        target[first + k] = source[first + k]


@inner
def subtract(target: Vector, factor: Real, source: Vector, count: int) -> None:
    """``target -= factor * source``."""
    for k in range(count):
        target[k] -= factor * source[k]


@inner
def subtract_three(
    target: Vector, a: Real, x: Vector, b: Real, y: Vector, c: Real, z: Vector, count: int
) -> None:
    """``target -= a * x + b * y + c * z``, which reads and writes the target only once."""
    for k in range(count):
        target[k] -= a * x[k] + b * y[k] + c * z[k]


@reordered
def squared_norm(vector: Floats, weights: Floats, count: int) -> float:
    """``sum((vector * weights) ** 2)``."""
    total = 0.0
    for k in range(count):
        total += (vector[k] * weights[k]) * (vector[k] * weights[k])
    return total


@inner
def list_nonzeros(vector: Floats, count: int, limit: float, places: Vector) -> int:
    """List the entries whose size exceeds a limit, and count them. It reads whole words."""
    found = 0
    for first in range(0, count, WORD):
        word = exceeding(shifted(vector, first), limit)
        if count - first < WORD:
            word &= (1 << (count - first)) - 1
        while word:
            places[found] = first + lowest_bit(word)
            word, found = word & (word - 1), found + 1
    return found


@inner
def most_infeasible(value: Floats, lower: Floats, upper: Floats, weight: Floats, count: int) -> int:
    """Return the place of the largest weighted violation, or -1 if there is none."""
    best = 0
    for i in range(count):
        below, above = lower[i] - value[i], value[i] - upper[i]
        excess = below if below > above else above
        found = key(excess * excess / weight[i], i)
        best = max(best, found if excess > TOLERANCE else 0)
    return best & PLACE if best else -1


@inner
def most_attractive(reduced: Floats, move: Floats, count: int) -> int:
    """Return the place of the reduced cost that gains most, or -1 if none does."""
    best = 0
    for j in range(count):
        gain = _along(-reduced[j], move[j])
        best = max(best, key(gain, j) if gain > TOLERANCE else 0)
    return best & PLACE if best else -1


@inner
def entering(row: Floats, direction: float, guide: Floats, move: Floats, count: int) -> int:
    """Harris's dual ratio test; -1 if nothing can enter.

    The costs are perturbed, so ties are rare. Only if the first choice is a small pivot does
    a second pass look for the largest among those that nearly tie.
    """
    steepest = 0
    for j in range(count):
        room = guide[j] * move[j]
        size = _along(direction * row[j], move[j])
        slope = key(size / ((room if room > 0.0 else 0.0) + TOLERANCE), j)
        steepest = max(steepest, slope if size > TOLERANCE else 0)
    if not steepest or abs(row[steepest & PLACE]) > _SAFE_PIVOT:
        return steepest & PLACE if steepest else -1
    limit, best = number(steepest & ~PLACE), 0
    for j in range(count):
        size = _along(direction * row[j], move[j])
        ties = (size > TOLERANCE) & (guide[j] * move[j] * limit <= size)
        best = max(best, key(size, j) if ties else 0)
    return best & PLACE if best else -1


@inner
def leaving(
    column: Floats, direction: float, value: Floats, lower: Floats, upper: Floats, count: int
) -> tuple[int, float]:
    """Harris's primal ratio test: the place of the pivot (-1 if none), and the longest step."""
    steepest = 0
    for i in range(count):
        room = headroom(direction * column[i], value[i], lower[i], upper[i])
        slope = bits(abs(column[i]) / (room + TOLERANCE))
        steepest = max(steepest, slope if abs(column[i]) > TOLERANCE else 0)
    if not steepest:
        return -1, np.inf
    limit, best = number(steepest), 0
    for i in range(count):
        ties = headroom(direction * column[i], value[i], lower[i], upper[i]) * limit <= abs(
            column[i]
        )
        best = max(best, key(abs(column[i]), i) if ties else 0)
    return best & PLACE if best else -1, 1.0 / limit


@inner
def _along(rate: float, move: float) -> float:
    """A rate, in the direction in which a nonbasic variable can move."""
    return abs(rate) if move == FREE else rate * move


@inner
def headroom(rate: float, value: float, lower: float, upper: float) -> float:
    """How far a value can move in the direction of a rate."""
    room = upper - value if rate > 0.0 else value - lower
    return room if room > 0.0 else 0.0
