"""A law without a variance is safe only where the cost levels off along its heavy tail.

The second-stage cost is convex and piecewise linear in the limits of its rows and columns. Its
final slope along a direction is the value of the same LP with that direction as its limits.
"""

from collections.abc import Sequence

import numpy as np
from scipy import optimize, sparse

from pyomo_smc.arrays import Bools, Floats, Ints
from pyomo_smc.errors import ModelError
from pyomo_smc.laws.distribution import Distribution
from pyomo_smc.laws.univariate.clipping import inside
from pyomo_smc.listing import listed
from pyomo_smc.lp.linear_program import LinearProgram
from pyomo_smc.lp.parametric import Kind
from pyomo_smc.multistage.horizon import Horizon
from pyomo_smc.problem.program import Program

_TRIALS = 8
_FLAT = 1e-10


def require_bounded_cost(program: Program, laws: Distribution, horizon: Horizon | None) -> None:
    """Refuse a heavy tail along which the cost may rise or fall without limit.

    With periods, only the columns that are chosen once a tail is seen can follow it.
    """
    slots, formulas = program.slots, program.slots.formulas
    tails = np.argwhere(laws.heavy & (formulas.dependence.sum(axis=0) > 0)[:, None])
    if not len(tails):
        return
    entries, ways = tails[:, 0], 2.0 * tails[:, 1] - 1
    limit = slots.kind <= Kind.UPPER
    curved = [entry for used in formulas.term_entries for entry in used]
    elsewhere = np.append(formulas.dependence[np.flatnonzero(~limit)].indices, curved)
    if len(faulty := np.intersect1d(entries, elsewhere)):
        raise _refusal([laws.names[entry] for entry in faulty.astype(int)])

    moves = sparse.csc_array(formulas.matrix[:, entries] @ sparse.diags_array(ways))
    moves = sparse.csc_array(moves @ sparse.diags_array(1 / abs(moves).max(axis=0).toarray()))
    inwards = np.where(np.isin(slots.kind, (Kind.ROW_LOWER, Kind.LOWER)), 1.0, -1.0)
    tightens = (sparse.diags_array(inwards) @ moves > 0).sum(axis=0) > 0
    chosen, seen, foretold = _stages(program, horizon, entries)
    for values in _trial_values(program, laws).T:
        cone = _Cone(program, program.recourse.realised(values)[0], moves)
        for stage in np.unique(foretold):
            if (shares := cone.falling(foretold == stage, chosen >= stage)) is not None:
                raise _refusal([laws.names[entry] for entry in np.unique(entries[shares > 0])])
        for tail in np.flatnonzero(tightens).tolist():
            if cone.rises(tail, chosen >= seen[tail]):
                raise _refusal([laws.names[entries[tail]]])


def _stages(program: Program, horizon: Horizon | None, entries: Ints) -> tuple[Ints, Ints, Ints]:
    """Return when each column is chosen, each entry is seen, and its law first shows itself."""
    if horizon is None:
        at_once = np.ones_like(entries)
        return np.ones(program.second.columns, dtype=np.int64), at_once, at_once
    laws, stage = horizon.distribution, horizon.entry_stage
    first = np.array([stage[factor.entries].min() for factor in laws.factors])
    chosen = np.where(horizon.column_stage < 0, horizon.stages, horizon.column_stage)
    return chosen, stage[entries], first[laws.factor_of[entries]]


class _Cone:
    """The second stage far out, with a column for how far each tail has gone."""

    def __init__(self, program: Program, stage: LinearProgram, moves: sparse.csc_array) -> None:
        slots, self._columns, self._tails = program.slots, stage.columns, moves.shape[1]
        identity, self._sides = sparse.eye_array(stage.columns), []
        for kind, matrix, limits, index, sign in (
            (Kind.ROW_LOWER, stage.matrix, stage.row_lower, slots.row, 1),
            (Kind.ROW_UPPER, stage.matrix, stage.row_upper, slots.row, -1),
            (Kind.LOWER, identity, stage.lower, slots.column, 1),
            (Kind.UPPER, identity, stage.upper, slots.column, -1),
        ):
            here = np.flatnonzero(slots.kind == kind)
            places = sparse.csr_array(
                (np.ones(len(here)), (index[here], here)), shape=(len(limits), len(slots))
            )
            rows = sparse.csr_array(sign * sparse.hstack([matrix, -places @ moves]))
            self._sides.append(optimize.LinearConstraint(rows[np.isfinite(limits)], lb=0))
        largest = np.abs(stage.cost).max(initial=0.0) or 1.0
        self._cost = np.append(stage.cost / largest, np.zeros(self._tails))

    def falling(self, tails: Bools, moving: Bools) -> Floats | None:
        """Return a mix of these tails along which the cost falls for ever, if there is one."""
        found = self._solved(np.zeros(self._tails), tails.astype(float), moving)
        # A cost that is unbounded whatever the draw is the solver's to report.
        return found.x[self._columns :] if found.success and found.fun < -_FLAT else None

    def rises(self, tail: int, moving: Bools) -> bool:
        """Tell whether the cost rises for ever along one tail, or the stage ends infeasible."""
        only = (np.arange(self._tails) == tail).astype(float)
        found = self._solved(only, only, moving)
        return bool(found.fun > _FLAT if found.success else found.status != 3)

    def _solved(self, least: Floats, most: Floats, moving: Bools) -> optimize.OptimizeResult:
        free = np.where(moving, np.inf, 0.0)
        bounds = optimize.Bounds(np.append(-free, least), np.append(free, most))
        return optimize.milp(self._cost, constraints=self._sides, bounds=bounds)


def _trial_values(program: Program, laws: Distribution) -> Floats:
    """Return the slots for one draw, or for several if more than the limits' sizes varies."""
    varied = np.isin(program.slots.kind, (Kind.COST, Kind.W)).any() or laws.unlimited.any()
    count = _TRIALS if varied else 1
    rng = np.random.default_rng(0)
    uniforms = inside(rng.random((laws.dimension, count)))
    if count > 1:
        uniforms[:, :2] = 1e-6, 1 - 1e-6
    return program.slots.formulas(laws.draw(uniforms, rng))


def _refusal(names: Sequence[str]) -> ModelError:
    return ModelError(
        f"The law of Param {listed(map(repr, names))} has no finite variance, and the cost may "
        "follow its tail without limit, so that no sample can say how accurate its mean is. "
        "Choose a law with lighter tails, or bound it with clip=(low, high)."
    )
