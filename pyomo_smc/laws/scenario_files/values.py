"""The numbers in the used columns, under the one decimal mark that the file shows."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pyomo_smc.arrays import Floats
from pyomo_smc.errors import FormatError
from pyomo_smc.laws.scenario_files.header import Header
from pyomo_smc.laws.scenario_files.numerals import is_infinity, read_numeral
from pyomo_smc.laws.scenario_files.sheet import Cell, Row, Sheet, shown
from pyomo_smc.laws.scenario_files.workbook import UNCALCULATED

Address = tuple[int, int]


@dataclass(frozen=True)
class Body:
    """The rows below the header and the used columns. An address counts within those."""

    sheet: Sheet
    header: Header
    rows: list[Row]
    columns: list[int]

    def at(self, address: Address) -> Cell:
        """Return a used cell."""
        return self.rows[address[0]].at(self.columns[address[1]])

    def error(self, problem: str, address: Address) -> FormatError:
        """Return the error for a problem with a used cell."""
        column = self.header.title(self.columns[address[1]])
        return self.sheet.error(problem, self.rows[address[0]], column)


def read_values(body: Body, decimal: str | None) -> Floats:
    """Return the used cells as numbers. Without ``decimal``, the cells must show the mark."""
    point, comma = np.empty((2, len(body.rows), len(body.columns)))
    for position, column in enumerate(body.columns):
        numerals = (read_numeral(row.at(column)) for row in body.rows)
        point[:, position], comma[:, position], units = zip(*numerals, strict=True)
        _require_one_unit(body, position, units, point[:, position])
    for row, position in np.argwhere(~np.isfinite(point) & ~np.isfinite(comma)).tolist():
        if not is_infinity(cell := body.at((row, position))):
            raise body.error(_why_no_number(cell), (row, position))

    needs_point, needs_comma = _first(np.isnan(comma)), _first(np.isnan(point))
    if decimal is not None:
        if address := needs_comma if decimal == "." else needs_point:
            problem = f"is not a number with decimal={decimal!r}. Correct the cell or the option."
            raise body.error(f"{shown(body.at(address))} {problem}", address)
    elif needs_point and needs_comma:
        earlier, later = sorted([needs_point, needs_comma])
        raise body.error(
            f"{shown(body.at(later))} has another decimal mark than {shown(body.at(earlier))} "
            f"in row {body.rows[earlier[0]].number}. Use one mark throughout.",
            later,
        )
    elif needs_point or needs_comma:
        decimal = "." if needs_point else ","
    elif address := _first(abs(point) > abs(comma) if body.sheet.implies_point else point != comma):
        raise body.error(
            f"{shown(body.at(address))} is ambiguous: it may be {point[address]:.15g} or "
            f"{comma[address]:.15g}. Give Scenarios the option decimal='.' for the first, or "
            "decimal=',' for the second.",
            address,
        )
    return comma if decimal == "," else point


def _first(mask: NDArray[np.bool_]) -> Address | None:
    return divmod(int(mask.argmax()), mask.shape[1]) if mask.any() else None


def _require_one_unit(body: Body, position: int, units: tuple[str, ...], values: Floats) -> None:
    """Refuse 7 beside 5%, which may mean 7% or 700%, and dollars beside euros."""
    kinds = set(units)
    if len(kinds if "%" in kinds else kinds - {""}) < 2:
        return
    first = next(row for row, unit in enumerate(units) if unit)
    for row, unit in enumerate(units):
        is_bare = units[first] == "%" and abs(values[row]) >= 1
        if unit != units[first] and (unit or is_bare):
            raise body.error(
                f"{shown(body.at((row, position)))} is not in the unit of "
                f"{shown(body.at((first, position)))} in row {body.rows[first].number}. "
                "Write the whole column in one way.",
                (row, position),
            )


def _why_no_number(cell: Cell) -> str:
    if cell == "":
        return "the cell is empty. Fill it in, or delete the row."
    if cell == UNCALCULATED:
        return (
            "the cell has a formula whose result was not saved. Open the workbook in a "
            "spreadsheet program, recalculate it and save it."
        )
    return f"{shown(cell)} is not a finite number. Correct it, or delete the row."
