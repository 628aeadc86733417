"""A law without a variance is safe only where the cost levels off along its heavy tail.

The second-stage cost is convex and piecewise linear in the limits of its rows and columns. Its
final slope along a direction is the value of the same LP with that direction as its limits.
With squares it is the same, but that the curved columns must stay where they are. If they cannot,
the cost grows as the square of the draw, and has a variance only if the law has a fourth moment.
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
_NO_FOURTH_MOMENT = 0.249


def require_bounded_cost(program: Program, laws: Distribution, horizon: Horizon | None) -> None:
    """Refuse a heavy tail along which the cost may rise or fall without limit.

    With periods, only the columns that are chosen once a tail is seen can follow it.
    """
    slots = program.slots
    entries, ways = _used(program, laws.heavy)
    if not len(entries):
        return
    if faulty := _beyond_limits(program, entries, np.ones(len(slots), dtype=bool)):
        raise _refusal([laws.names[entry] for entry in faulty])

    moves, straight = _moves(program, entries, ways), program.second.curvature == 0
    inwards = np.where(np.isin(slots.kind, (Kind.ROW_LOWER, Kind.LOWER)), 1.0, -1.0)
    tightens = (sparse.diags_array(inwards) @ moves > 0).sum(axis=0) > 0
    chosen, seen, foretold = _stages(program, horizon, entries)
    for values in _trial_values(program, laws).T:
        cone = _Cone(program, program.recourse.realised(values)[0], moves)
        for stage in np.unique(foretold):
            if (
                shares := cone.falling(foretold == stage, straight & (chosen >= stage))
            ) is not None:
                raise _refusal([laws.names[entry] for entry in np.unique(entries[shares > 0])])
        for tail in np.flatnonzero(tightens).tolist():
            if cone.rises(tail, straight & (chosen >= seen[tail])):
                raise _refusal([laws.names[entries[tail]]])


def require_fourth_moments(program: Program, laws: Distribution) -> None:
    """Refuse a tail without a fourth moment, if the cost may follow its square."""
    if not program.second.curved:
        return
    entries, ways = _used(program, laws.tail_growth() >= _NO_FOURTH_MOMENT)
    if not len(entries):
        return
    slots, blocks, curved = program.slots, program.recourse.blocks, program.second.curvature > 0
    owners = np.empty(len(slots), dtype=np.int64)
    owners[slots.row >= 0] = blocks.rows.owner[slots.row[slots.row >= 0]]
    owners[slots.row < 0] = blocks.columns.owner[slots.column[slots.row < 0]]
    faulty = _beyond_limits(program, entries, np.isin(owners, blocks.columns.owner[curved]))
    for values in _trial_values(program, laws).T:
        if not faulty:
            stage = program.recourse.realised(values)[0]
            cone = _Cone(program, stage, _moves(program, entries, ways))
            faulty = [int(entry) for tail, entry in enumerate(entries) if cone.needs(tail, curved)]
    if faulty:
        raise ModelError(
            f"The law of Param {listed(repr(laws.names[e]) for e in dict.fromkeys(faulty))} has no "
            "finite fourth moment, and the quadratic cost may follow the square of its tail, so "
            "that no sample can say how accurate its mean is. Choose a law with lighter tails, or "
            "bound it with clip=(low, high)."
        )


def _used(program: Program, marked: Bools) -> tuple[Ints, Floats]:
    """Return the entry and the sign of each marked tail that the program depends on."""
    used = program.slots.formulas.dependence.sum(axis=0) > 0
    entries, sides = np.nonzero(marked & used[:, None])
    return entries, 2.0 * sides - 1


def _beyond_limits(program: Program, entries: Ints, watched: Bools) -> list[int]:
    """List the entries that are in a nonlinear term, or in a watched slot that is no limit."""
    slots, formulas = program.slots, program.slots.formulas
    found = formulas.dependence[np.flatnonzero(watched & (slots.kind > Kind.UPPER))].indices
    return sorted(set(found.tolist()).union(*formulas.term_entries).intersection(entries.tolist()))


def _moves(program: Program, entries: Ints, ways: Floats) -> sparse.csc_array:
    """Return a column for each tail, with the direction in which it takes the slots."""
    moves = sparse.csc_array(program.slots.formulas.matrix[:, entries] @ sparse.diags_array(ways))
    return sparse.csc_array(moves @ sparse.diags_array(1 / abs(moves).max(axis=0).toarray()))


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

    def needs(self, tail: int, columns: Bools) -> bool:
        """Tell whether the stage can follow one tail, but only by moving some of these columns."""
        only = (np.arange(self._tails) == tail).astype(float)
        stuck = self._solved(only, only, ~columns).status == 2
        return bool(stuck and self._solved(only, only, np.ones_like(columns)).status != 2)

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
