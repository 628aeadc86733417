"""Rows that differ only in their limits, lifted to their quantile (Luedtke, Ahmed, Nemhauser).

Too many scenarios would fail beyond that limit, so it always holds, and looser rows are idle.
The tighter ones form a ladder, and a plan may pass a rung only if it has passed those below.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pyomo_smc.arrays import Floats, Ints
from pyomo_smc.constraints.chance.big_m.switched import Inequalities, Switched


@dataclass(frozen=True)
class Ladders:
    """A problem's switched rows, sorted by what can be said of them.

    Attributes
    ----------
    tops
        For each ladder, the row that always holds.
    ladder, rise, switch
        For each rung, from the tightest of a ladder upwards: the ladder's number, the distance
        to the next limit, and the switch that must be off to pass it.
    loose
        The rows that are in no ladder, and need a big M.
    """

    tops: Inequalities
    ladder: Ints
    rise: Floats
    switch: Ints
    loose: Inequalities


def directions(matrix: sparse.csr_array, labels: Ints | None = None) -> tuple[Ints, Ints]:
    """Return one row of each kind, and each row's kind: the same coefficients and label."""
    marks = matrix @ np.random.default_rng(0).uniform(1, 2, (matrix.shape[1], 2))
    keys = marks if labels is None else np.column_stack([labels, marks])
    _, examples, kind = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    return examples, kind.ravel()


def ladders(problem: Switched, allowed: Floats) -> Ladders:
    """Sort the rows, given how much probability each requirement may lose."""
    rows = problem.rows
    kind = directions(rows.matrix, problem.requirement[rows.switch])[1]
    order = np.lexsort((rows.limit, kind))
    # Of a switch's parallel rows, the tightest speaks for all.
    pairs = kind[order] * len(problem.weight) + rows.switch[order]
    order = order[np.sort(np.unique(pairs, return_index=True)[1])]
    rows, kind = rows[order], kind[order]
    weight, room = problem.weight[rows.switch], allowed[problem.requirement[rows.switch]]

    starts = np.searchsorted(kind, np.arange(kind.max(initial=-1) + 2))
    heavy = np.flatnonzero(np.bincount(kind, weight) > room[starts[:-1]])
    tops, rungs = np.zeros(len(heavy), dtype=np.int64), [np.zeros(0, dtype=np.int64)]
    for number, (start, end) in enumerate(zip(starts[heavy], starts[heavy + 1], strict=True)):
        top = tops[number] = start + np.argmax(np.cumsum(weight[start:end]) > room[start])
        rungs.append(start + np.flatnonzero(rows.limit[start:top] < rows.limit[top]))
    rung = np.concatenate(rungs)
    ladder = np.repeat(np.arange(len(heavy)), list(map(len, rungs[1:])))
    rise = rows.limit[rung + 1] - rows.limit[rung]
    return Ladders(rows[tops], ladder, rise, rows.switch[rung], rows[~np.isin(kind, heavy)])
