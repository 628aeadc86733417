"""Reading the LP format of CPLEX, with what Gurobi, HiGHS and modelling tools add to it."""

import warnings
from math import inf, isinf, isnan
from pathlib import Path
from sys import intern

from pyomo_smc.errors import FormatError, SMCWarning
from pyomo_smc.formats import memory
from pyomo_smc.formats.comments import objective_constant
from pyomo_smc.formats.lp.tokens import LISTS, Tokens
from pyomo_smc.formats.lp.words import RELATIONS, SIGNS
from pyomo_smc.formats.lp.writers import GUROBI, UNKNOWN
from pyomo_smc.formats.mps.reader import Column, Core, Row
from pyomo_smc.formats.mps.records import INFINITY
from pyomo_smc.listing import listing

_MIRRORED = {"L": "G", "G": "L", "E": "E"}


def parse_lp(path: Path) -> Core:
    """Read an LP file. Its objective is the row called ""."""
    return _Parser(path).read()


class _Parser:
    def __init__(self, path: Path) -> None:
        self._core = Core()
        self._at = Tokens(path, self._core.columns)
        self._memory = memory.Memory(self._at.error)
        self._listed: dict[str, dict[str, int]] = {section: {} for section in LISTS}

    def read(self) -> Core:
        at = self._at
        at.advance()
        if not at.token and not at.section:
            raise FormatError(f"{at.path}: the file is empty.")
        if at.section not in ("minimize", "maximize"):
            raise at.error(
                f"expected 'minimize' or 'maximize', but found {at.token or at.section!r:.40}. "
                "Export the model in CPLEX's LP format, which is not lp_solve's, or as MPS."
            )
        self._objective()
        readers = {"subject to": self._row, "bounds": self._bound}
        readers |= dict.fromkeys(LISTS, self._member)
        while (section := at.section) != "end":
            if not section:
                raise at.unexpected("'end'")
            if section in ("minimize", "maximize"):
                raise at.unsupported("several objectives")
            at.advance()
            while at.token:
                if section not in readers:
                    raise at.unsupported(section)
                readers[section]()
        at.advance()
        if at.token or at.section:
            raise at.error("the file goes on after 'end'. Remove the rest, or that 'end'.")
        self._set_kinds()
        if not self._core.columns:
            raise at.error("the file has no columns.")
        self._read_comments()
        at.doubts.warn()
        return self._core

    def _read_comments(self) -> None:
        at, rhs = self._at, self._core.rhs
        constant, doubts = objective_constant(at.comments, -rhs[""])
        rhs[""] = -self._finite(constant)
        for line, doubt in doubts.items():
            warnings.warn(str(at.error(doubt, line)), SMCWarning, stacklevel=5)

    def _objective(self) -> None:
        at, core = self._at, self._core
        core.maximise = at.section == "maximize"
        at.advance()
        if at.label:
            at.advance()
        terms, constant = self._sum()
        if at.label and list(terms) in (["multi", "objectives"], ["multi-objectives"]):
            raise at.unsupported("several objectives")
        if at.token:
            raise at.unexpected("+, - or 'subject to'")
        core.rows[""], core.rhs[""] = Row("N", terms), -self._finite(constant)

    def _row(self) -> None:
        at, core = self._at, self._core
        # No name in a file has a space, so this one is free.
        name = at.label or f"row {len(core.rows)}"
        if name in core.rows:
            raise at.error(f"row {name!r} is declared twice. Give each row its own name.")
        if at.label:
            at.advance()
        empty = at.symbol in RELATIONS
        terms, constant = self._sum()
        if constant:
            at.doubts.constant_in_row(at.line)
        kind = self._relation()
        if terms or empty:
            limits = [(kind, self._limit())]
        else:
            limits = [(_MIRRORED[kind], constant)]
            terms, constant = self._sum()
            if terms:
                if kind == "E" or RELATIONS.get(at.symbol) != kind:
                    raise at.unexpected("a row such as 'x + y >= 1' or '1 <= x + y <= 2'")
                limits.append((self._relation(), self._limit()))
        if not (at.opens_line or at.label):
            raise at.unexpected("only a number on the right of a row")
        constant = self._finite(constant)
        lower, upper = self._limited(name, limits, -inf, inf)
        kind = "L" if isinf(lower) else "E" if lower == upper else "G"
        self._memory.take(memory.ROW + len(name))
        core.rows[name] = Row(kind, terms)
        core.rhs[name] = (upper if kind == "L" else lower) - constant
        if kind == "G" and upper < inf:
            core.ceilings[name] = upper - constant

    def _bound(self) -> None:
        at, limits = self._at, []
        if not at.name:
            value = self._limit()
            limits.append((_MIRRORED[self._relation()], value))
        if not (name := at.name):
            raise at.unexpected("a column")
        line = at.line
        at.advance()
        if not limits and at.name.lower() == "free":
            limits = [("G", -inf), ("L", inf)]
            at.advance()
        elif not limits or at.symbol in RELATIONS:
            limits.append((self._relation(), self._limit()))
        if len(limits) == 2 and {kind for kind, _ in limits} != {"L", "G"}:
            raise at.error(f"the bounds of {name!r} must have the form '1 <= x <= 2'.")
        if not at.opens_line:
            raise at.unexpected("one column's bounds on a line")
        if name not in self._core.columns:
            self._add_column(name, line)
        column = self._core.columns[name]
        if at.writer is GUROBI and self._is_bounded_twice(name, limits):
            at.doubts.shared_name(name, line)
        column.lower, column.upper = self._limited(name, limits, column.lower, column.upper)

    def _is_bounded_twice(self, name: str, limits: list[tuple[str, float]]) -> bool:
        """Tell whether Gurobi's one line of bounds for a column cannot be for the one so far."""
        core = self._core
        if name == "Constant" and limits == [("E", 1.0)] and name in core.rows[""].coefficients:
            # Its column for the objective's constant has this name even if the user's has too.
            return sum(name in row.coefficients for row in core.rows.values()) > 1
        return core.columns[name] != Column()

    def _add_column(self, name: str, line: int) -> None:
        self._memory.take(memory.COLUMN + len(name))
        self._at.doubts.new_column(name, len(self._core.rows), line)
        self._core.columns[intern(name)] = Column()

    def _member(self) -> None:
        at = self._at
        if not at.name:
            raise at.unexpected(f"a column in section '{at.section}'")
        size = memory.TERM if at.name in self._core.columns else memory.COLUMN + len(at.name)
        self._memory.take(size + memory.SWITCH * (at.section == "semi-continuous"))
        self._listed[at.section][intern(at.name)] = at.line
        at.advance()

    def _set_kinds(self) -> None:
        """Apply the lists, which may come before or after the bounds."""
        at, columns = self._at, self._core.columns
        if unused := [n for names in self._listed.values() for n in names if n not in columns]:
            doubt = f"no row, cost or bound has {listing(unused)}. Check the spelling."
            warnings.warn(f"{at.path}: {doubt}", SMCWarning, stacklevel=4)
            columns.update((name, Column()) for name in unused)
        for name in self._listed["general"]:
            columns[name].integer = True
        for name in self._listed["binary"]:
            column = columns[name]
            columns[name] = Column(max(column.lower, 0.0), min(column.upper, 1.0), integer=True)
        for name, line in self._listed["semi-continuous"].items():
            columns[name].semicontinuous = True
            if fault := columns[name].switch_fault(name):
                raise at.error(fault, line)

    def _sum(self) -> tuple[dict[str, float], float]:
        """Read terms for as long as signs join them. Return the coefficients and the constant."""
        at, columns = self._at, self._core.columns
        terms: dict[str, float] = {}
        constant = 0.0
        more = bool(at.name or at.number) or at.symbol in SIGNS
        while more:
            value = self._sign()
            if at.number:
                value *= self._number()
                if at.symbol == "*":
                    at.advance()
                    if not at.name:
                        raise at.unexpected("a column")
            elif not at.name:
                raise at.unexpected("a number or a column")
            elif not at.writer.omits_ones:
                at.doubts.bare_column(at.line)
            if name := at.name:
                if name not in columns:
                    self._add_column(name, at.line)
                elif name in terms and at.writer is not UNKNOWN:
                    at.doubts.shared_name(name, at.line)
                # All terms of a column share one string, so that long names cost no more.
                terms[intern(name)] = terms.get(name, 0.0) + self._finite(value)
                at.advance()
            else:
                constant += value
            more = at.symbol in SIGNS
        self._memory.take(memory.TERM * len(terms))
        return terms, constant

    def _sign(self) -> float:
        at, sign = self._at, 1.0
        while at.symbol in SIGNS:
            sign *= SIGNS[at.symbol]
            at.advance()
        return sign

    def _number(self) -> float:
        at = self._at
        if not at.number or isnan(value := float(at.number)):
            raise at.unexpected("a number")
        at.advance()
        return value if value < INFINITY else inf

    def _limit(self) -> float:
        return self._sign() * self._number()

    def _finite(self, value: float) -> float:
        if not -inf < value < inf:
            raise self._at.error("a coefficient or constant is too large. It must be below 1e20.")
        return value

    def _relation(self) -> str:
        at = self._at
        if not (kind := RELATIONS.get(at.symbol)):
            raise at.unexpected("+, -, <=, >= or =")
        at.advance()
        return kind

    def _limited(
        self, name: str, limits: list[tuple[str, float]], lower: float, upper: float
    ) -> tuple[float, float]:
        """Return the lower and upper limit, with those that were read in their place."""
        for kind, value in limits:
            lower, upper = lower if kind == "L" else value, upper if kind == "G" else value
        if lower == inf or upper == -inf:
            raise self._at.error(
                f"no number meets the infinite limit of {name!r}. Keep the limit below 1e20."
            )
        return lower, upper
