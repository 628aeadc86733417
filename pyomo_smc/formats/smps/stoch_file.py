"""Reading the stoch file of an SMPS problem into independent laws."""

import math
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.formats import memory
from pyomo_smc.formats.mps.reader import Core
from pyomo_smc.formats.mps.records import Records
from pyomo_smc.formats.smps.named_laws import NAMED_LAWS
from pyomo_smc.formats.smps.positions import Locator, Position
from pyomo_smc.formats.smps.stoch_laws import ContinuousLaw, FiniteLaw, Laws
from pyomo_smc.formats.smps.time_file import Periods
from pyomo_smc.formats.smps.timing import Timing

MAX_NUMBERS = 200_000_000

_MODES = ("REPLACE", "ADD", "MULTIPLY")
_SCENARIOS = "the scenarios"
_SYNONYMS = {"LOGNORMAL": "LOGNORM"}
_NO_BOUND = {"LO": -math.inf, "UP": math.inf}
_QUIET_ERROR, _LARGEST_ERROR = 1e-4, 0.02


@dataclass
class _Outcomes:
    """A finite law's outcomes so far, each a list of changes to an earlier one or to the core."""

    title: str
    line: int
    columns: dict[Position, int] = field(default_factory=dict)
    fixed: set[Position] = field(default_factory=set)
    probabilities: list[float] = field(default_factory=list)
    parents: list[int | None] = field(default_factory=list)
    periods: list[int | None] = field(default_factory=list)
    changes: list[dict[int, float]] = field(default_factory=list)


def read_stoch(path: Path, core: Core, periods: Periods) -> Laws:
    """Return the file's laws."""
    return _Reader(path, core, periods).read()


class _Reader:
    def __init__(self, path: Path, core: Core, periods: Periods) -> None:
        self._records = Records(
            path, ("INDEP", "BLOCKS", "SCENARIOS"), core.fixed, core.dollar_names, open_ended=True
        )
        self._core, self._locator = core, Locator(core, self._records)
        self._timing = Timing(periods, core, self._records)
        self._block_periods: dict[str, int | None] = {}
        self._law, self._mode = "DISCRETE", "REPLACE"
        self._finite: dict[Position | str, _Outcomes] = {}
        self._current: _Outcomes | None = None
        self._continuous: list[ContinuousLaw] = []
        self._scenarios: dict[str, int] = {}
        self._claimed: dict[Position, int] = {}

    def read(self) -> Laws:
        records, is_entry = self._records, self._locator.is_entry
        for header, fields in records:
            if header:
                self._header(fields)
            elif records.section == "INDEP":
                self._independent(fields)
            elif records.section == "BLOCKS" and fields[0].upper() == "BL" and not is_entry(fields):
                self._realisation(fields)
            elif records.section != "BLOCKS" and fields[0].upper() == "SC" and not is_entry(fields):
                self._scenario(fields)
            else:
                self._values(fields)
        if records.unended:
            self._require_whole()
        laws = self._finite.values()
        if (size := sum(len(d.columns) * len(d.changes) for d in laws)) > MAX_NUMBERS:
            raise records.error(
                f"the outcomes hold {size:,} numbers when written out in full, "
                f"and the limit is {MAX_NUMBERS:,}."
            )
        finite = [timed for law in laws if (timed := self._timed(law)).positions]
        return Laws(finite, self._continuous, self._timing.seen, self._timing.certain)

    def _require_whole(self) -> None:
        """Refuse a file without ENDATA if an outcome, or all of the last one's values, is lost."""
        records = self._records
        if self._current is not None and not self._current.changes[-1]:
            raise records.truncated("its last outcome has no values")
        for law in self._finite.values():
            # Rounding may leave a little of the total, but not as much as half an outcome.
            least = min((p for p in law.probabilities if p), default=0.0)
            if 1 - (total := math.fsum(law.probabilities)) >= min(least / 2, _QUIET_ERROR):
                raise records.truncated(f"the probabilities of {law.title} add up to {total:.6g}")
        records.warn_if_unended()

    def _header(self, fields: list[str]) -> None:
        section = self._records.section
        laws = ["DISCRETE", *(NAMED_LAWS if section == "INDEP" else ())]
        self._law, self._mode, self._current = "DISCRETE", "REPLACE", None
        for word in (_SYNONYMS.get(text, text) for text in map(str.upper, fields)):
            if word in _MODES:
                self._mode = word
            elif word in laws:
                self._law = word
            else:
                raise self._records.error(
                    f"{section} {word} is not supported. The law may be {', '.join(laws)}, "
                    f"followed by one of {', '.join(_MODES)}."
                )

    def _independent(self, fields: list[str]) -> None:
        records = self._records
        position, rest = self._locator.leading(fields)
        if len(rest) not in (2, 3):
            raise records.misshapen("a column, a row, a value, a period and a number", fields)
        period = self._timing.named(rest[1:-1])
        if self._law == "DISCRETE":
            outcomes = self._outcome(position, repr(position.label), rest[-1], None, period)
            self._store(outcomes, position, rest[0])
            return
        law, numbers = NAMED_LAWS[self._law], (records.number(rest[0]), records.number(rest[-1]))
        if not law.is_valid(*numbers):
            raise records.error(f"{self._law} takes {law.meaning}, not {rest[0]} and {rest[-1]}.")
        self._claim(position)
        self._timing.reveal([position], period, records.line)
        self._continuous.append(
            ContinuousLaw(position, self._law, law.arguments(*numbers), *self._modifier(position))
        )

    def _realisation(self, fields: list[str]) -> None:
        if len(fields) not in (3, 4):
            raise self._records.misshapen("BL, a block, a period and a probability", fields)
        title = f"block {fields[1]!r}"
        # A name may serve again for another period's block.
        if (period := self._timing.named(fields[2:-1])) is None:
            period = self._block_periods.get(title)
        self._block_periods[title], key = period, f"{title} {period}"
        parent = 0 if key in self._finite else None
        self._current = self._outcome(key, title, fields[-1], parent, period)

    def _scenario(self, fields: list[str]) -> None:
        records = self._records
        if len(fields) not in (4, 5):
            raise records.misshapen("SC, a name, a parent, a probability and a period", fields)
        name, parent = (text.strip("'\"") for text in fields[1:3])
        if parent not in self._scenarios and parent.upper() != "ROOT":
            raise records.error(f"the parent {parent!r} is neither ROOT nor an earlier scenario.")
        if name in self._scenarios:
            raise records.error(f"scenario {name!r} is declared twice.")
        period = self._timing.named(fields[4:])
        self._current = self._outcome(
            "", _SCENARIOS, fields[3], self._scenarios.get(parent), period
        )
        self._scenarios[name] = len(self._scenarios)

    def _outcome(
        self, key: Position | str, title: str, text: str, parent: int | None, period: int | None
    ) -> _Outcomes:
        probability = self._records.number(text)
        if not 0 <= probability <= 1 + _LARGEST_ERROR:
            raise self._records.error(f"the probability {text} is not between 0 and 1.")
        if key not in self._finite:
            self._finite[key] = _Outcomes(title, self._records.line)
        self._records.memory.take(memory.OUTCOME)
        law = self._finite[key]
        law.probabilities.append(probability)
        law.parents.append(parent)
        law.periods.append(period)
        law.changes.append({})
        return law

    def _values(self, fields: list[str]) -> None:
        if self._current is None:
            code = "BL" if self._records.section == "BLOCKS" else "SC"
            raise self._records.misshapen(f"a line that begins with {code}", fields)
        if opened := self._locator.opened(fields):
            for side in opened:
                self._set(self._current, side, _NO_BOUND[side.kind])
            return
        position, rest = self._locator.leading(fields)
        if len(rest) != 1 and not (len(rest) == 3 and position.row):
            raise self._records.misshapen("a column and one or two pairs of row and value", fields)
        self._store(self._current, position, rest[0])
        if len(rest) == 3:
            self._store(self._current, self._locator.entry(fields[0], rest[1]), rest[2])

    def _store(self, law: _Outcomes, position: Position, text: str) -> None:
        value = self._records.limit(text)
        if math.isinf(value) and (value != self._no_limit(position) or self._mode != "REPLACE"):
            value = self._records.number(text)
        if self._mode != "REPLACE":
            offset, factor = self._modifier(position)
            value = offset + factor * value
        if position.kind == "FX":
            law.fixed.add(position)
        for side in position.sides:
            self._set(law, side, value)

    def _no_limit(self, position: Position) -> float | None:
        """The infinity at which a bound, or the only limit of a row, vanishes."""
        if position.kind == "RHS" and position.row not in self._core.ranges:
            return {"G": -math.inf, "L": math.inf}.get(self._core.rows[position.row].kind)
        return _NO_BOUND.get(position.kind)

    def _set(self, law: _Outcomes, position: Position, value: float) -> None:
        self._records.memory.take(memory.VALUE)
        column = law.columns.get(position)
        if column is None:
            self._claim(position)
            column = law.columns[position] = len(law.columns)
        if law.changes[-1].setdefault(column, value) != value:
            raise self._records.error(f"{position.label!r} has two values in one outcome.")

    def _modifier(self, position: Position) -> tuple[float, float]:
        if self._mode == "REPLACE":
            return 0.0, 1.0
        if math.isinf(value := position.core_value(self._core)):
            raise self._records.error(f"cannot {self._mode} the infinite {position.label!r}.")
        return (value, 1.0) if self._mode == "ADD" else (0.0, value)

    def _claim(self, position: Position) -> None:
        for side in position.sides:
            if side in self._claimed:
                raise self._records.error(
                    f"{position.label!r} already has a law, from line {self._claimed[side]}."
                )
            self._records.memory.take(memory.RANDOM_ENTRY)
            self._claimed[side] = self._records.line

    def _timed(self, outcomes: _Outcomes) -> FiniteLaw:
        timing, line = self._timing, outcomes.line
        law = timing.varying(self._finished(outcomes))
        if outcomes.title == _SCENARIOS:
            return timing.tree(law, outcomes.parents, outcomes.periods, line)
        named = set(outcomes.periods) - {None}
        if len(named) > 1:
            raise self._records.error(
                f"the outcomes of {outcomes.title} name different periods. Give them one.", line
            )
        timing.reveal(law.positions, next(iter(named), None), line)
        return law

    def _finished(self, law: _Outcomes) -> FiniteLaw:
        records, positions = self._records, list(law.columns)
        total = math.fsum(law.probabilities)
        finding = f"the probabilities of {law.title} add up to {total:.6g}"
        if round(abs(total - 1), 12) > _LARGEST_ERROR:
            raise records.error(f"{finding}, not 1. Is an outcome missing?", law.line)
        if round(abs(total - 1), 12) >= _QUIET_ERROR:
            records.warn(f"{finding}, and were rescaled.", law.line)
        core = np.array(
            [position.core_value(self._core) for position in positions], dtype=np.float64
        )
        values = np.empty((len(law.changes), len(positions)))
        for row, parent, changes in zip(values, law.parents, law.changes, strict=True):
            row[:] = core if parent is None else values[parent]
            row[list(changes)] = list(changes.values())
        if law.fixed or np.isinf(values).any():
            columns = self._with_plain_bounds(law, dict(zip(positions, values.T, strict=True)))
            positions, values = list(columns), np.column_stack(list(columns.values()))
        return FiniteLaw(positions, values, np.array(law.probabilities) / total)

    def _with_plain_bounds(
        self, law: _Outcomes, given: dict[Position, Floats]
    ) -> dict[Position, Floats]:
        """Join the sides of a column that is always fixed, and switch off infinite bounds."""
        columns = {}
        for position, values in given.items():
            fixed, finite = position._replace(kind="FX"), np.isfinite(values)
            sides = [given[side] for side in fixed.sides] if fixed in law.fixed else []
            if position.kind in _NO_BOUND and sides and (sides[0] == sides[1]).all():
                columns[fixed] = values
            elif (finite | (position.kind == "RHS") & (values == self._no_limit(position))).all():
                columns[position] = values
            elif (
                position.kind in _NO_BOUND
                and not self._core.columns[position.column].semicontinuous
            ):
                columns[position] = np.where(finite, values, 0.0)
                columns[position.switch] = finite.astype(np.float64)
            else:
                raise self._records.error(
                    f"{position.label!r} is infinite in some outcomes of {law.title}. "
                    "Give it a finite value in each.",
                    law.line,
                )
        return columns
