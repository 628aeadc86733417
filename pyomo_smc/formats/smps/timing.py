"""When each random number of a problem with more than two periods is seen."""

from collections.abc import Sequence

import numpy as np

from pyomo_smc.arrays import Ints
from pyomo_smc.formats.mps.reader import Core
from pyomo_smc.formats.mps.records import Records
from pyomo_smc.formats.smps.positions import NODE, Position
from pyomo_smc.formats.smps.stoch_laws import FiniteLaw
from pyomo_smc.formats.smps.time_file import Periods
from pyomo_smc.listing import listing


class Timing:
    """Fills ``seen`` and ``certain`` as the laws of a stoch file are read.

    The first period is decided before anything is seen. With only two, all is seen in the second,
    and the stoch file's periods are ignored.
    """

    def __init__(self, periods: Periods, core: Core, records: Records) -> None:
        self._periods, self._core, self._records = periods, core, records
        self._numbers = {name.upper(): k for k, name in enumerate(periods.names)}
        self._numbers |= {name: k for k, name in enumerate(periods.names)}
        self._warned: set[str] = set()
        self.seen: dict[Position, int] = {}
        self.certain: dict[Position, float] = {}

    def named(self, fields: Sequence[str]) -> int | None:
        """Return the period in a line's optional field."""
        if not fields or not self._periods.multistage:
            return None
        name = fields[0].strip("'\"")
        period = self._numbers.get(name, self._numbers.get(name.upper()))
        if period is None:
            self._warn_once(
                "unknown",
                f"{name!r} is none of the time file's periods {listing(self._periods.names)}, so "
                "each number is seen in the period of its row or column.",
            )
        return period

    def reveal(self, positions: list[Position], period: int | None, line: int) -> None:
        """Have positions seen together: in the period named, or else when the first is needed."""
        if self._periods.multistage and positions:
            period = period or max(1, min(map(self._needed, positions)))
            for position in positions:
                self._see(position, period, line)

    def varying(self, law: FiniteLaw) -> FiniteLaw:
        """Take out of a law the numbers that are the same in every outcome."""
        if not self._periods.multistage:
            return law
        first, kept = law.values[0], []
        alike = (law.values == first).all(axis=0) & np.isfinite(first)
        for at, position in enumerate(law.positions):
            if alike[at] and not position.is_switch:
                self.certain[position] = float(first[at])
            else:
                kept.append(at)
        return FiniteLaw([law.positions[at] for at in kept], law.values[:, kept], law.probabilities)

    def tree(
        self, law: FiniteLaw, parents: list[int | None], branchings: list[int | None], line: int
    ) -> FiniteLaw:
        """Return a table of scenarios in which equal beginnings are just the file's shared nodes.

        Sibling nodes with equal data still tell apart what may follow. A period that has such
        nodes gets one more position, which holds the node's number.
        """
        if not self._periods.multistage or not law.positions:
            return law
        names, positions, values = self._periods.names, list(law.positions), law.values
        seen = np.array([max(1, self._needed(position)) for position in positions])
        nodes, signals = self._nodes(law, seen, parents, branchings), []
        for period in range(1, len(names)):
            here = np.flatnonzero(seen == period)
            _, firsts, node = np.unique(nodes[:, period], return_index=True, return_inverse=True)
            if period < len(names) - 1:
                undecided = (values[:, here] != values[np.ix_(firsts[node], here)]).any(axis=0)
                seen[here[undecided]] += 1
                shown = np.column_stack([nodes[:, period - 1], values[:, here[~undecided]]])
                if len(np.unique(shown + 0.0, axis=0)) < len(firsts):
                    signals.append(period)
        for position, period in zip(positions, seen.tolist(), strict=True):
            self._see(position, period, line)
        for period in signals:
            positions.append(Position(NODE, names[period], ""))
            self.seen[positions[-1]] = period
        return FiniteLaw(positions, np.hstack([values, nodes[:, signals]]), law.probabilities)

    def _nodes(
        self, law: FiniteLaw, seen: Ints, parents: list[int | None], branchings: list[int | None]
    ) -> Ints:
        """Number each scenario's node in each period after the scenario that begins it, from 1."""
        count = len(self._periods.names)
        nodes = np.zeros((len(parents), count), dtype=np.int64)
        known: dict[tuple[int, int, bytes], int] = {}
        for scenario, (parent, branching) in enumerate(zip(parents, branchings, strict=True)):
            own = nodes[scenario]
            if branching is not None:
                own[:] = 0 if parent is None else nodes[parent]
                own[max(1, branching) :] = scenario + 1
            for period in range(1, count):
                data = (law.values[scenario, seen == period] + 0.0).tobytes()
                # A scenario that names no period stays with the first that has the same data.
                new = int(own[period]) if branching is not None else scenario + 1
                first = known.setdefault((period, int(own[period - 1]), data), new)
                own[period] = first if branching is None else new
        return nodes

    def _needed(self, position: Position) -> int:
        periods, in_objective = self._periods, position.row == self._core.objective
        if in_objective and not position.column:
            return len(periods.names) - 1
        row = 0 if in_objective else periods.rows.get(position.row, 0)
        return max(row, periods.columns.get(position.column, 0))

    def _see(self, position: Position, period: int, line: int) -> None:
        self.seen[position], needed, names = period, self._needed(position), self._periods.names
        is_cost = position.row == self._core.objective
        if period == needed or (is_cost and not position.column):
            return
        if period < needed:
            effect = "The decisions in between may use it"
        else:
            effect = "Its mean counts" if is_cost else "Its limit must hold in every outcome"
        self._warn_once(
            effect,
            f"{position.label!r} belongs to period {names[needed]!r}, but is seen in "
            f"{names[period]!r}. {effect}.",
            line,
        )

    def _warn_once(self, kind: str, cause: str, line: int | None = None) -> None:
        if kind not in self._warned:
            self._warned.add(kind)
            self._records.warn(cause, line)
