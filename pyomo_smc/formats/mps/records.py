"""From the bytes of an MPS-like file to its section headers and data lines."""

import math
import warnings
from collections.abc import Collection, Iterator
from pathlib import Path

from pyomo_smc.errors import FormatError, SMCWarning
from pyomo_smc.formats.comments import MOST_COMMENTS
from pyomo_smc.formats.memory import Memory
from pyomo_smc.formats.mps.remarks import Remarks
from pyomo_smc.formats.text import numbered_lines

MAX_LINE = 10_000
INFINITY = 1e20

_TITLES = ("NAME", "TIME", "STOCH")
# The title may come after these sections, as it does from PuLP, or before any.
_PREAMBLE = ("", "OBJSENSE", "OBJNAME")
_FIELDS = ((1, 3), (4, 12), (14, 22), (24, 36), (39, 47), (49, 61))
_GAPS = ((0, 1), (3, 4), (12, 14), (22, 24), (36, 39), (47, 49), (61, 72))
_UNSUPPORTED = {
    **dict.fromkeys(("QUADOBJ", "QMATRIX", "QSECTION", "QCMATRIX", "QDATA"), "quadratic terms"),
    "CSECTION": "conic constraints",
    "SOS": "special ordered sets",
    "INDICATORS": "indicator constraints",
    "USERCUTS": "user cuts",
    "GENCONS": "general constraints",
    "PWLOBJ": "piecewise-linear terms",
    "CHANCE": "chance constraints",
    "ICC": "integrated chance constraints",
    "SIMPLE": "simple recourse penalties",
    "ROBUST": "quadratic penalties",
    "PLINQUAD": "linear-quadratic penalties",
    "NODES": "scenario trees given node by node",
    "DISTRIB": "separately named distributions",
}
# The lines of these sections may hold no number, and so look like headers.
_WORDY = ("ROWS", "LAZYCONS", "BOUNDS", "PERIODS", "OBJSENSE", "OBJNAME")


class Records:
    """One pass over a file, which knows where it is so that errors can say so.

    With ``fixed``, lines that fit the columns of fixed MPS are cut there, so that names may
    hold spaces. With ``open_ended``, a file whose last line is whole may lack ENDATA, and the
    caller is to check what it can and then call `warn_if_unended`.

    Attributes
    ----------
    title, section
        The problem's name, and the keyword of the section being read.
    line
        The number of the line being read.
    comments
        The first comment lines, by their numbers.
    memory
        What the file's contents will take.
    unended
        Whether the file was read to its end, and had no ENDATA.
    """

    def __init__(
        self,
        path: Path,
        sections: Collection[str],
        fixed: bool = False,
        dollar_names: bool = False,
        open_ended: bool = False,
    ) -> None:
        self.path, self._sections, self._fixed = path, sections, fixed
        self.title, self.section, self.line = "", "", 0
        self.comments: dict[int, str] = {}
        self.remarks = Remarks(dollar_names)
        self.memory = Memory(self.error)
        self._open_ended, self.unended = open_ended, False

    def __iter__(self) -> Iterator[tuple[bool, list[str]]]:
        """Yield whether each line is a header, and its fields; a header's keyword is left out."""
        lines, started, indents = self._lines(), False, False
        ends_in_data = False
        for text, fields in lines:
            word, indented = fields[0].upper(), text[0].isspace()
            if word in _TITLES and (not started or (self.section in _PREAMBLE and not indented)):
                self.title = fields[1] if len(fields) > 1 else ""
            elif word == "ENDATA" and _is_header(fields, indented):
                self._require_no_more(lines)
                return
            elif word in self._sections and _is_header(fields, indented):
                self.section, indents, ends_in_data = word, False, False
                yield True, fields[1:]
            elif not self.section or (
                (not indented or len(fields) == 1) and self._is_foreign(fields, indented, indents)
            ):
                raise self._foreign(fields[0])
            else:
                indents, ends_in_data = indented, text.endswith("\n")
                yield False, _fixed_fields(text) or fields if self._fixed else fields
            started = True
        if not started:
            raise FormatError(f"{self.path}: the file is empty.")
        if not (self._open_ended and ends_in_data):
            raise self.truncated()
        self.unended = True

    def truncated(self, evidence: str = "") -> FormatError:
        """Return the error for a file without ENDATA."""
        return self.error(
            f"the file ends without ENDATA{evidence and f', and {evidence}'}, so it is probably "
            "truncated. Copy it again or, if it is whole, add the line ENDATA."
        )

    def warn_if_unended(self) -> None:
        """Warn of a missing ENDATA, where nothing else shows that lines are lost."""
        if self.unended:
            self.warn(
                "the file ends without ENDATA, and is read as it is. Check that no lines are lost, "
                "and add the line ENDATA."
            )

    def error(self, cause: str, line: int | None = None) -> FormatError:
        """Return the error for a cause on a line, by default the current one."""
        return FormatError(f"{self.path}, line {line or self.line}: {cause}")

    def warn(self, cause: str, line: int | None = None) -> None:
        """Warn of something doubtful on a line, by default the current one."""
        warnings.warn(str(self.error(cause, line)), SMCWarning, stacklevel=2)

    def misshapen(self, expected: str, fields: list[str]) -> FormatError:
        """Return the error for a line with the wrong fields."""
        found = " ".join(fields)[:100]
        return self.error(f"expected {expected} in section {self.section}, but found {found!r}.")

    def number(self, field: str) -> float:
        """Read a finite number."""
        value = _parsed(field)
        if not -INFINITY < value < INFINITY and math.isinf(self.limit(field)):
            raise self.error(f"{field!r} is infinite or too large. Here it must be below 1e20.")
        return value

    def limit(self, field: str) -> float:
        """Read a number that may be infinite, as it is from 1e20 on."""
        value = _parsed(field)
        if -INFINITY < value < INFINITY:
            return value
        if math.isnan(value):
            cure = " Use a decimal point and no thousands separator." if "," in field else ""
            raise self.error(f"{field[:40]!r} is not a number.{cure}")
        return math.copysign(math.inf, value)

    def _is_foreign(self, fields: list[str], indented: bool, indents: bool) -> bool:
        """Tell whether a line opens an unknown section; ``indents`` is how the last one began."""
        if fields[0].upper() in _UNSUPPORTED:
            return _is_header(fields, indented=False) and self.section != "PERIODS"
        if self.section in _WORDY and (indented or not indents):
            return False
        return len(fields) == 1 or (indents and _is_header(fields, indented=True))

    def _foreign(self, word: str) -> FormatError:
        if feature := _UNSUPPORTED.get(word.upper()):
            return self.error(
                f"section {word} holds {feature}, which are not supported. "
                "Export the model without them."
            )
        return self.error(
            f"{word[:40]!r} is not a known section. This file may have "
            f"{', '.join(self._sections)} and ENDATA, and comments that begin with *."
        )

    def _require_no_more(self, lines: Iterator[tuple[str, list[str]]]) -> None:
        """Let notes follow ENDATA, but no section: some files keep their quadratic terms there."""
        end = self.line
        for _, fields in lines:
            if fields[0] in _UNSUPPORTED:
                raise self._foreign(fields[0])
            if fields[0] in self._sections:
                raise self.error(f"section {fields[0]} comes after the ENDATA on line {end}.")
        self.line = end

    def _without_remark(self, text: str) -> str:
        word = text.split()[0].upper()
        if self.section in _PREAMBLE and word in _TITLES:
            return text.partition(" $ ")[0]
        at = text.index("$")
        if self._fixed and any(at < end and text[start:at].strip() for start, end in _FIELDS):
            return text.partition(" $ ")[0]
        is_header = word in (*self._sections, "ENDATA") and word != "OBJNAME"
        return self.remarks.cut(text, self.section, is_header)

    def _lines(self) -> Iterator[tuple[str, list[str]]]:
        for line, text in numbered_lines(self.path, MAX_LINE):
            self.line = line
            if "$" in text and text[0] != "*":
                text = self._without_remark(text)
            fields = text.split()
            if fields and text[0] != "*" and fields[0].strip("*"):
                yield text, fields
            elif fields and len(self.comments) < MOST_COMMENTS:
                self.comments[self.line] = text.strip().strip("*").strip()


def _is_header(fields: list[str], indented: bool) -> bool:
    """Tell a header such as ``RHS RIGHT`` from a data line whose first name is a keyword."""
    if len(fields) > 3 or (len(fields) == 3 and not math.isnan(_parsed(fields[2]))):
        return False
    return not indented or len(fields) == 1 or math.isnan(_parsed(fields[1]))


def _parsed(field: str) -> float:
    """Read a number, with Fortran's D exponent too; NaN if it is none."""
    try:
        return math.nan if "_" in field else float(field)
    except ValueError:
        try:
            return float(field.upper().replace("D", "E").replace("\N{MINUS SIGN}", "-"))
        except ValueError:
            return math.nan


def _fixed_fields(text: str) -> list[str]:
    if "\t" in text or any(text[start:end].strip() for start, end in _GAPS):
        return []
    return [field for start, end in _FIELDS if (field := text[start:end].strip())]
