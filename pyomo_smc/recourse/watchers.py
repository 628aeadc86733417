"""Looking at single draws of a joint design while a mean is being taken."""

from dataclasses import dataclass

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.lp.batch import Solutions
from pyomo_smc.sampling.design import Design
from pyomo_smc.sampling.quantile_sketch import POINTS, Pile, Sketch
from pyomo_smc.sampling.sample import Chunk, Sample

_EXACT_POINTS = 1 << 20
_SLACK = 4


@dataclass(frozen=True)
class Records:
    """Draws, one to a row: their entries, second-stage columns, duals, cost and weight."""

    entries: Floats
    responses: Floats
    prices: Floats
    totals: Floats
    weights: Floats


@dataclass(frozen=True)
class Seen:
    """Sketches of some draws' costs, and the draws themselves if they were asked for."""

    points: int
    sketches: tuple[Sketch, ...]
    records: tuple[Records, ...] = ()

    def joined(self, later: "Seen") -> "Seen":
        """Take in the next draws. Each thinning adds to the error, so it is put off a while."""
        sketches = self.sketches + later.sketches
        if sum(len(sketch.values) for sketch in sketches) > _SLACK * self.points:
            sketches = (Sketch.merged(sketches).thinned(self.points),)
        return Seen(self.points, sketches, self.records + later.records)


@dataclass(frozen=True)
class View:
    """What a worker reports of a chunk. A draw without a solution has an infinite cost.

    Unless ``rows`` is None it records the draws, with the duals of those second-stage rows.
    """

    points: int
    rows: tuple[int, ...] | None

    def __call__(self, design: Design, sample: Sample, chunk: Chunk, solved: Solutions) -> Seen:
        failed = np.asarray(solved.status.any(axis=0))
        totals = np.where(failed, np.inf, solved.costs.sum(axis=0))
        weights = chunk.weights[chunk.weight_row.max(initial=0)]
        sketch = Sketch.of(totals, weights).thinned(self.points)
        if self.rows is None:
            return Seen(self.points, (sketch,))
        responses = np.where(failed[:, None], np.nan, solved.primals)
        prices = np.full((chunk.size, len(self.rows)), np.nan)
        if self.rows:
            known = (~failed & (weights > 0))[:, None]
            np.divide(solved.duals[:, self.rows], weights[:, None], out=prices, where=known)
        records = Records(sample.entries(design, chunk.start).T, responses, prices, totals, weights)
        return Seen(self.points, (sketch,), (records,))


class Watcher:
    """Gathers the spread of the second-stage cost and, given ``rows`` as for a View, every draw."""

    def __init__(self, exact: bool, rows: tuple[int, ...] | None = None) -> None:
        self.view = View(_EXACT_POINTS if exact else POINTS, rows)
        self.pile = Pile(self.view.points)
        self.records: list[Records] = []

    def take(self, seen: Seen) -> None:
        """Take what was reported of a sample."""
        self.pile.add(Sketch.merged(seen.sketches))
        self.records += seen.records
