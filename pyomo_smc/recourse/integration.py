"""The exact mean of blocks whose cost is convex and piecewise linear in one random entry.

Tangents at two values of the entry cross at a kink, or else at a value that shows a new piece. On a
piece, the mean cost is the cost at the piece's own mean, and the duals there hold all over it. So a
few draws, which move with the decision, stand for the law.
"""

from dataclasses import dataclass

import numpy as np

from pyomo_smc.arrays import Bools, Floats, Ints
from pyomo_smc.laws.univariate.partial_means import PartialMeans
from pyomo_smc.lp.batch import Solutions
from pyomo_smc.lp.status import FEASIBILITY
from pyomo_smc.recourse.engine import Engine
from pyomo_smc.recourse.tally import Tally, tally
from pyomo_smc.runtime.clock import Clock
from pyomo_smc.sampling.sample import Chunk

# Slopes that differ by this share are the same.
_SAME_SLOPE = 1e-10
# Tangents that are far apart cross with few digits, so a long tail starts with some on the way.
_STRIDES = 1e3 ** np.arange(1, 6)


def integrate(decision: Floats, engine: Engine, clock: Clock, sums: Tally) -> None:
    """Put the integrated blocks' means into the sums over an enumeration's first chunk."""
    design, line = engine.design, _Line(decision, engine, clock)
    blocks, groups = design.integrands.blocks, min(len(sums.duals), 1)
    try:
        found = line.total(groups)
    except _UnsolvedError as failure:
        found = tally(design, failure.chunk, failure.solved, 0, 1)
        sums.offenders += found.offenders
        sums.unbounded = found.unbounded if sums.unbounded is None else sums.unbounded
    else:
        sums.costs[0, blocks] = sums.totals[0, blocks] = found.totals[0, blocks]
        own = np.isin(design.block_of_dual, blocks)
        sums.duals[:groups, own] = found.duals[:, own]
    sums.further_solves += line.solves


@dataclass
class _UnsolvedError(Exception):
    """A block is infeasible or unbounded for a value that its entry can take."""

    chunk: Chunk
    solved: Solutions


class _Line:
    """Solves the bent blocks, side by side, along their entries.

    A point is the position of a block among the bent ones, and a value of its entry. A tangent is
    a column of that value, the cost and the slope.
    """

    def __init__(self, decision: Floats, engine: Engine, clock: Clock) -> None:
        self._decision, self._engine, self._clock = decision, engine, clock
        self._design, self._integrands = engine.design, engine.design.integrands
        self.solves = 0

    def total(self, groups: int) -> Tally:
        """Return the weighted sums over the pieces' means."""
        integrands, which, (mass, means) = self._integrands, np.zeros(0, int), np.zeros((2, 0))
        if laws := integrands.laws:
            which, starts, ends = _pieces(*self._kinks(laws), len(integrands.bent))
            mass, means = laws.between(which, starts, ends)
        chunk, _ = self._chunk(which, means, mass)
        chunk.weights[np.setdiff1d(integrands.blocks, integrands.bent), 0] = 1.0
        return tally(self._design, chunk, self._solved(chunk, groups), groups, 1)

    def _kinks(self, laws: PartialMeans) -> tuple[Ints, Floats]:
        """Return points among which are all those where a cost bends."""
        which, places = _first_points(laws)
        tangents, margins = self._tangents(which, places), self._margins(laws)
        pairs = np.flatnonzero(which[1:] == which[:-1])
        kinks = [(which[:0], places[:0])]
        which, left, right = which[pairs], tangents[:, pairs], tangents[:, pairs + 1]
        while np.any(bending := _rises(left, right)):
            which, left, right = which[bending], left[:, bending], right[:, bending]
            # At the crossing itself, a solver's tolerance could let a steep piece hide the others.
            places = _crossing(left, right)
            aside = np.maximum(margins[which], 1e-9 * np.abs(places - laws.mean[which]))
            probes = np.clip([places - aside, places + aside], left[0], right[0])
            before, after = np.hsplit(self._tangents(np.tile(which, 2), probes.ravel()), 2)
            found = _rises(before, after)
            kinks.append((which[found], _crossing(before[:, found], after[:, found])))
            progress = np.append(_rises(before, right), _rises(left, after))
            which = np.tile(which, 2)
            left, right = np.hstack([left, after]), np.hstack([before, right])
            stuck = ~progress & _rises(left, right)
            kinks.append((which[stuck], _crossing(left[:, stuck], right[:, stuck])))
            which, left, right = which[progress], left[:, progress], right[:, progress]
        return np.concatenate([k for k, _ in kinks]), np.concatenate([at for _, at in kinks])

    def _margins(self, laws: PartialMeans) -> Floats:
        """Return a small step of each entry that moves a limit by more than a solver overlooks."""
        integrands, blocks = self._integrands, self._design.blocks
        fastest = np.full(len(blocks), np.finfo(float).tiny)
        np.maximum.at(fastest, blocks.slots.owner, np.abs(integrands.rates))
        steps = 10 * FEASIBILITY / fastest[integrands.bent]
        return np.clip(steps, 1e-6 * laws.spread, 1e-3 * laws.spread)

    def _tangents(self, which: Ints, places: Floats) -> Floats:
        program, integrands = self._design.program, self._integrands
        chunk, draw = self._chunk(which, places, np.ones(len(which)))
        solved = self._solved(chunk, chunk.size)
        duals = solved.duals[:, : program.second.rows].T
        rates = program.recourse.rates(self._decision, chunk.values, duals, np.zeros(0))
        moving = np.flatnonzero(integrands.rates)
        slopes = np.zeros(chunk.weights.shape)
        terms = integrands.rates[moving, None] * rates[moving]
        np.add.at(slopes, self._design.blocks.slots.owner[moving], terms)
        blocks = integrands.bent[which]
        return np.array([places, solved.costs[blocks, draw], slopes[blocks, draw]])

    def _chunk(self, which: Ints, places: Floats, weights: Floats) -> tuple[Chunk, Ints]:
        """Lay each block's points along its own row of weights, and return the draw of each."""
        integrands, blocks = self._integrands, self._design.blocks
        order, draw = np.argsort(which, kind="stable"), np.empty(len(which), dtype=np.int64)
        draw[order] = np.arange(len(which)) - np.searchsorted(which[order], which[order])
        shifts, table = np.zeros((2, len(blocks), draw.max(initial=0) + 1))
        if laws := integrands.laws:
            cell = integrands.bent[which], draw
            shifts[cell], table[cell] = places - laws.mean[which], weights
        values = integrands.usual[:, None] + integrands.rates[:, None] * shifts[blocks.slots.owner]
        return Chunk(0, values, table, np.arange(len(blocks))), draw

    def _solved(self, chunk: Chunk, groups: int) -> Solutions:
        self._clock.check()
        self.solves += chunk.size
        solved = self._engine.solve(self._decision, chunk, groups, self._clock)
        if solved.status.any():
            raise _UnsolvedError(chunk, solved)
        return solved


def _first_points(laws: PartialMeans) -> tuple[Ints, Floats]:
    """Return each entry's ends and the strides towards them, in rising order."""
    steps = np.concatenate([[-np.inf], -_STRIDES[::-1], _STRIDES, [np.inf]])
    places = laws.mean[:, None] + np.where(laws.spread > 0, laws.spread, 1.0)[:, None] * steps
    places = np.clip(places, laws.low[:, None], laws.high[:, None])
    distinct = np.diff(places, axis=1, prepend=-np.inf) > 0
    return np.nonzero(distinct)[0], places[distinct]


def _rises(left: Floats, right: Floats) -> Bools:
    return right[2] - left[2] > _SAME_SLOPE * (np.abs(left[2]) + np.abs(right[2]))


def _crossing(left: Floats, right: Floats) -> Floats:
    width = right[0] - left[0]
    step = (left[1] - right[1] + right[2] * width) / (right[2] - left[2])
    return left[0] + np.clip(step, 0.0, width)


def _pieces(which: Ints, kinks: Floats, count: int) -> tuple[Ints, Floats, Floats]:
    """Return the block, the start and the end of each range between kinks."""
    which, ends = np.append(which, np.arange(count)), np.append(kinks, np.full(count, np.inf))
    order = np.lexsort((ends, which))
    which, ends = which[order], ends[order]
    return which, np.where(np.diff(which, prepend=-1) > 0, -np.inf, np.roll(ends, 1)), ends
