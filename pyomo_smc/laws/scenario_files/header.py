"""Finding the row of column names, and the column of each entry in it."""

import re
import unicodedata
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

from pyomo_smc.laws.scenario_files.dates import with_iso_dates
from pyomo_smc.laws.scenario_files.numerals import is_number
from pyomo_smc.laws.scenario_files.sheet import Cell, Row, Sheet, shown
from pyomo_smc.listing import listed

HEADER_ROWS = 100
_LONGEST_NAME = 1000
_NOISE = re.compile(r"""['"\u200b\ufeff]|(?<=[\[(,]) | (?=[\[\](),])""")


def folded(label: object) -> str:
    """Return a label without what people vary: case, spaces, quotes, brackets, a date's form."""
    if isinstance(label, float) and label.is_integer():
        label = int(label)
    if isinstance(label, tuple):
        label = ",".join(map(str, label))
    text = unicodedata.normalize("NFKC", str(label)[:_LONGEST_NAME]).casefold()
    text = with_iso_dates(_NOISE.sub("", " ".join(text.replace("_", " ").split())))
    return text[1:-1] if text.startswith("(") and text.endswith(")") else text


class Wanted:
    """The columns to be found: the name of each, and the other labels that it answers to."""

    def __init__(self, names: Sequence[str], labels: Sequence[tuple[Hashable, ...]]) -> None:
        self.names = names
        self._exact: dict[str, set[int]] = {}
        self._folded: dict[str, set[int]] = {}
        for entry, (name, own) in enumerate(zip(names, labels, strict=True)):
            for label in (name, *own):
                self._exact.setdefault(str(label), set()).add(entry)
                self._folded.setdefault(folded(label), set()).add(entry)
        self._exact.update({name: {entry} for entry, name in enumerate(names)})

    def fitting(self, cell: Cell) -> set[int]:
        """Return the entries that a cell could name. An exact spelling comes first."""
        if cell == "":
            return set()
        return self._exact.get(str(cell)) or self._folded.get(folded(cell), set())

    def count(self, row: Row) -> int:
        """Count the entries that a row names."""
        return len(set().union(*map(self.fitting, row.cells)))

    def spelled_in(self, text: str) -> int:
        """Count the labels outside ASCII that a text holds."""
        text = unicodedata.normalize("NFKC", text).casefold()
        return sum(label in text for label in self._folded if not label.isascii())


@dataclass(frozen=True)
class Header:
    """The row that names the most entries, with its position among the sheet's rows."""

    position: int
    row: Row
    count: int

    def title(self, column: int) -> str:
        """Return what messages call a column."""
        name = self.row.at(column)
        return str(column + 1) if name == "" else f"{column + 1} ({shown(name)})"


def find_header(rows: Sequence[Row], wanted: Wanted) -> Header:
    """Return the first of the rows that name the most entries, passing over a title."""
    best = Header(0, Row(1, []), -1)
    may_be_title = False
    for position, row in enumerate(rows[:HEADER_ROWS]):
        count = wanted.count(row)
        filled = [cell for cell in row.cells if cell != ""]
        has_numbers = any(map(is_number, filled))
        is_names = len(filled) > 1 or not has_numbers
        # A title may be the very name of the only column.
        if count > best.count or (count == best.count and may_be_title and is_names):
            best, may_be_title = Header(position, row, count), len(filled) == 1
        if has_numbers:
            may_be_title = False
    return best


def find_columns(sheet: Sheet, header: Header, wanted: Wanted) -> list[int]:
    """Return each entry's column."""
    found: dict[int, int] = {}
    for column, cell in enumerate(header.row.cells):
        entries = sorted(wanted.fitting(cell))
        if len(entries) > 1:
            names = listed(wanted.names[entry] for entry in entries)
            problem = f"the name fits each of {names}. Use one of these full names."
            raise sheet.error(problem, header.row, header.title(column))
        for entry in entries:
            if found.setdefault(entry, column) != column:
                raise sheet.error(
                    f"{wanted.names[entry]} already has column {header.title(found[entry])}. "
                    "Delete or rename one of the two.",
                    header.row,
                    header.title(column),
                )
    missing = [name for entry, name in enumerate(wanted.names) if entry not in found]
    if missing:
        widest = max(sheet.rows[:HEADER_ROWS], key=lambda row: len(row.cells) - row.cells.count(""))
        row = header.row if found else widest
        raise sheet.error(
            f"there is no column for {listed(missing)} among "
            f"{listed((shown(cell) for cell in row.cells if cell != ''), 8)}. Above the data, "
            f"give each entry's column its index or a name such as {wanted.names[0]!r}, in "
            "double quotes if it holds a comma.",
            row,
        )
    return [found[entry] for entry in range(len(wanted.names))]
