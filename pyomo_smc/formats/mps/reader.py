"""Reading fixed or free MPS, such as the core file of an SMPS problem."""

import re
from dataclasses import dataclass, field
from math import inf
from pathlib import Path
from sys import intern
from typing import NamedTuple

from pyomo_smc.errors import FormatError
from pyomo_smc.formats import memory
from pyomo_smc.formats.comments import objective_constant
from pyomo_smc.formats.mps.records import Records

_SECTIONS = ("OBJSENSE", "OBJNAME", "ROWS", "LAZYCONS", "COLUMNS", "RHS", "RANGES", "BOUNDS")
_VALUED_BOUNDS = ("UP", "LO", "FX", "UI", "LI")
# Semicontinuous and semi-integer. Their value is the upper bound, which some writers leave out.
_SWITCHED_BOUNDS = ("SC", "SI")
_PLAIN_BOUNDS = ("FR", "MI", "PL", "BV")
_GLPK_OPENING = re.compile(r"^Problem:.*\nClass: +(?:LP|MIP)\nRows:", re.MULTILINE)
_STATED_SENSE = re.compile(r"(?:obj\w*[ _]?)?sense\s*[:=]\s*(max|min)\w*", re.IGNORECASE)
_MAXIMISING = re.compile(
    r"\bmaximi[sz]|sense\W+max|\bmax problem|^(?:obj\w*\W+)?max$", re.IGNORECASE
)


@dataclass(slots=True)
class Column:
    """A variable. A semicontinuous one may be zero as well as within its bounds."""

    lower: float = 0.0
    upper: float = inf
    integer: bool = False
    semicontinuous: bool = False

    def switch_fault(self, name: str) -> str:
        """Say why a binary switch cannot make this column semicontinuous, if it cannot."""
        if self.lower >= 0 and 0 < self.upper < inf:
            return ""
        return (
            f"semicontinuous column {name!r} needs a finite, positive upper bound "
            "and a lower bound of 0 or more. Give it such bounds."
        )


@dataclass(slots=True)
class Row:
    """A row of type N, E, L or G, with its coefficients by column name."""

    kind: str
    coefficients: dict[str, float] = field(default_factory=dict)


@dataclass
class Core:
    """What a core file says, in the file's order.

    Attributes
    ----------
    ceilings
        The upper limits of G rows that have two in an LP file. As ranges they would be rounded.
    vectors
        The name of the vector in use in each of the sections RHS, RANGES and BOUNDS.
    fixed
        True if the file could be read only by its fixed columns.
    dollar_names
        True if a name begins with $, which otherwise begins a remark.
    lacks_sense
        True if the file's writer would not have said so had the objective been maximised.
    """

    name: str = ""
    objective: str = ""
    maximise: bool = False
    rows: dict[str, Row] = field(default_factory=dict)
    columns: dict[str, Column] = field(default_factory=dict)
    rhs: dict[str, float] = field(default_factory=dict)
    ranges: dict[str, float] = field(default_factory=dict)
    ceilings: dict[str, float] = field(default_factory=dict)
    vectors: dict[str, str] = field(default_factory=dict)
    fixed: bool = False
    dollar_names: bool = False
    lacks_sense: bool = False

    def require_row(self, name: str, records: Records) -> Row:
        """Return a row that the current line names."""
        if name not in self.rows:
            raise records.error(f"row {name!r} is not in the core file's ROWS section.")
        return self.rows[name]

    def require_column(self, name: str, records: Records) -> Column:
        """Return a column that the current line names."""
        if name not in self.columns:
            raise records.error(f"column {name!r} is not in the core file's COLUMNS section.")
        return self.columns[name]


def read_core(path: Path) -> Core:
    """Read a file as free MPS or else as fixed MPS, and report the attempt that got further."""
    free, fixed = _Reader(path, fixed=False), _Reader(path, fixed=True)
    try:
        return free.read()
    except FormatError as error:
        if not free.records.section or free.records.memory.exceeded:
            raise
        try:
            return fixed.read()
        except FormatError as other:
            raise (other if fixed.records.line > free.records.line else error) from None


class _Setting(NamedTuple):
    """One value of a vector in RHS, RANGES or BOUNDS; only a bound has a ``kind``."""

    vector: str
    name: str
    kind: str
    value: float
    line: int


class _Reader:
    def __init__(self, path: Path, fixed: bool) -> None:
        self.records, self._core = Records(path, _SECTIONS, fixed), Core(fixed=fixed)
        self._within_markers = self._has_sense = False
        self._bounded: set[str] = set()
        self._floored: set[str] = set()
        self._settings: dict[str, list[_Setting]] = {"RHS": [], "RANGES": [], "BOUNDS": []}

    def read(self) -> Core:
        records, core = self.records, self._core
        handlers = {
            "OBJSENSE": self._sense,
            "OBJNAME": self._objective,
            "ROWS": self._row,
            "LAZYCONS": self._row,
            "COLUMNS": self._column,
            "RHS": self._vector,
            "RANGES": self._vector,
            "BOUNDS": self._bound,
        }
        for header, fields in records:
            if not header or (fields and records.section.startswith("OBJ")):
                handlers[records.section](fields)
        free_rows = [name for name, row in core.rows.items() if row.kind == "N"]
        core.name, core.objective = records.title, core.objective or next(iter(free_rows), "")
        if core.objective not in free_rows:
            raise records.error(
                f"ROWS has no objective row {core.objective}".strip() + " (type N)."
            )
        if not core.columns:
            raise records.error("the file has no columns.")
        core.dollar_names = records.remarks.dollar_names
        self._sense_in_comments()
        by_glpk = bool(_GLPK_OPENING.search("\n".join(records.comments.values())))
        core.lacks_sense = by_glpk and not self._has_sense
        for section, values in (("RHS", core.rhs), ("RANGES", core.ranges)):
            for _, name, _, value, line in self._in_use(section):
                if values.setdefault(name, value) != value:
                    raise records.error(f"row {name!r} has a second value in {section}.", line)
        self._constant_in_comments(by_glpk)
        bounds = self._in_use("BOUNDS")
        for setting in bounds:
            self._set_bound(setting)
        for _, name, kind, _, line in bounds:
            if kind in _SWITCHED_BOUNDS and (fault := core.columns[name].switch_fault(name)):
                raise records.error(fault, line)
        for name, column in core.columns.items():
            if column.integer and name not in self._bounded:
                column.upper = 1.0
        if not by_glpk:
            self._open_below(bounds)
        return core

    def _open_below(self, bounds: list[_Setting]) -> None:
        """Take a negative upper bound without a lower one to remove the lower bound of 0."""
        columns = self._core.columns
        opened = [s for s in bounds if columns[s.name].upper < 0 and s.name not in self._floored]
        for setting in opened:
            columns[setting.name].lower = -inf
        if opened:
            self.records.warn(
                f"column {opened[0].name!r} has a negative upper bound and no lower one, which is "
                "taken to be minus infinity. Some writers mean 0. Add an MI or LO bound.",
                opened[0].line,
            )

    def _constant_in_comments(self, by_glpk: bool) -> None:
        records, core = self.records, self._core
        rhs = core.rhs.get(core.objective, 0.0)
        # GLPK writes the constant itself as the right-hand side, where the others negate it.
        constant, doubts = objective_constant(records.comments, rhs if by_glpk else -rhs)
        if constant:
            core.rhs[core.objective] = -constant
        for line, doubt in doubts.items():
            records.warn(doubt, line)

    def _sense(self, fields: list[str]) -> None:
        word = " ".join(fields).upper()
        if word not in ("MAX", "MAXIMIZE", "MAXIMISE", "MIN", "MINIMIZE", "MINIMISE"):
            raise self.records.misshapen("MAX or MIN", fields)
        self._core.maximise = word.startswith("MAX")
        self._has_sense = True

    def _sense_in_comments(self) -> None:
        """Follow a comment like PuLP's, and warn of any other that speaks of maximising.

        Programs that write those, such as lp_solve, have often negated the costs already.
        """
        records, core = self.records, self._core
        for line, comment in records.comments.items():
            if stated := _STATED_SENSE.fullmatch(comment):
                maximise = stated[1].upper() == "MAX"
                if not self._has_sense:
                    core.maximise, self._has_sense = maximise, True
                elif maximise != core.maximise:
                    records.warn("the comment contradicts OBJSENSE, which is followed.", line)
                return
        doubts = [line for line, text in records.comments.items() if _MAXIMISING.search(text)]
        if doubts and not self._has_sense:
            records.warn(
                "a comment speaks of maximising, but the objective is minimised. That is right if "
                "its signs were reversed. To settle it, add OBJSENSE MAX or MIN above ROWS.",
                doubts[0],
            )

    def _objective(self, fields: list[str]) -> None:
        self._core.objective = " ".join(fields)

    def _row(self, fields: list[str]) -> None:
        if len(fields) != 2 or fields[0].upper() not in ("N", "E", "L", "G"):
            raise self.records.misshapen("a type (N, E, L or G) and a name", fields)
        if fields[1] in self._core.rows:
            raise self.records.error(f"row {fields[1]!r} is declared twice.")
        self.records.memory.take(memory.ROW + len(fields[1]))
        self._core.rows[intern(fields[1])] = Row(fields[0].upper())

    def _column(self, fields: list[str]) -> None:
        records, core, name = self.records, self._core, intern(fields[0])
        if len(fields) > 1 and fields[-2] not in core.rows and "MARKER" in fields[-2].upper():
            self._marker(fields[-1].strip("'\"").upper())
            return
        if len(fields) not in (3, 5):
            raise records.misshapen("a column and one or two pairs of row and value", fields)
        if name not in core.columns:
            records.memory.take(memory.COLUMN + len(name))
            core.columns[name] = Column()
        records.memory.take(memory.TERM * (len(fields) // 2))
        core.columns[name].integer |= self._within_markers
        for at in range(1, len(fields), 2):
            coefficients = core.require_row(fields[at], records).coefficients
            if name in coefficients:
                raise records.error(f"column {name!r} has a second value in row {fields[at]!r}.")
            coefficients[name] = records.number(fields[at + 1])

    def _marker(self, word: str) -> None:
        if word not in ("INTORG", "INTEND"):
            raise self.records.error(f"marker {word!r} is not supported, only INTORG and INTEND.")
        self._within_markers = word == "INTORG"

    def _vector(self, fields: list[str]) -> None:
        records, core = self.records, self._core
        if not 2 <= len(fields) <= 5:
            raise records.misshapen("a name and one or two pairs of row and value", fields)
        named = len(fields) % 2
        vector = fields[0] if named else ""
        for name, text in zip(fields[named::2], fields[named + 1 :: 2], strict=True):
            row, value = core.require_row(name, records), records.limit(text)
            if records.section == "RHS" and (row.kind, value) not in (("L", inf), ("G", -inf)):
                value = records.number(text)
            self._add_setting(vector, name, "", value)

    def _bound(self, fields: list[str]) -> None:
        records, core = self.records, self._core
        kind, names, value = fields[0].upper(), fields[1:], inf
        if kind not in (kinds := _VALUED_BOUNDS + _SWITCHED_BOUNDS + _PLAIN_BOUNDS):
            raise records.misshapen(f"one of the bound types {', '.join(kinds)}", fields)
        if not 1 <= len(names) <= 3:
            raise records.misshapen("a bound type, a name, a column and a value", fields)
        if kind in _SWITCHED_BOUNDS:
            records.memory.take(memory.SWITCH)
        valued = kind in _SWITCHED_BOUNDS and names[-1] not in core.columns
        if valued or kind in _VALUED_BOUNDS or len(names) == 3:
            value = records.limit(names.pop())
        elif len(names) == 2 and names[0] in core.columns and names[1] not in core.columns:
            records.limit(names.pop())
        if not names:
            raise records.misshapen("a column and a value after the bound type", fields)
        core.require_column(names[-1], records)
        self._add_setting("".join(names[:-1]), names[-1], kind, value)

    def _add_setting(self, vector: str, name: str, kind: str, value: float) -> None:
        records = self.records
        records.memory.take(memory.TERM)
        setting = _Setting(intern(vector), intern(name), intern(kind), value, records.line)
        self._settings[records.section].append(setting)

    def _set_bound(self, setting: _Setting) -> None:
        _, name, kind, value, line = setting
        column = self._core.columns[name]
        lower = {"LO": value, "LI": value, "FX": value, "FR": -inf, "MI": -inf, "BV": 0.0}
        upper = dict.fromkeys(("UP", "UI", "FX", *_SWITCHED_BOUNDS), value)
        upper |= {"FR": inf, "PL": inf, "BV": 1.0}
        self._bounded.add(name)
        if kind in lower:
            self._floored.add(name)
        column.lower, column.upper = lower.get(kind, column.lower), upper.get(kind, column.upper)
        column.integer |= kind in ("UI", "LI", "BV", "SI")
        column.semicontinuous |= kind in _SWITCHED_BOUNDS
        if column.lower == inf or column.upper == -inf:
            raise self.records.error(f"column {name!r} cannot have the {kind} bound {value}.", line)

    def _in_use(self, section: str) -> list[_Setting]:
        """Return a section's values, or its first vector's if the vectors are alternatives.

        Some files give each bound a vector name of its own, and mean them all.
        """
        settings = self._settings[section]
        first = next((s.vector for s in settings if s.vector), "")
        if first:
            self._core.vectors[section] = first
        others = [s for s in settings if s.vector.upper() not in ("", first.upper())]
        if not others:
            return settings
        owners: dict[tuple[str, str], str] = {}
        if any(owners.setdefault((s.name, s.kind), s.vector) != s.vector for s in settings):
            doubt = f"{section} has rival vectors, and only the first, {first!r}, is used."
            self.records.warn(doubt, others[0].line)
            return [s for s in settings if s.vector.upper() in ("", first.upper())]
        if section != "BOUNDS":
            doubt = f"{section} has several vectors on different rows, and all are used."
            self.records.warn(doubt, others[0].line)
        return settings
