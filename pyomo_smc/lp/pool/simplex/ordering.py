"""Putting draws in an order in which neighbours are alike, so that few pivots lie between them.

Each draw is a point, with a row of ``points`` for each feature. The points are split into small
cells, and within a cell each is followed by the nearest of the rest.
"""

import numpy as np

from pyomo_smc.arrays import Floats, Ints
from pyomo_smc.lp.kernel.jit import bits, inner, shifted, step
from pyomo_smc.lp.pool.simplex.cuts import INDEX
from pyomo_smc.lp.pool.simplex.storage import Work

_CELL = 100


@step
def locate(
    w: Work, queue: Ints, n: int, points: Floats, x: Floats, values: Floats, stride: int
) -> None:
    """Add each draw's features to ``points``, which holds zeros."""
    for s in range(w.copies):
        if w.feature[s] >= 0:
            for at in range(n):
                points[w.feature[s] * n + at] += values[w.source[s] * stride + queue[at]]
    for e in range(w.t_entries):
        for at in range(n):
            taken = w.t_entry[e] * x[queue[at] * w.incoming + w.t_column[e]]
            points[w.t_feature[e] * n + at] -= taken


@step
def arrange(queue: Ints, n: int, points: Floats, features: int) -> None:
    """Reorder the queue. Two more rows of ``points`` are scratch space."""
    distance, ends, start = shifted(points, features * n), shifted(points, (features + 1) * n), 0
    ends[0] = n
    while start < n:
        end = int(ends[start])
        if end - start > _CELL:
            middle = _split(queue, n, points, features, start, end)
            ends[start], ends[middle] = middle, end
            continue
        for at in range(max(start, 1), end - 1):
            for other in range(at, end):
                distance[other] = 0.0
            for f in range(features):
                row = shifted(points, f * n)
                here = row[at - 1]
                for other in range(at, end):
                    distance[other] += abs(row[other] - here)
            least = bits(np.inf) | at
            for other in range(at, end):
                key = bits(abs(distance[other])) & ~INDEX | other
                least = key if key < least else least
            _swap(queue, n, points, features, at, least & INDEX)
        start = end


@inner
def _split(queue: Ints, n: int, points: Floats, features: int, start: int, end: int) -> int:
    """Part a cell at the mean of the feature that varies most. Return where the second part is."""
    axis, level, widest = 0, 0.0, 0.0
    for f in range(features):
        total = squares = 0.0
        for at in range(f * n + start, f * n + end):
            total += points[at]
            squares += points[at] * points[at]
        mean = total / (end - start)
        if squares - total * mean > widest:
            axis, level, widest = f, mean, squares - total * mean
    middle = start
    for at in range(start, end):
        if points[axis * n + at] < level:
            _swap(queue, n, points, features, at, middle)
            middle += 1
    return middle if start < middle < end else (start + end) // 2


@inner
def _swap(queue: Ints, n: int, points: Floats, features: int, one: int, other: int) -> None:
    queue[one], queue[other] = queue[other], queue[one]
    for f in range(features):
        row = shifted(points, f * n)
        row[one], row[other] = row[other], row[one]
