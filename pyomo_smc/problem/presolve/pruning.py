"""Removing rows that say nothing or are bounds, and columns whose value is known."""

import numpy as np

from pyomo_smc.arrays import Floats, Ints
from pyomo_smc.problem.presolve.activity import Activity
from pyomo_smc.problem.presolve.system import NO_LIMITS, ROUNDING, System, summed

# A bound of this size often stands for none, and would swamp the rows that it was put into.
_HUGE = 1e8


class ContradictionError(Exception):
    """Some rows and bounds cannot be met, or only within a solver's tolerance."""


def prune(system: System) -> None:
    """Make one pass of each reduction."""
    _bounds_from_rows(system)
    activity = Activity(system)
    _force(system, activity)
    _drop_slack_limits(system, activity)
    _follow_costs(system, activity)
    _remove_fixed(system)


def _constants(system: System) -> Floats:
    row, column, factor, value = system.entries
    here = (column == system.one) & (factor == 0)
    return np.bincount(row[here], value[here], system.cost_row + 1).astype(float)


def shifted(limits: Floats, by: Floats) -> Floats:
    """Return ``limits - by``, with zero where that is a rounding error."""
    difference = limits - by
    return np.where(np.abs(difference) > ROUNDING * np.abs(by), difference, 0.0)


def _bounds_from_rows(system: System) -> None:
    """Turn a row with one column, and no x or random number, into that column's bounds."""
    row, column, factor, value = system.entries
    varying = (column != system.one) | (factor > 0)
    single = (system.in_rows(varying) == 1) & ~system.limit_factors.any(axis=0) & ~system.optional
    single[system.cost_row] = False
    at = np.flatnonzero(single[row] & system.plain[column] & (factor == 0))
    if len(at):
        ends = shifted(system.limits[:, row[at]], _constants(system)[row[at]]) / value[at]
        ends, before = np.sort(ends, axis=0), system.bounds[:, column[at]]
        _tighten(system, column[at], *ends)
        end, setting = np.nonzero((ends != before) & (ends == system.bounds[:, column[at]]))
        system.bound_rows[end, column[at[setting]]] = row[at[setting]]
        system.drop(row[at])


def _tighten(system: System, columns: Ints, lower: Floats, upper: Floats) -> None:
    np.maximum.at(system.bounds[0], columns, lower)
    np.minimum.at(system.bounds[1], columns, upper)
    lower, upper = system.bounds[:, columns]
    if np.any(lower - upper > ROUNDING * np.abs(lower)):
        raise ContradictionError
    system.bounds[0, columns] = np.minimum(lower, upper)


def _force(system: System, activity: Activity) -> None:
    """Fix the columns of a row that is met only with each of them at a bound."""
    row, column, factor, value = system.entries
    room = (system.limits[::-1] - activity.reach) * -np.sign(NO_LIMITS)
    movable = system.plain[column]
    certain = system.in_rows((factor > 0) | ~(movable | (column == system.one))) == 0
    certain &= ~system.optional
    if np.any(certain & (room < -ROUNDING * activity.size)):
        raise ContradictionError
    forcing = certain & (room <= 0) & (system.limit_factors[::-1] == 0)
    for end in (0, 1):
        at = np.flatnonzero(forcing[end][row] & movable)
        held = system.bounds[np.where(value[at] > 0, end, 1 - end), column[at]]
        if len(at):
            _tighten(system, column[at], held, held)
            # The activity is now out of date for the other end.
            return


def _drop_slack_limits(system: System, activity: Activity) -> None:
    """Remove each limit that the bounds keep by themselves."""
    factors, before = system.limit_factors, system.live
    tightest = np.where(
        factors > 0, np.take_along_axis(system.ranges[::-1], factors, 1), system.limits
    )
    with np.errstate(invalid="ignore"):
        spare = (tightest - activity.reach) * np.sign(NO_LIMITS)
    slack = (spare >= -1e-15 * activity.size) & ~system.optional
    # An equality is worth more whole, as it may define a column.
    slack &= (system.limits[0] != system.limits[1]) | slack.all(axis=0)
    system.limits, system.limit_factors = (
        np.where(slack, NO_LIMITS, system.limits),
        factors * ~slack,
    )
    system.drop(np.flatnonzero(before & ~system.live))


def _follow_costs(system: System, activity: Activity) -> None:
    """Move a column as far as it goes, if neither a row nor its cost is against that."""
    free = system.removable & (activity.locks == 0) & activity.harmless
    near = free & (np.abs(system.bounds) < _HUGE)
    fixed = near.any(axis=0)
    system.bounds[:, fixed] = np.where(near[0], *system.bounds)[fixed]
    # One that costs nothing and has no end meets its rows, if no coefficient can be zero.
    row, column, factor, _ = system.entries
    endless = (free & np.isinf(system.bounds)).any(axis=0) & activity.harmless.all(axis=0)
    endless &= system.in_columns((factor > 0) | system.optional[row]) == 0
    system.drop(row[endless[column]])
    system.left &= ~endless


def _remove_fixed(system: System) -> None:
    fixed = system.removable & (system.bounds[0] == system.bounds[1])
    if fixed.any():
        _, column, _, value = system.entries
        known = fixed[column]
        value = value * np.where(known, system.bounds[0][column], 1.0)
        column = np.where(known, system.one, column)
        system.entries = summed(system.entries._replace(column=column, value=value))
        system.left &= ~fixed
