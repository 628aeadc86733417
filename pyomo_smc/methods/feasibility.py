"""Feasibility cuts, pushed to the worst case that the laws allow."""

from dataclasses import dataclass

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.listing import listing
from pyomo_smc.methods.elastic import Violation, least_violation
from pyomo_smc.problem.program import Kind
from pyomo_smc.recourse.oracle import Oracle
from pyomo_smc.recourse.status import FEASIBILITY
from pyomo_smc.recourse.subproblem import Subproblem
from pyomo_smc.recourse.tally import Offender
from pyomo_smc.sampling.extremes import Extremes, Worst


@dataclass(frozen=True)
class FeasibilityCut:
    """``slope . x <= limit``, with what to tell the user if no decision survives it.

    An ``endless`` cut keeps the decision out of the way of an unbounded tail.
    """

    slope: Floats
    limit: float
    cause: str
    cure: str
    endless: bool = False


class _Shortfall:
    """A lower bound on a block's violation, linear in the decision and in the slots."""

    def __init__(
        self, part: Subproblem, violation: Violation, decision: Floats, values: Floats
    ) -> None:
        self._part, self._values, self._total = part, values, violation.total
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
        return self._total + self.rates @ (values - self._values[:, None])

    def cut(self, values: Floats) -> tuple[Floats, float]:
        """Return the slope and limit for a draw that has the same W."""
        constant = self._constant + self._on_bounds @ (values - self._values)
        return self._part.slope(self._duals, values), -float(constant)


def feasibility_cut(
    oracle: Oracle, extremes: Extremes, decision: Floats, offender: Offender
) -> FeasibilityCut | None:
    """Return a cut that removes the decision; None if only integrality is at fault."""
    design, values = oracle.design, offender.values
    part = Subproblem(design.program, design.blocks, offender.block)
    violation = least_violation(part.lp(decision, values), oracle.clock)
    if violation.total <= FEASIBILITY / 10:
        return None
    shortfall = _Shortfall(part, violation, decision, values)
    params = design.params(part.slots[np.abs(shortfall.rates) > 1e-9])
    worst = extremes.worst(offender.block, shortfall)
    if worst and shortfall(worst.values[:, None])[0] >= violation.total * (1 - 1e-9):
        if not np.any(part.in_W):
            values = worst.values
        elif (there := least_violation(part.lp(decision, worst.values), oracle.clock)).total > (
            violation.total
        ):
            values, shortfall = worst.values, _Shortfall(part, there, decision, worst.values)
    slope, limit = shortfall.cut(values)

    endless = False
    if worst and worst.milder is not None:
        if not np.any(part.in_W):
            # No finite margin outlasts the tail: the violation must not grow along it at all.
            milder_slope, milder_limit = shortfall.cut(worst.milder)
            slope, limit, endless = slope - milder_slope, limit - milder_limit, True
        elif not np.any(np.abs(shortfall.rates[part.in_W]) > 1e-9):
            slope, limit, endless = np.zeros_like(slope), -1.0, True
    second, involved = design.program.second, violation.involved
    rows = [second.row_names[i] for i in part.rows[involved[len(part.columns) :] > 0]]
    columns = [second.column_names[j] for j in part.columns[involved[: len(part.columns)] > 0]]
    random = design.program.slots.row[part.slots[np.abs(shortfall.rates) > 1e-9]]
    exposed = [second.row_names[i] for i in np.unique(random[random >= 0])] or rows or columns
    cause, cure = _explain(rows, columns, exposed, params, design.distribution.names, worst)
    size = min(float(np.abs(slope).max(initial=0.0)), 1.0)
    if size <= 1e-12:
        return FeasibilityCut(np.zeros_like(slope), -1.0, cause, cure, endless)
    return FeasibilityCut(slope / size, limit / size, cause, cure, endless)


def named_limits(rows: list[str], columns: list[str]) -> str:
    """Name some constraints and the bounds of some Vars."""
    places = [f"constraint{'s' * (len(rows) > 1)} {listing(rows)}"] if rows else []
    places += [f"the bounds of {listing(columns)}"] if columns else []
    return " and ".join(places)


def _explain(
    rows: list[str],
    columns: list[str],
    exposed: list[str],
    params: list[str],
    names: tuple[str, ...],
    worst: Worst | None,
) -> tuple[str, str]:
    cause = f"{named_limits(rows, columns)} cannot be met"
    slack = (
        f"Let {listing(exposed)} be missed at a price: add a non-negative "
        "second-stage Var for the shortfall, and charge for it in the objective."
    )
    if not params:
        return cause, f"Check those limits. {slack}"
    if worst is None:
        return f"{cause} for some draws of {listing(params)}", slack
    name, others = names[worst.entry], [p for p in params if p != names[worst.entry]]
    state = "negative" if worst.clip_cures else "low" if worst.falling else "high"
    if worst.milder is None and not worst.clip_cures:
        state += f", {'down' if worst.falling else 'up'} to {worst.level:.6g}"
    chance = f"{worst.probability:.2g}" if worst.probability else "too small to measure"
    at = "" if worst.clip_cures else " for the last plan tried"
    cause += f" when '{name}' is {state}"
    cause += f", together with {listing(others)}" if others else ""
    cause += f" (probability {chance}{at})"
    call = f"the smc.random_param call for '{name.partition('[')[0]}'"
    if worst.clip_cures:
        return cause, f"Add clip=(0, None) to {call}, so that a negative draw counts as 0."
    if worst.milder is not None:
        cause += f", and the law of '{name}' has no {'lower' if worst.falling else 'upper'} limit"
        slack += f" Or, if there is a true limit, add clip=(low, high) to {call}."
    return cause, slack
