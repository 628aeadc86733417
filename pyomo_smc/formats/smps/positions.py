"""The numbers of a core problem that a stoch file can make random."""

import math
from typing import NamedTuple

from pyomo_smc.formats.mps.reader import Core
from pyomo_smc.formats.mps.records import Records

NODE = "NODE"
BOUND_KINDS = ("LO", "UP", "FX")
OPEN_BOUNDS = {"FR": ("LO", "UP"), "MI": ("LO",), "PL": ("UP",)}


class Position(NamedTuple):
    """A coefficient (whose ``kind`` is empty), an RHS, a RANGE, or a bound LO, UP or FX.

    The kinds HAS LO and HAS UP are 1 where a column has that bound, and 0 where it is infinite.
    The kind NODE is in no row or column: it tells apart the nodes of the period in ``column``.
    """

    kind: str
    column: str
    row: str

    @property
    def label(self) -> str:
        """The position in the file's own words, such as ``RHS DEMAND``."""
        return " ".join(filter(None, self))

    @property
    def sides(self) -> list["Position"]:
        """The two bounds that FX sets, or else the position itself."""
        return [self._replace(kind=kind) for kind in ("LO", "UP")] if self.kind == "FX" else [self]

    @property
    def switch(self) -> "Position":
        """The position that says whether this bound is finite."""
        return self._replace(kind=f"HAS {self.kind}")

    @property
    def is_switch(self) -> bool:
        """Whether it is the switch of a bound."""
        return self.kind.startswith("HAS ")

    def core_value(self, core: Core) -> float:
        """Return what the core file has here."""
        if self.is_switch:
            bound = self._replace(kind=self.kind.removeprefix("HAS "))
            return float(math.isfinite(bound.core_value(core)))
        if self.kind in BOUND_KINDS:
            column = core.columns[self.column]
            return column.upper if self.kind == "UP" else column.lower
        if self.kind:
            return (core.rhs if self.kind == "RHS" else core.ranges).get(self.row, 0.0)
        return core.rows[self.row].coefficients.get(self.column, 0.0)


class Locator:
    """Finds the positions that the lines of a stoch file name."""

    def __init__(self, core: Core, records: Records) -> None:
        self._core, self._records = core, records
        self._known: dict[tuple[str, str], Position] = {}
        self._rhs = core.vectors.get("RHS")

    def is_entry(self, fields: list[str]) -> bool:
        """Tell whether a line begins with a column and a row, even one named like a code."""
        return len(fields) > 1 and fields[0] in self._core.columns and fields[1] in self._core.rows

    def leading(self, fields: list[str]) -> tuple[Position, list[str]]:
        """Return the position with which a line begins, and the fields after it."""
        if len(fields) < 3:
            raise self._records.misshapen("a column, a row and a value", fields)
        kind = fields[0].upper()
        if kind not in BOUND_KINDS or self.is_entry(fields):
            return self.entry(fields[0], fields[1]), fields[2:]
        columns = self._core.columns
        at = 1 if fields[1] in columns and fields[2] not in columns else 2
        self._core.require_column(fields[at], self._records)
        return Position(kind, fields[at], ""), fields[at + 1 :]

    def opened(self, fields: list[str]) -> list[Position]:
        """Return the bounds that a line of type FR, MI or PL removes, and none for another."""
        kinds = OPEN_BOUNDS.get(fields[0].upper(), ())
        if (
            not kinds
            or not 2 <= len(fields) <= 4
            or (len(fields) > 2 and fields[1] in self._core.rows)
        ):
            return []
        name = fields[2] if len(fields) > 2 and fields[2] in self._core.columns else fields[1]
        self._core.require_column(name, self._records)
        return [Position(kind, name, "") for kind in kinds]

    def entry(self, name: str, row: str) -> Position:
        """Return the position in a row of a column, the right-hand side or the ranges."""
        position = self._known.get((name, row))
        if position is None:
            kind = self._kind(name)
            self._core.require_row(row, self._records)
            position = self._known[name, row] = Position(kind, "" if kind else name, row)
        return position

    def _kind(self, name: str) -> str:
        core, word = self._core, name.upper()
        if name in core.columns:
            return ""
        if word == (self._rhs or "").upper():
            return "RHS"
        if word in (core.vectors.get("RANGES", "").upper(), "RANGE", "RANGES", "RNG"):
            return "RANGE"
        if word.startswith("RHS") or word == "RIGHT":
            return "RHS"
        if self._rhs is not None:
            raise self._records.error(
                f"{name!r} is neither a column of the core file nor its right-hand side "
                f"{self._rhs!r}."
            )
        self._records.warn(f"{name!r} is not a column, so it is taken for the right-hand side.")
        self._rhs = name
        return "RHS"
