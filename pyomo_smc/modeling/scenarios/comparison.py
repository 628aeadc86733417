"""The numbers in which the scenarios differ, gathered one scenario at a time."""

from dataclasses import dataclass
from math import inf

import numpy as np

from pyomo_smc.arrays import Bools, Floats, Ints
from pyomo_smc.errors import ModelError
from pyomo_smc.modeling.scenarios.layout import OBJECTIVE, UPPER_BOUNDS, Layout
from pyomo_smc.modeling.scenarios.reading import Numbers, Snapshot


@dataclass(frozen=True)
class Differences:
    """All scenarios' numbers.

    Attributes
    ----------
    common
        Each line as the first scenario to have it states it.
    addresses, table
        Where the scenarios differ, in order, and a row of values there for each scenario.
    integer
        The columns that are integer, and not fixed in every scenario.
    idle
        The columns that are in no constraint and not in the objective, in any scenario.
    fixed
        The columns that are fixed in every scenario.
    """

    common: Numbers
    addresses: Ints
    table: Floats
    integer: Bools
    idle: Bools
    fixed: Bools

    def outcomes(self, address: int) -> Floats:
        """Return one number's value in each scenario."""
        at = np.searchsorted(self.addresses, address)
        if at < len(self.addresses) and self.addresses[at] == address:
            return self.table[:, at]
        return np.repeat(self.common.at(np.array([address])), len(self.table))


class Comparison:
    """Keeps the first scenario's numbers, and of each other only those that differ."""

    def __init__(self, layout: Layout, first: Snapshot) -> None:
        self._layout, self._first = layout, first
        self._common, self._fixed = first.numbers, first.fixed
        self._changes = [Numbers(np.empty(0, dtype=np.int64), np.empty(0))]
        self._line_counts = [len(layout.lines)]
        self._always = self._stated(first)

    def add(self, scenario: Snapshot) -> None:
        """Take in the scenario that was read last, or refuse it."""
        self._require_alike(scenario)
        layout, common, own = self._layout, self._common, scenario.numbers
        self._fixed = self._fixed & scenario.fixed
        old = own.addresses < self._line_counts[-1] * layout.width
        changed = old & (common.at(own.addresses) != own.values)

        stated = self._stated(scenario)
        self._always &= stated[: len(self._always)]
        # A row that is slack keeps its coefficients, so that only its limits are random.
        lines, columns = np.divmod(common.addresses, layout.width)
        dropped = stated[lines] & (own.at(common.addresses) == 0) & (common.values != 0)
        slack = ~stated[lines] & (columns >= layout.lower)
        self._changes.append(
            Numbers(
                np.concatenate(
                    [own.addresses[changed], common.addresses[dropped], common.addresses[slack]]
                ),
                np.concatenate(
                    [own.values[changed], np.zeros(dropped.sum()), self._no_limit(columns[slack])]
                ),
            )
        )
        self._common = Numbers(
            np.concatenate([common.addresses, own.addresses[~old]]),
            np.concatenate([common.values, own.values[~old]]),
        )
        self._line_counts.append(len(layout.lines))

    def differences(self) -> Differences:
        """Return the table of all that differs."""
        layout, common = self._layout, self._common
        lines, columns = np.divmod(common.addresses, layout.width)
        late = common.addresses[(lines >= self._line_counts[0]) & (columns >= layout.lower)]
        addresses = np.unique(np.concatenate([late, *(c.addresses for c in self._changes)]))
        table = np.tile(common.at(addresses), (len(self._changes), 1))
        lines, columns = np.divmod(addresses, layout.width)
        for row, change, count in zip(table, self._changes, self._line_counts, strict=True):
            row[np.searchsorted(addresses, change.addresses)] = change.values
            slack = (lines >= count) & (columns >= layout.lower)
            row[slack] = self._no_limit(columns[slack])

        # An Expression is compared only if every scenario has it.
        always = set(np.flatnonzero(self._always).tolist())
        partial = [n for n in layout.expressions if layout.squares.get(n, n) not in always]
        # A square that a scenario lacks is zero there.
        table[np.isinf(table) & np.isin(lines, list(layout.squares))] = 0.0
        kept = (table != table[0]).any(axis=0) & ~np.isin(lines, partial)
        lines, columns = np.divmod(np.concatenate([common.addresses, addresses]), layout.width)
        idle = np.ones(layout.width, dtype=bool)
        idle[columns[(lines >= OBJECTIVE) & ~np.isin(lines, list(layout.expressions))]] = False
        integer = self._first.integer & ~self._fixed
        return Differences(
            common, addresses[kept], table[:, kept], integer, idle[: layout.lower], self._fixed
        )

    def _stated(self, scenario: Snapshot) -> Bools:
        stated = np.zeros(len(self._layout.lines), dtype=bool)
        stated[scenario.numbers.addresses // self._layout.width] = True
        return stated

    def _no_limit(self, columns: Ints) -> Floats:
        return np.where(columns == self._layout.lower, -inf, inf)

    def _require_alike(self, scenario: Snapshot) -> None:
        layout, first = self._layout, self._first
        if scenario.minimises != first.minimises:
            own, other = ("min", "max") if scenario.minimises else ("max", "min")
            raise ModelError(
                f"the Objective is {own}imised, but in the first scenario it is {other}imised. "
                "Give every scenario the same sense."
            )
        for column in np.flatnonzero(scenario.integer != first.integer)[:1]:
            own, other = ("integer", "continuous")[:: 1 if scenario.integer[column] else -1]
            raise ModelError(
                f"Var '{layout.name(list(layout.columns)[column])}' is {own}, but in the first "
                f"scenario it is {other}. Make it integer in every scenario, or in none."
            )


def require_possible(
    differences: Differences, layout: Layout, first: Bools, titles: list[str], possible: Bools
) -> None:
    """Refuse first-stage limits that exclude each other, and an integer fixed at a fraction.

    ``first`` marks the first-stage columns, and ``possible`` the scenarios that can occur.
    """
    width, keys = layout.width, list(layout.columns)
    lines, columns = np.divmod(differences.addresses, width)

    def require_overlap(what: str, lower: int, upper: int) -> None:
        lows = np.where(possible, differences.outcomes(lower), -inf)
        highs = np.where(possible, differences.outcomes(upper), inf)
        a, b = int(lows.argmax()), int(highs.argmin())
        if a != b and lows[a] - highs[b] > 1e-9 * max(1.0, abs(lows[a])):
            raise ModelError(
                f"{what} must be at least {lows[a]:.9g} in {titles[a]} and at most {highs[b]:.9g} "
                f"in {titles[b]}, but it is decided before the scenario is known. Give it the "
                "same data in every scenario, or leave it to the second stage."
            )

    for column in np.unique(columns[lines <= UPPER_BOUNDS]).tolist():
        if first[column]:
            require_overlap(
                f"First-stage Var '{layout.name(keys[column])}'", column, width + column
            )
        if differences.integer[column]:
            lows, highs = differences.outcomes(column), differences.outcomes(width + column)
            for at in np.flatnonzero((lows == highs) & ~np.isclose(lows, lows.round(), 0, 1e-6))[
                :1
            ]:
                raise ModelError(
                    f"In {titles[at]}, integer Var '{layout.name(keys[column])}' is fixed at "
                    f"{lows[at]:.9g}. Fix it at a whole number."
                )

    rows, terms = np.divmod(differences.common.addresses, width)
    early = np.setdiff1d(rows[terms < layout.lower], rows[~np.append(first, [True, True])[terms]])
    early = np.setdiff1d(np.intersect1d(early, lines), lines[columns < layout.lower])
    names = list(layout.lines)
    for line in early[early > OBJECTIVE].tolist():
        if line not in layout.expressions and line not in layout.squares:
            what = f"Constraint '{layout.name(names[line])}' has only first-stage Vars. Their sum"
            require_overlap(what, line * width + layout.lower, line * width + layout.upper)
