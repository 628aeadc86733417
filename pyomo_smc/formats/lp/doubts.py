"""Places where an LP file has two readings, which get a warning once the file is read."""

import re
import warnings
from collections.abc import Container
from pathlib import Path

from pyomo_smc.errors import FormatError, SMCWarning
from pyomo_smc.formats.lp.words import NAME, pieces
from pyomo_smc.formats.lp.writers import UNKNOWN, Writer

_JOINED = re.compile(rf"{NAME}(?:[+-]\d*+(?:{NAME})?)++")
_PLAIN = re.compile(NAME)
_RENAME = "rename the column, or export the model as MPS"


class Doubts:
    """Collects the first doubt of each kind.

    Attributes
    ----------
    spaces_signs
        Whether some sign has stood apart from the name before it.
    """

    def __init__(self, path: Path, writer: Writer, columns: Container[str]) -> None:
        self._path, self._writer, self._columns = path, writer, columns
        self.spaces_signs = False
        self._found: dict[str, tuple[int, str]] = {}
        self._odd_names: dict[str, int] = {}
        self._opener, self._opened_in = "", -1

    def split_word(self, word: str, line: int) -> None:
        """Take note of a word such as ``gas-ocgt``, which is about to be read as a sum."""
        if "split" in self._found or not _JOINED.fullmatch(word):
            return
        if not all(symbol or name in self._columns for _, _, name, symbol in pieces(word)):
            cause = f"{word[:40]!r} is read as several terms. If it is, put spaces around its "
            self._found["split"] = line, f"{cause}signs. If it is one name, {_RENAME}."

    def new_column(self, name: str, row: int, line: int) -> None:
        """Take note of a column's first appearance, with the number of the rows before it."""
        if not name.isprintable():
            cause = (
                f"{name[:40]!r} has an invisible character, which is read as a part of the name. "
                "Remove it."
            )
            self._found.setdefault("invisible", (line, cause))
        if self._writer is not UNKNOWN and not _PLAIN.fullmatch(name):
            self._odd_names[name] = line
        excess = name.count("(") - name.count(")")
        if excess > 0 and (self._writer is UNKNOWN or name[0] == "("):
            self._opener, self._opened_in = name, row
        elif excess < 0 and row == self._opened_in:
            pair = f"{self._opener[:40]!r} and {name[:40]!r}"
            cure = f"Multiply the brackets out. If {pair} are names, rename one or export MPS."
            if self._writer is UNKNOWN and self._opener[0] == "(":
                raise FormatError(f"{self._path}, line {line}: found '(' before a sum. {cure}")
            cause = "brackets are read as parts of names, since the format has none around sums."
            self._found.setdefault("brackets", (line, f"{cause} {cure}"))

    def constant_in_row(self, line: int) -> None:
        """Take note of a number without a column on the left of a row."""
        self._out_of_habit(
            "writes no constant on the left of a row, so this may be a column whose name is a "
            f"number. It is read as a constant. If it is one, move it to the right. If not, "
            f"{_RENAME}.",
            line,
        )

    def bare_column(self, line: int) -> None:
        """Take note of a term without a coefficient, from a writer that omits none."""
        self._out_of_habit(
            "writes a coefficient in every term, so this may be a part of a name with spaces. "
            "It is read as a term. If it is one, give it the coefficient 1. If not, rename the "
            "column.",
            line,
        )

    def shared_name(self, name: str, line: int) -> None:
        """Take note of a name that its writer would not repeat for one column."""
        self._found.setdefault(
            "shared",
            (
                line,
                f"{self._writer.title} may have had two columns called {name[:40]!r}, and they "
                "are read as one. Give each column its own name.",
            ),
        )

    def warn(self) -> None:
        """Warn of what is still in doubt at the end of the file."""
        if not self.spaces_signs:
            self._found.pop("split", None)
        for word, line in self._odd_names.items():
            names = {name for _, _, name, _ in pieces(word) if name}
            if _JOINED.fullmatch(word) or (names and all(name in self._columns for name in names)):
                cause = (
                    f"{word[:40]!r} is read as one name, as {self._writer.title} means it, but "
                    "CPLEX's format would split it. If it is a sum or a product, put spaces "
                    f"between its parts. If not, this is right, and to end the warning {_RENAME}."
                )
                self._found["joined"] = line, cause
                break
        for line, cause in sorted(self._found.values()):
            warnings.warn(f"{self._path}, line {line}: {cause}", SMCWarning, stacklevel=5)

    def _out_of_habit(self, habit: str, line: int) -> None:
        if self._writer is not UNKNOWN:
            self._found.setdefault(habit, (line, f"{self._writer.title} {habit}"))
