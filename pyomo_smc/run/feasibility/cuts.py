"""Feasibility cuts, pushed to the worst case that the laws allow."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from pyomo_smc.arrays import Floats, Ints
from pyomo_smc.listing import listing
from pyomo_smc.lp.elastic import Violation, least_violation
from pyomo_smc.lp.parametric import Block, Kind
from pyomo_smc.lp.status import FEASIBILITY
from pyomo_smc.recourse.oracle import Oracle
from pyomo_smc.recourse.tally import Offender
from pyomo_smc.run.feasibility.conflicts import separate_cuts
from pyomo_smc.run.feasibility.endless_coefficients import violation_in_the_limit
from pyomo_smc.sampling.design import Design
from pyomo_smc.sampling.extremes import Extremes, Worst
from pyomo_smc.sampling.zero_coefficients import Zero

PRICED_SHORTFALL = (
    "a non-negative second-stage Var for the shortfall, and charge for it in the objective"
)

# A cause and a cure. Few cuts are ever explained, so they are put into words on demand.
Words = Callable[[], tuple[str, str]]

OR_CHANCE = (
    "Or, if it is enough that a constraint holds most of the time, say how often, as in "
    "smc.chance(constraint, probability=0.95)."
)


@dataclass(frozen=True)
class FeasibilityCut:
    """``slope . x <= limit``, with what to tell the user if no decision survives it.

    An ``endless`` cut keeps the decision out of the way of an unbounded tail. A
    ``provisional`` one covers the worst draw so far of a Simulator that keeps making worse ones.
    """

    slope: Floats
    limit: float
    words: Words
    endless: bool = False
    provisional: bool = False

    @property
    def cause(self) -> str:
        """What cannot be met, and when."""
        return self.words()[0]

    @property
    def cure(self) -> str:
        """What the user can do about it."""
        return self.words()[1]


class _Shortfall:
    """A lower bound on a block's violation, linear in the decision and in the slots."""

    def __init__(self, part: Block, violation: Violation, decision: Floats, values: Floats) -> None:
        self._part, self.values, self.violation = part, values, violation
        self._duals = (violation.lower + violation.upper)[len(part.columns) :]
        kind, variable = part.kind, part.variable
        self._on_bounds = np.select(
            [
                np.isin(kind, [Kind.ROW_LOWER, Kind.LOWER]),
                np.isin(kind, [Kind.ROW_UPPER, Kind.UPPER]),
            ],
            [violation.lower[variable], violation.upper[variable]],
        )
        self._constant = violation.total - part.slope(self._duals, values) @ decision
        self.rates = self._on_bounds.copy()
        for here, point in ((part.in_T, decision), (part.in_W, violation.point)):
            self.rates[here] = -self._duals[part.row[here]] * point[part.column[here]]

    def __call__(self, values: Floats) -> Floats:
        """Estimate the violation at the same decision for ``(slots, n)`` other values."""
        return self.violation.total + self.rates @ (values - self.values[:, None])

    def distance(self, values: Floats) -> Floats:
        """Estimate how far the decision must move, which grows without limit as a yield falls."""
        part = self._part
        slope = part.slope(self._duals, self.values)
        if not np.any(slope):
            return self(values)
        pull = -self._duals[part.row[part.in_T]] * slope[part.column[part.in_T]] / (slope @ slope)
        steepness = 1 + pull @ (values - self.values[:, None])[part.in_T]
        return np.asarray(self(values) / np.maximum(steepness, 1e-9))

    def cut(self, values: Floats) -> tuple[Floats, float]:
        """Return the slope and limit for a draw that has the same W."""
        constant = self._constant + self._on_bounds @ (values - self.values)
        return self._part.slope(self._duals, values), -float(constant)


def feasibility_cuts(
    oracle: Oracle, extremes: Extremes, decision: Floats, offender: Offender
) -> list[FeasibilityCut]:
    """Return cuts that remove the decision, the chief one last; none if integers are at fault."""
    design, block = oracle.design, offender.block
    part = design.program.recourse.block(block)

    def measured(values: Floats) -> _Shortfall:
        violation = least_violation(part.lp(decision, values), oracle.clock)
        return _Shortfall(part, violation, decision, values)

    shortfall = measured(values := offender.values)
    total = shortfall.violation.total
    if total <= FEASIBILITY / 10:
        return []
    random_W = bool(np.any(part.in_W))
    worst, further, provisional = extremes.worst(block, shortfall), None, False
    if worst:
        further = worst.values
    elif any(design.distribution.factors[k].opaque for k in design.uses[[block]].indices):
        further, provisional = extremes.record(block, shortfall.distance)
    if random_W and worst:
        involved = shortfall.violation.involved[part.variable] > 0
        for tail in extremes.tails(block, part.slots[involved & ~part.in_cost], worst.point):
            violation, slope = violation_in_the_limit(part, decision, tail, oracle.clock)
            if violation.total > 10 * FEASIBILITY:
                growing = part.slots[(tail.direction != 0) & ~part.in_cost]
                cause, slack = _failure(design, part, violation, growing)
                name = design.distribution.names[tail.entry]
                cause += f" when '{name}' is {'low' if tail.falling else 'high'}"
                words = partial(_no_limit, design, tail.entry, tail.falling, cause, slack)
                return [_scaled(slope, float(slope @ decision) - violation.total, words, True)]
    zero = None
    if random_W and worst and (found := _at_zero(extremes, block, part, shortfall, measured)):
        zero, shortfall, worst = found
        values, further, total = shortfall.values, worst.values, shortfall.violation.total

    active = part.slots[np.abs(shortfall.rates) > 1e-9]
    if further is not None and shortfall(further[:, None])[0] >= total * (1 - 1e-9):
        if not random_W:
            values = further
        elif (there := measured(further)).violation.total >= total * (1 - 1e-9):
            values, shortfall = further, there
            if worst and np.any(worst.limit != values):
                # Zero stands for the coefficients near it only if the violation does not jump.
                at_zero, expected = measured(worst.limit), there(worst.limit[:, None])[0]
                if there.violation.total <= at_zero.violation.total <= expected * (1 + 1e-6):
                    values, shortfall = worst.limit, at_zero
    slope, limit = shortfall.cut(values)

    endless = False
    if worst and worst.milder is not None:
        path = np.column_stack([worst.milder, worst.values])
        same_W = np.all(path[part.in_W] == shortfall.values[part.in_W, None])
        if same_W and np.diff(shortfall(path))[0] > 0:
            # No finite margin outlasts the tail: the violation must not grow along it at all.
            milder, harsher = shortfall.cut(worst.milder), shortfall.cut(worst.values)
            slope, limit, endless = harsher[0] - milder[0], harsher[1] - milder[1], True
    if not len(active):
        active = part.slots[part.in_W & (shortfall.violation.involved[part.variable] > 0)]
    cause, slack = _failure(design, part, shortfall.violation, active)
    words = partial(_explain, design, cause, slack, design.params(active), worst)
    if zero and not endless:
        words = partial(_no_coefficient, design, zero, cause, slack)
    chief = _scaled(slope, limit, words, endless, provisional)
    if endless or provisional or not np.any(chief.slope):
        return [chief]
    draws = np.column_stack([shortfall.values, values, design.pilot[part.slots]])
    others = separate_cuts(part, shortfall.violation, decision, draws)
    return [*(_scaled(*other, words, False) for other in others), chief]


def _at_zero(
    extremes: Extremes,
    block: int,
    part: Block,
    shortfall: _Shortfall,
    measured: Callable[[Floats], _Shortfall],
) -> tuple[Zero, _Shortfall, Worst] | None:
    """Take a violation's coefficients to zero or past it, and keep that draw if it fails too.

    The violation is not linear in a coefficient, so no end of its law need be the worst case.
    """
    involved = part.in_W & (shortfall.violation.involved[part.variable] > 0)
    # A coefficient that does its harm by being large is left alone.
    suspects = part.slots[involved & (shortfall.rates * shortfall.values <= FEASIBILITY)]
    for whole in extremes.support.zeros:
        if (zero := whole.of(suspects)) and (trial := extremes.worst(block, shortfall, zero)):
            there = measured(trial.values)
            if there.violation.total > 10 * FEASIBILITY:
                return zero, there, extremes.worst(block, there, zero) or trial
    return None


def _scaled(
    slope: Floats, limit: float, words: Words, endless: bool, provisional: bool = False
) -> FeasibilityCut:
    size = min(float(np.abs(slope).max(initial=0.0)), 1.0)
    if size <= 1e-12:
        return FeasibilityCut(np.zeros_like(slope), -1.0, words, endless)
    return FeasibilityCut(slope / size, limit / size, words, endless, provisional)


def named_limits(rows: list[str], columns: list[str]) -> str:
    """Name some constraints and the bounds of some Vars."""
    places = [f"constraint{'s' * (len(rows) > 1)} {listing(rows)}"] if rows else []
    places += [f"the bounds of {listing(columns)}"] if columns else []
    return " and ".join(places)


def _failure(design: Design, part: Block, violation: Violation, slots: Ints) -> tuple[str, str]:
    """Say what cannot be met, and which rows to soften."""
    second, involved = design.program.second, violation.involved
    rows = [second.row_names[i] for i in part.rows[involved[len(part.columns) :] > 0]]
    columns = []
    for at in np.flatnonzero(involved[: len(part.columns)]):
        end, j = int(-violation.upper[at] > violation.lower[at]), int(part.columns[at])
        if source := design.program.bound_rows.get((end, j)):
            rows.append(source)
        else:
            columns.append(second.column_names[j])
    random = design.program.slots.row[slots]
    exposed = [second.row_names[i] for i in np.unique(random[random >= 0])] or rows or columns
    return f"{named_limits(rows, columns)} cannot be met", (
        f"Let {listing(exposed)} be missed at a price: add {PRICED_SHORTFALL}."
    )


def _call(name: str) -> str:
    return f"the smc.random_param call for '{name.partition('[')[0]}'"


def _no_limit(design: Design, entry: int, falling: bool, cause: str, slack: str) -> tuple[str, str]:
    laws = design.distribution
    name, end = laws.names[entry], (laws.low if falling else laws.high)[entry]
    reach = f"has no {'lower' if falling else 'upper'} limit"
    if np.isfinite(end):
        reach = f"comes as near to {end:.6g} as one likes"
    cure = (
        f"{slack} Or, if there is a true limit, add clip=(low, high) to {_call(name)}. {OR_CHANCE}"
    )
    return f"{cause}, and the law of '{name}' {reach}", cure


def _no_coefficient(design: Design, zero: Zero, cause: str, slack: str) -> tuple[str, str]:
    program, names = design.program, design.distribution.names
    columns = np.unique(program.slots.column[zero.coefficients])
    params = [names[entry] for entry in zero.causes]
    cause += (
        f" when a coefficient of {listing([program.second.column_names[j] for j in columns])} "
        f"is at or near zero, and nothing keeps {listing(params)} from taking it there"
    )
    return cause, (
        f"{slack} Or, if there is a true limit, add clip=(low, high) to {_call(params[0])}, "
        f"so that the coefficient stays away from zero. {OR_CHANCE}"
    )


def _explain(
    design: Design, cause: str, slack: str, params: list[str], worst: Worst | None
) -> tuple[str, str]:
    laws = design.distribution
    names = laws.names
    if not params:
        return cause, f"Check those limits. {slack}"
    if worst is None:
        return f"{cause} for some draws of {listing(params)}", f"{slack} {OR_CHANCE}"
    name, others = names[worst.entry], [p for p in params if p != names[worst.entry]]
    state = "negative" if worst.clip_cures else "low" if worst.falling else "high"
    if worst.milder is None and not worst.clip_cures:
        end = (laws.low if worst.falling else laws.high)[worst.entry]
        if worst.level == end:
            state += f", {'down' if worst.falling else 'up'} to {end:.6g}"
        elif not np.isinf(end):
            state = f"{worst.level:.6g}"
    chance = f"{worst.probability():.2g}" if worst.probability() else "too small to measure"
    at = "" if worst.clip_cures else " for the last plan tried"
    cause += f" when '{name}' is {state}"
    cause += f", together with {listing(others)}" if others else ""
    cause += f" (probability {chance}{at})"
    if worst.clip_cures:
        return cause, f"Add clip=(0, None) to {_call(name)}, so that a negative draw counts as 0."
    if worst.milder is not None:
        return _no_limit(design, worst.entry, worst.falling, cause, slack)
    return cause, f"{slack} {OR_CHANCE}"
