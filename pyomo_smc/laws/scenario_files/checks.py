"""Rows and columns that would change the law unnoticed if they were read, or left out."""

import re

from pyomo_smc.laws.scenario_files.header import folded
from pyomo_smc.laws.scenario_files.numerals import is_number, read_numeral
from pyomo_smc.laws.scenario_files.sheet import Row
from pyomo_smc.laws.scenario_files.values import Body

_WEIGHT = re.compile(
    r"^(?:p|pr|w|wt|wgt)\W*$|\b(?:probs?|proba|likelihoods?|chances?|weight(?:s|ings?)?|freq"
    r"|frequency|gewicht(?:ung)?|poids)\d*\b|probabili|wahrscheinlichkeit"
)


def refuse_unused_weights(body: Body) -> None:
    """Refuse a column that is named like probabilities but is not used."""
    header, used = body.header, set(body.columns)
    for column, name in enumerate(header.row.cells):
        if column not in used and _WEIGHT.search(folded(name)):
            raise body.sheet.error(
                "the column is named like a probability or weight, but is not used. Give "
                f"Scenarios the option probabilities={name!r}, or rename or delete the column.",
                header.row,
                header.title(column),
            )


def refuse_misplaced_cells(body: Body) -> None:
    """Refuse data above the header, and text rows that are split into too many cells."""
    sheet, header = body.sheet, body.header
    for row in sheet.rows[: header.position]:
        is_caption = str(row.at(0)).endswith(":")
        if not is_caption and all(is_number(row.at(column)) for column in body.columns):
            raise sheet.error(
                f"the row looks like data, but is above the column names in row "
                f"{header.row.number}. Move it below them, or delete it.",
                row,
                header.title(body.columns[0]),
            )
    width = len(header.row.cells)
    narrowest = min(len(row.cells) for row in body.rows)
    for row in body.rows if sheet.name is None else ():
        # An unquoted 1,234 can also push its last digits into a final column of empty cells.
        is_longer = len(row.cells) > width >= narrowest
        is_shifted = is_longer and width - 1 not in body.columns and is_number(row.at(width - 1))
        if is_shifted or any(row.cells[width:]):
            raise sheet.error(
                f"the row has {len(row.cells)} cells, but the header has {width}. Put double "
                "quotes around a number or text that holds the separator, or name the column.",
                row,
                str(width + 1),
            )


def refuse_false_header(body: Body) -> None:
    """Refuse a data row whose numbers happen to be the indices, and a header among the data."""
    header, rows = body.header.row, body.rows
    if not all(is_number(header.at(column)) for column in body.columns):
        return
    words = [at for at, cell in enumerate(header.cells) if cell != "" and not is_number(cell)]
    for row in rows if words else ():
        if all(row.at(column) == header.at(column) for column in (*words, *body.columns)):
            raise body.sheet.error("the row repeats the column names. Delete it.", row)
    if any(not _has_digit(header, at) and _has_digit(rows[0], at) for at in words):
        return
    rivals = [row for row in body.sheet.rows[: body.header.position] if _could_name(row, body)]
    has_spare = sum(map(is_number, header.cells)) > len(body.columns)
    if rivals or (has_spare and any(_counts_rows(body, column) for column in body.columns)):
        doubt = f"row {rivals[-1].number} may hold" if rivals else "the table may lack"
        raise body.sheet.error(
            f"the row's numbers fit the Param's indices, but it looks like data, and {doubt} the "
            "column names. Above the data, give each column a full name, as in demand[1].",
            header,
        )


def _has_digit(row: Row, column: int) -> bool:
    return any(map(str.isdigit, str(row.at(column))))


def _could_name(row: Row, body: Body) -> bool:
    """Tell whether a row has a name of its own over each used column, as no title has."""
    names = {row.at(column) for column in body.columns} - {""}
    return len(names) == len(body.columns) and not str(row.at(0)).endswith(":")


def _counts_rows(body: Body, column: int) -> bool:
    """Tell whether a column goes up by one in each row, from the header on."""
    first = read_numeral(body.header.row.at(column)).with_point
    numbers = (read_numeral(row.at(column)).with_point for row in body.rows)
    return len(body.rows) > 1 and all(n == first + step for step, n in enumerate(numbers, 1))
