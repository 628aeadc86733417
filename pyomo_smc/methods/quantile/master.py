"""The LP of one step: the first stage, with planes for the cost and for the requirements.

Its columns are the plan, the excess of the cost over its linear part, each requirement's
violation, the pieces of the allotments, and those of the bends. A bend's parabola is charged to
the objective, as in sequential quadratic programming, which keeps the steps from zigzagging.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pyomo_smc.arrays import Floats, Ints
from pyomo_smc.chances.run import ChanceRun
from pyomo_smc.lp.highs.checked import Highs
from pyomo_smc.lp.highs.native import UNAIDED
from pyomo_smc.lp.linear_program import LinearProgram
from pyomo_smc.lp.rows import Rows
from pyomo_smc.lp.status import OPTIMAL, SolverError
from pyomo_smc.methods.quantile.allotment import Allotment
from pyomo_smc.methods.quantile.gauge import Bend, Reading

# The price of a violation, over what moving every column by its own size would cost.
_PENALTY = 1e4
# Where the pieces of a parabola begin, and their slopes.
_KNOTS = np.append(0.0, 0.005 * 2.0 ** np.arange(9))
_PIECES, _RISES = np.diff(_KNOTS, append=np.inf), np.maximum(1.5 * _KNOTS, 0.002)


@dataclass(frozen=True)
class Point:
    """A plan with its cost over a sample, the gradient of that, and its levels."""

    x: Floats
    cost: float
    gradient: Floats
    reading: Reading

    def violation(self, limits: Floats) -> Floats:
        """By how much each level is above its limit."""
        return np.maximum(self.reading.levels - limits, 0.0)


@dataclass(frozen=True)
class Step:
    """The LP's plan, with the cost and violations that it expects, and the limits' multipliers."""

    x: Floats
    cost: float
    violation: Floats
    multipliers: Floats


class Master:
    """Planes that were found on one sample. They need not come from convex functions."""

    def __init__(
        self, run: ChanceRun, point: Point, allotments: Mapping[int, Allotment], bends: list[Bend]
    ) -> None:
        self._run, first = run, run.first
        self._n, self._count = first.columns, len(point.reading.levels)
        recourse = np.inf if run.problem.has_recourse else 0.0
        self.penalty = _PENALTY * (1 + float(np.abs(point.gradient) @ (1 + np.abs(point.x))))
        lp = _with_columns(
            replace(first, integer=first.integer & False), 1.0, [-recourse], recourse
        )
        lp = _with_columns(lp, self.penalty, np.zeros(self._count), np.inf)
        self._sums: dict[int, tuple[int, int]] = {}
        for k, allotment in allotments.items():
            lp = _with_allotment(lp, allotment, self._n + 1 + k)
            self._sums[k] = lp.rows - 1, len(allotment.limits)
        self._axes = np.vstack([np.zeros((0, self._n)), *(bend.axes for bend in bends)])
        self._bends, self._bend_rows = bends, lp.rows + np.arange(len(self._axes))
        self._bend_columns = lp.columns + np.arange(2 * len(_PIECES) * len(self._axes))
        lp = _with_parabolas(lp, self._axes) if len(self._axes) else lp
        self._highs, self._height, self._width = Highs(lp, run.clock), lp.rows, lp.columns
        # Owner -1 is the cost.
        self._rows, self._owners = np.zeros(0, np.int64), np.zeros(0, np.int64)
        self._slopes, self._constants = sparse.csr_array((0, self._n)), np.zeros(0)
        self._region_cuts = 0
        self.add(point)

    def add(self, point: Point) -> None:
        """Take the planes at a point."""
        reading, cost = point.reading, self._run.first.cost
        owners, heights, slopes = reading.owners, reading.heights, reading.slopes
        if self._run.problem.has_recourse:
            owners, heights = np.append(owners, -1), np.append(heights, point.cost - cost @ point.x)
            slopes = np.vstack([slopes, point.gradient - cost])
        rows = Rows.of(-slopes).with_unit_entries(self._n + 1 + owners)
        self._rows = np.append(self._rows, self._append(rows, np.zeros(len(owners))))
        self._owners = np.append(self._owners, owners)
        self._slopes = sparse.csr_array(sparse.vstack([self._slopes, sparse.csr_array(slopes)]))
        self._constants = np.append(self._constants, heights - slopes @ point.x)

    def step(
        self, centre: Point, limits: Floats, lower: Floats, upper: Floats, weights: Floats
    ) -> Step | None:
        """Solve within a box, with the bends weighted; None if the first stage misses the box."""
        self._prepare(centre, limits, lower, upper)
        self._charge(centre, weights)
        if self._highs.solve() != OPTIMAL:
            return None
        duals = np.abs(self._highs.duals)
        sums = np.bincount(self._owners + 1, duals[self._rows], self._count + 1)
        multipliers = sums[1:].astype(float)
        for k, (row, _) in self._sums.items():
            multipliers[k] = duals[row]
        return self._step(self._highs.primal, multipliers)

    def whole_step(
        self, centre: Point, limits: Floats, lower: Floats, upper: Floats, gap: float
    ) -> Step | None:
        """The same with the integers kept whole, and so without multipliers."""
        self._prepare(centre, limits, lower, upper)
        self._charge(centre, np.zeros(self._count))
        integer = np.pad(self._run.first.integer, (0, self._width - self._n))
        highs = Highs(replace(self._highs.lp, integer=integer), self._run.clock, **UNAIDED)
        highs.set_gap(gap)
        if highs.solve() != OPTIMAL:
            return None
        return self._step(highs.primal, np.zeros(self._count))

    def _step(self, primal: Floats, multipliers: Floats) -> Step:
        n = self._n
        if not np.all(np.isfinite(primal)):
            raise SolverError("a step has no finite solution")
        cost = float(self._run.first.cost @ primal[:n] + primal[n])
        return Step(primal[:n], cost, np.maximum(primal[n + 1 :][: self._count], 0), multipliers)

    def _prepare(self, centre: Point, limits: Floats, lower: Floats, upper: Floats) -> None:
        run, highs = self._run, self._highs
        if run.problem.has_recourse and (cuts := run.region.cuts[self._region_cuts :]):
            self._region_cuts += len(cuts)
            slopes = Rows.of(-np.array([cut.slope for cut in cuts]))
            self._append(slopes, -np.array([cut.limit for cut in cuts]))
        # A plane that passes above the centre is lowered until it passes as far below.
        true = np.append(centre.reading.levels, centre.cost - run.first.cost @ centre.x)
        above = np.maximum(self._constants + self._slopes @ centre.x - true[self._owners], 0.0)
        floors = self._constants - 2 * above - np.append(limits, 0.0)[self._owners]
        rows = np.append(self._rows, [row for row, _ in self._sums.values()]).astype(np.int64)
        floors = np.append(floors, [sides - limits[k] for k, (_, sides) in self._sums.items()])
        highs.set_row_bounds(rows, floors, np.full(len(rows), np.inf))
        highs.set_bounds(np.arange(self._n), lower, upper)

    def _charge(self, centre: Point, weights: Floats) -> None:
        if len(self._axes):
            middle = self._axes @ centre.x
            self._highs.set_row_bounds(self._bend_rows, middle, middle)
            costs = [
                np.tile(weights[b.owner] * b.scale * _RISES, 2 * len(b.axes)) for b in self._bends
            ]
            self._highs.set_costs(self._bend_columns, np.concatenate(costs))

    def _append(self, rows: Rows, floors: Floats) -> Ints:
        self._highs.add_rows(rows, floors, np.full(len(floors), np.inf))
        self._height += len(floors)
        return np.arange(self._height - len(floors), self._height)


def _with_columns(
    lp: LinearProgram, cost: float, lower: Floats | list[float], upper: Floats | float
) -> LinearProgram:
    count = len(lower)
    return replace(
        lp,
        cost=np.append(lp.cost, np.full(count, cost)),
        lower=np.append(lp.lower, lower),
        upper=np.append(lp.upper, np.broadcast_to(upper, count)),
        integer=np.pad(lp.integer, (0, count)),
        matrix=sparse.csr_array(sparse.hstack([lp.matrix, sparse.csr_array((lp.rows, count))])),
    )


def _with_allotment(lp: LinearProgram, allotment: Allotment, violation: int) -> LinearProgram:
    """Add each side's room in pieces, and last a row for the risk that they take away."""
    (sides, pieces), begin = allotment.widths.shape, lp.columns
    lower = np.hstack([np.full((sides, 1), -np.inf), np.zeros((sides, pieces))]).ravel()
    lp = _with_columns(lp, 0.0, lower, np.pad(allotment.widths, ((0, 0), (1, 0))).ravel())
    between = sparse.csr_array((sides, begin - allotment.matrix.shape[1]))
    owned = sparse.kron(sparse.eye_array(sides), np.ones((1, pieces + 1)))
    rates = np.pad(allotment.rates, ((0, 0), (1, 0)), constant_values=allotment.steepest)
    total = np.append(np.arange(begin) == violation, rates.ravel())
    rows = [lp.matrix, sparse.hstack([allotment.matrix, between, owned]), total[None]]
    return replace(
        lp,
        matrix=sparse.csr_array(sparse.vstack([sparse.csr_array(each) for each in rows])),
        row_lower=np.append(lp.row_lower, np.full(sides + 1, -np.inf)),
        row_upper=np.concatenate([lp.row_upper, allotment.limits, [np.inf]]),
    )


def _with_parabolas(lp: LinearProgram, axes: Floats) -> LinearProgram:
    """Add a row that splits the move along each axis into pieces, up and down."""
    count, between = len(axes), sparse.csr_array((len(axes), lp.columns - axes.shape[1]))
    widths = np.tile(_PIECES, 2 * count)
    lp = _with_columns(lp, 0.0, np.zeros(len(widths)), widths)
    owned = sparse.kron(sparse.eye_array(count), np.repeat([[1.0, -1.0]], len(_PIECES), axis=1))
    rows = sparse.hstack([sparse.csr_array(axes), between, owned])
    return replace(
        lp,
        matrix=sparse.csr_array(sparse.vstack([lp.matrix, rows])),
        row_lower=np.pad(lp.row_lower, (0, count)),
        row_upper=np.pad(lp.row_upper, (0, count)),
    )
