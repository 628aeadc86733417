"""Possible outcomes in which the random coefficient of a second-stage Var vanishes.

Such a Var is of no use at zero, and of ever less use on the way there. That worst case need not lie
at an end of the laws, nor within the reach of a uniform, so it is searched for along a path.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pyomo_smc.arrays import Bools, Floats, Ints
from pyomo_smc.lp.parametric import Kind
from pyomo_smc.problem.formulas import Formulas
from pyomo_smc.sampling.design import Design
from pyomo_smc.sampling.importance.tilts import EDGE

# These three are shares of a coefficient's value at the median draw.
# How near a coefficient is taken to zero. Much nearer, a solver could not tell the two apart.
SLIVER = 1e-4
# What HiGHS drops from a matrix.
_NOTHING = 1e-9
# Far enough past zero that the sign counts, and not so far that other numbers change much.
_PAST = -1e-2
# Each zoom narrows a bracket at least eightfold, so these come down to the last digit.
_GRID, _ZOOMS = 17, 17
# These limit the time spent on coefficients that share their entries, or that have very many.
_PASSES, _ROUNDS, _LEVERS = 4, 8, 32


@dataclass(frozen=True)
class Zero:
    """Values of some entries, which take some coefficients past zero, to it or near it.

    Attributes
    ----------
    draw, limit
        A possible draw, and the one that it stands for if the coefficients only near zero.
    coefficients, sizes
        The slots, and their absolute values at the median draw.
    moved
        For each coefficient, the entries that are set for its sake.
    """

    formulas: Formulas
    draw: Floats
    limit: Floats
    coefficients: Ints
    sizes: Floats
    moved: sparse.csr_array

    @property
    def entries(self) -> Bools:
        """Which entries are set."""
        return np.bincount(self.moved.indices, minlength=len(self.draw)) > 0

    @property
    def causes(self) -> Ints:
        """The entries that are set and that the coefficients depend on."""
        used = self.formulas.dependence[self.coefficients].indices
        return np.intersect1d(used, self.moved.indices)

    @property
    def reached(self) -> "Zero":
        """The same outcome in the limit."""
        return replace(self, draw=self.limit)

    def of(self, slots: Ints) -> "Zero | None":
        """Return the part that concerns these slots, if any does."""
        if not len(at := np.flatnonzero(np.isin(self.coefficients, slots))):
            return None
        own = self.coefficients[at]
        return replace(self, coefficients=own, sizes=self.sizes[at], moved=self.moved[at])

    def over(self, draws: Floats) -> Floats:
        """Return ``(entries, n)`` draws with these entries set."""
        return np.where(self.entries[:, None], self.draw[:, None], draws)

    def slots(self, draws: Floats) -> Floats:
        """Return the slots of draws with these entries set, with zero for what is left of one."""
        with np.errstate(all="ignore"):
            values = self.formulas(self.over(draws))
        own = values[self.coefficients]
        values[self.coefficients] = np.where(abs(own) <= _NOTHING * self.sizes[:, None], 0.0, own)
        return values


class ZeroSearch:
    """Moves *levers* away from the median: a uniform each, or all those of a table or a process.

    ``mixing``, ``plain`` and ``farthest`` are those of the design's ``Support``.
    """

    def __init__(
        self,
        design: Design,
        mixing: sparse.csr_array,
        plain: Callable[[Floats], Floats],
        farthest: Callable[[Floats], Floats],
    ) -> None:
        self._design, self._plain, self._farthest = design, plain, farthest
        self._formulas, laws = design.program.slots.formulas, design.distribution
        self._lever, links = np.arange(laws.dimension), sparse.lil_array(mixing != 0, dtype=float)
        for factor in laws.factors:
            if factor.joint and len(factor.uniforms) and not links[factor.entries].nnz:
                self._lever[factor.uniforms] = factor.uniforms[0]
                links[factor.entries, factor.uniforms[0]] = 1.0
        self._links = sparse.csr_array(links)
        self._levers = sparse.csr_array(self._formulas.dependence @ self._links)
        self._median = plain(np.full((laws.dimension, 1), 0.5))
        with np.errstate(all="ignore"):
            self._usual = self._formulas(self._median)[:, 0]

    def outcomes(self) -> list[Zero]:
        """Take as many coefficients as can go together past zero, and near it; then the others."""
        waiting, found = self._suspects(), list[Zero]()
        for _ in range(_PASSES):
            if not len(waiting):
                break
            draws, used, tried = self._together(waiting)
            shares = self._shares(waiting, draws)
            gone = waiting[shares[:, 1] <= _NOTHING]
            if len(gone):
                moved = sparse.csr_array(self._levers[gone].multiply(used) @ self._links.T)
                moved.eliminate_zeros()
                near, limit, past = draws.T
                whose = gone, np.abs(self._usual[gone]), moved
                if np.any(shares[:, 2] < -_NOTHING):
                    found.append(Zero(self._formulas, past, past, *whose))
                found.append(Zero(self._formulas, near, limit, *whose))
            waiting = np.setdiff1d(waiting, np.append(gone, tried))
        return found

    def _suspects(self) -> Ints:
        """List the coefficients that may vanish, and whose vanishing may break their row."""
        program, laws = self._design.program, self._design.distribution
        slots, second = program.slots, program.second
        ends = self._formulas.ranges(laws.low, laws.high)
        near = _NOTHING * np.abs(self._usual)
        simulated, movable = np.zeros((2, len(laws.names)))
        for factor in laws.factors:
            simulated[factor.entries] = factor.opaque
            # The rows of a table lie on no path, and the probes try the extreme ones.
            movable[factor.entries] = not factor.joint or factor.atoms is None
        at = np.flatnonzero(
            (slots.kind == Kind.W)
            & (ends[0] <= near)
            & (ends[1] >= -near)
            & (near > 0)
            & (self._formulas.dependence @ simulated == 0)
            & (self._formulas.dependence @ movable > 0)
        )
        row, column, positive = slots.row[at], slots.column[at], self._usual[at] > 0
        # A random limit or bound stands as zero in the fixed arrays.
        rises = (second.upper[column] > 0) | np.isin(column, slots.column[slots.kind == Kind.UPPER])
        falls = (second.lower[column] < 0) | np.isin(column, slots.column[slots.kind == Kind.LOWER])
        lifts = np.where(positive, rises, falls) & np.isfinite(second.row_lower[row])
        lowers = np.where(positive, falls, rises) & np.isfinite(second.row_upper[row])
        return at[lifts | lowers]

    def _together(self, slots: Ints) -> tuple[Floats, Bools, Ints]:
        """Take one coefficient after another to zero, by the levers that no earlier one has used.

        Return the draws near zero, at it and past it, the levers used, and the slots that had
        all their levers to try.
        """
        draws, used = np.repeat(self._median, 3, axis=1), np.zeros(len(self._lever), dtype=bool)
        tried = []
        for _ in range(_ROUNDS):
            owner, leaders = np.full(len(used), -1), list[int]()
            for slot in slots.tolist():
                own = self._levers.indices[slice(*self._levers.indptr[slot : slot + 2])]
                free = own[~used[own]]
                if len(free) and np.all(owner[free] < 0):
                    owner[free[:_LEVERS]] = len(leaders)
                    leaders.append(slot)
                    tried += [slot] * (len(free) == len(own))
            if not leaders:
                break
            draws, pulled = self._pulled(np.array(leaders), owner, draws)
            used, slots = used | pulled, np.setdiff1d(slots, leaders)
            slots = slots[self._shares(slots, draws[:, 1:2])[:, 0] > _NOTHING]
        return draws, used, np.array(tried, dtype=np.int64)

    def _pulled(self, slots: Ints, owner: Ints, draws: Floats) -> tuple[Floats, Bools]:
        """Move the levers of each slot that can vanish, and return the new draws and those levers.

        ``owner`` gives each lever's place among the slots, or -1.
        """
        ways = self._ways(slots, owner, draws[:, 1:2])
        path = self._path(ways, owner, draws[:, 1:2])
        at_zero = self._first_below(slots, path, _NOTHING / 10, np.full(len(slots), 2.0))
        vanishes = self._shares(slots, path(at_zero[:, None]))[:, 0] <= _NOTHING
        near = self._first_below(slots, path, SLIVER, at_zero)
        past = self._first_below(slots, path, _PAST, np.full(len(slots), 2.0))
        crosses = self._shares(slots, path(past[:, None]))[:, 0] < -_NOTHING
        # The inverse of a coefficient that crosses zero has no mean, so if its Var is paid for,
        # zero itself counts.
        second, columns = self._design.program.second, self._design.program.slots.column[slots]
        paid = (second.cost[columns] != 0) | (second.curvature[columns] > 0)
        near = np.where(crosses & paid, at_zero, near)
        found = path(np.column_stack([near, at_zero, np.where(crosses, past, near)]))
        pulled: Bools = (ways != 0) & vanishes[owner]
        return np.where((self._links @ pulled > 0)[:, None], found, draws), pulled

    def _ways(self, slots: Ints, owner: Ints, start: Floats) -> Floats:
        """Return -1, 0 or 1 for each lever: the way in which it takes its slot nearer to zero.

        A lever that takes it past zero moves alone, as two factors that do so would cancel.
        """
        ways, least = np.zeros(len(owner)), np.zeros(len(owner))
        steps = np.tile(np.linspace(0.0, 2.0, 4 * _GRID), (len(slots), 1))
        levers = np.flatnonzero(owner >= 0)
        least[levers] = self._shares(slots, start)[owner[levers], 0]
        while len(levers):
            some = levers[np.unique(owner[levers], return_index=True)[1]]
            for way in (-1.0, 1.0):
                trial = np.bincount(some, np.full(len(some), way), len(owner)).astype(float)
                lowest = self._shares(slots, self._path(trial, owner, start)(steps)).min(axis=1)
                better = some[lowest[owner[some]] < least[some]]
                ways[better], least[better] = way, lowest[owner[better]]
            levers = np.setdiff1d(levers, some)
        crossing = np.flatnonzero(least < -_NOTHING)
        alone, first = np.unique(owner[crossing], return_index=True)
        idle = np.isin(owner, alone)
        idle[crossing[first]] = False
        return np.where(idle, 0.0, ways)

    def _path(self, ways: Floats, owner: Ints, start: Floats) -> Callable[[Floats], Floats]:
        """Return a map from ``(slots, n)`` steps to draws.

        From step 0 to 1 the uniforms go to their edges, and from 1 to 2 the entries go on to their
        farthest values. The high power leaves digits for the first part of an endless way.
        """
        links, lever = self._links, self._lever
        moving, sign = links @ np.abs(ways) > 0, ways[lever, None]
        whose = np.zeros(len(moving), dtype=np.int64)
        cells = sparse.coo_array(links.multiply(ways != 0))
        whose[cells.row[cells.data != 0]] = owner[cells.col[cells.data != 0]]

        def points(steps: Floats) -> Floats:
            tail = np.where(steps < 1, 0.5 * (2 * EDGE) ** steps, EDGE)
            return np.select([sign < 0, sign > 0], [tail, 1.0 - tail], 0.5)

        edge = points(np.ones((len(lever), 1)))
        with np.errstate(all="ignore"):
            rest = self._farthest(edge)[:, None] - self._plain(edge)
        rest[~np.isfinite(rest)] = 0.0

        def path(steps: Floats) -> Floats:
            further = rest * np.maximum(steps[whose] - 1, 0.0) ** 8
            draws = self._plain(points(steps[owner[lever]])) + further
            return np.where(moving[:, None], draws, start)

        return path

    def _first_below(
        self, slots: Ints, path: Callable[[Floats], Floats], share: float, last: Floats
    ) -> Floats:
        """Find the first step up to ``last`` at which each slot falls to a share, or is least."""
        low, high, each = np.zeros(len(slots)), last, np.arange(len(slots))
        for _ in range(_ZOOMS):
            steps = np.linspace(low, high, _GRID, axis=1)
            shares = self._shares(slots, path(steps))
            best = np.maximum(shares, share).argmin(axis=1)
            after = np.minimum(best + (shares[each, best] > share), _GRID - 1)
            low, high = steps[each, np.maximum(best - 1, 0)], steps[each, after]
        return np.asarray(steps[each, best])

    def _shares(self, slots: Ints, draws: Floats) -> Floats:
        """Return some slots as shares of their usual values; infinite where they are undefined."""
        with np.errstate(all="ignore"):
            shares = self._formulas(draws)[slots] / self._usual[slots, None]
        return np.where(np.isfinite(shares), shares, np.inf)
