"""A file's cells before they are given a meaning, and the limits on their number."""

from dataclasses import dataclass
from typing import NamedTuple

from pyomo_smc.errors import FormatError

MOST_BYTES = 100_000_000
MOST_UNPACKED_BYTES = 500_000_000
MOST_CELLS = 10_000_000
TOO_LARGE = "Keep only the columns and rows that the model needs, or give a DataFrame."

Cell = str | float


class Row(NamedTuple):
    """A row that is not empty. Its number counts from 1, and its text cells are trimmed."""

    number: int
    cells: list[Cell]

    def at(self, column: int) -> Cell:
        """Return a cell, which is empty beyond the end of the row."""
        return self.cells[column] if column < len(self.cells) else ""


@dataclass(frozen=True)
class Sheet:
    """The rows of a text file, or of one sheet of a workbook.

    Attributes
    ----------
    file, name
        The path as the user gave it, and the sheet's name, which is None for a text file.
    implies_point
        True if the format makes ``1.234`` a fraction even where no other number shows it.
    """

    file: str
    name: str | None
    rows: list[Row]
    implies_point: bool = False

    def error(self, problem: str, row: Row | None = None, column: str = "") -> FormatError:
        """Return the error for a problem with the sheet, one of its rows, or a cell."""
        place = [self.file]
        place += [] if self.name is None else [f"sheet {self.name!r}"]
        place += [] if row is None else [f"row {row.number}"]
        place += [f"column {column}"] if column else []
        return FormatError(f"{', '.join(place)}: {problem}")


def shown(cell: Cell) -> str:
    """Quote a cell for a message, shortened if it is long."""
    text = cell if isinstance(cell, str) else f"{cell:.15g}"
    return repr(text if len(text) <= 40 else text[:37] + "...")


def require_few(cells: int, file: str) -> None:
    """Refuse a file with more cells than the limit."""
    if cells > MOST_CELLS:
        raise FormatError(f"{file}: the file has more than {MOST_CELLS:,} cells. {TOO_LARGE}")
