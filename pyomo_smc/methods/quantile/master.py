"""The LP of one step: the first stage, with planes for the cost and for the requirements.

Its columns are the plan, the excess of the cost over its linear part, each requirement's
violation, the pieces of the allotments, and those of the bends. A bend's parabola is charged to
the objective, as in sequential quadratic programming, which keeps the steps from zigzagging.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pyomo_smc.arrays import Floats
from pyomo_smc.lp.builder import with_columns, with_rows
from pyomo_smc.lp.cut_model import CutModel
from pyomo_smc.lp.highs.native import UNAIDED
from pyomo_smc.lp.linear_program import LinearProgram
from pyomo_smc.lp.rows import Rows
from pyomo_smc.lp.status import OPTIMAL, SolverError
from pyomo_smc.methods.quantile.allotment import Allotment
from pyomo_smc.methods.quantile.gauge import Bend, Reading
from pyomo_smc.run.state import Run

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
        self, run: Run, point: Point, allotments: Mapping[int, Allotment], bends: list[Bend]
    ) -> None:
        self._run, first = run, run.first
        self._n, self._count = first.columns, len(point.reading.levels)
        recourse = np.inf if run.problem.has_recourse else 0.0
        self.penalty = _PENALTY * (1 + float(np.abs(point.gradient) @ (1 + np.abs(point.x))))
        lp = with_columns(first.relaxed(), 1, cost=1.0, lower=-recourse, upper=recourse)
        lp = with_columns(lp, self._count, cost=self.penalty)
        self._sums: dict[int, tuple[int, int]] = {}
        for k, allotment in allotments.items():
            lp = _with_allotment(lp, allotment, self._n + 1 + k)
            self._sums[k] = lp.rows - 1, len(allotment.limits)
        self._axes = np.vstack([np.zeros((0, self._n)), *(bend.axes for bend in bends)])
        self._bends, self._bend_rows = bends, lp.rows + np.arange(len(self._axes))
        self._bend_columns = lp.columns + np.arange(2 * len(_PIECES) * len(self._axes))
        lp = _with_parabolas(lp, self._axes) if len(self._axes) else lp
        self._model = CutModel(lp, self._n, run.clock)
        # Owner -1 is the cost.
        self._rows, self._owners = np.zeros(0, np.int64), np.zeros(0, np.int64)
        self._slopes, self._constants = sparse.csr_array((0, self._n)), np.zeros(0)
        self.add(point)

    def add(self, point: Point) -> None:
        """Take the planes at a point."""
        reading, cost = point.reading, self._run.first.cost
        owners, heights, slopes = reading.owners, reading.heights, reading.slopes
        if self._run.problem.has_recourse:
            owners, heights = np.append(owners, -1), np.append(heights, point.cost - cost @ point.x)
            slopes = np.vstack([slopes, point.gradient - cost])
        rows = self._model.add_cuts(1 + owners, Rows.of(slopes), np.zeros(len(owners)))
        self._rows = np.append(self._rows, rows)
        self._owners = np.append(self._owners, owners)
        self._slopes = sparse.csr_array(sparse.vstack([self._slopes, sparse.csr_array(slopes)]))
        self._constants = np.append(self._constants, heights - slopes @ point.x)

    def step(
        self, centre: Point, limits: Floats, lower: Floats, upper: Floats, weights: Floats
    ) -> Step | None:
        """Solve within a box, with the bends weighted; None if the first stage misses the box."""
        self._prepare(centre, limits, lower, upper)
        self._charge(centre, weights)
        if self._model.solve() != OPTIMAL:
            return None
        duals = np.abs(self._model.duals)
        sums = np.bincount(self._owners + 1, duals[self._rows], self._count + 1)
        multipliers = sums[1:].astype(float)
        for k, (row, _) in self._sums.items():
            multipliers[k] = duals[row]
        return self._step(self._model.primal, multipliers)

    def whole_step(
        self, centre: Point, limits: Floats, lower: Floats, upper: Floats, gap: float
    ) -> Step | None:
        """The same with the integers kept whole, and so without multipliers."""
        self._prepare(centre, limits, lower, upper)
        self._charge(centre, np.zeros(self._count))
        model = self._model.with_integers(self._run.first.integer, **UNAIDED)
        model.set_gap(gap)
        if model.solve() != OPTIMAL:
            return None
        return self._step(model.primal, np.zeros(self._count))

    def _step(self, primal: Floats, multipliers: Floats) -> Step:
        n = self._n
        if not np.all(np.isfinite(primal)):
            raise SolverError("a step has no finite solution")
        cost = float(self._run.first.cost @ primal[:n] + primal[n])
        return Step(primal[:n], cost, np.maximum(primal[n + 1 :][: self._count], 0), multipliers)

    def _prepare(self, centre: Point, limits: Floats, lower: Floats, upper: Floats) -> None:
        run, model = self._run, self._model
        if run.problem.has_recourse:
            model.take_feasibility_cuts(run.region.cuts)
        # A plane that passes above the centre is lowered until it passes as far below.
        true = np.append(centre.reading.levels, centre.cost - run.first.cost @ centre.x)
        above = np.maximum(self._constants + self._slopes @ centre.x - true[self._owners], 0.0)
        floors = self._constants - 2 * above - np.append(limits, 0.0)[self._owners]
        rows = np.append(self._rows, [row for row, _ in self._sums.values()]).astype(np.int64)
        floors = np.append(floors, [sides - limits[k] for k, (_, sides) in self._sums.items()])
        model.set_row_bounds(rows, floors, np.full(len(rows), np.inf))
        model.confine(lower, upper)

    def _charge(self, centre: Point, weights: Floats) -> None:
        if len(self._axes):
            middle = self._axes @ centre.x
            self._model.set_row_bounds(self._bend_rows, middle, middle)
            costs = [
                np.tile(weights[b.owner] * b.scale * _RISES, 2 * len(b.axes)) for b in self._bends
            ]
            self._model.set_costs(self._bend_columns, np.concatenate(costs))


def _with_allotment(lp: LinearProgram, allotment: Allotment, violation: int) -> LinearProgram:
    """Add each side's room in pieces, and last a row for the risk that they take away."""
    (sides, pieces), begin = allotment.widths.shape, lp.columns
    lower = np.hstack([np.full((sides, 1), -np.inf), np.zeros((sides, pieces))]).ravel()
    upper = np.pad(allotment.widths, ((0, 0), (1, 0))).ravel()
    lp = with_columns(lp, len(lower), lower=lower, upper=upper)
    between = sparse.csr_array((sides, begin - allotment.matrix.shape[1]))
    owned = sparse.kron(sparse.eye_array(sides), np.ones((1, pieces + 1)))
    rates = np.pad(allotment.rates, ((0, 0), (1, 0)), constant_values=allotment.steepest)
    total = np.append(np.arange(begin) == violation, rates.ravel())
    lp = with_rows(lp, sparse.hstack([allotment.matrix, between, owned]), upper=allotment.limits)
    return with_rows(lp, total[None])


def _with_parabolas(lp: LinearProgram, axes: Floats) -> LinearProgram:
    """Add a row that splits the move along each axis into pieces, up and down."""
    count, between = len(axes), sparse.csr_array((len(axes), lp.columns - axes.shape[1]))
    widths = np.tile(_PIECES, 2 * count)
    lp = with_columns(lp, len(widths), upper=widths)
    owned = sparse.kron(sparse.eye_array(count), np.repeat([[1.0, -1.0]], len(_PIECES), axis=1))
    rows = sparse.hstack([sparse.csr_array(axes), between, owned])
    return with_rows(lp, rows, lower=0.0, upper=0.0)
