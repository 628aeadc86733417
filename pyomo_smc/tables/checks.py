"""Rows and columns that would change the law unnoticed if they were read, or left out."""

import re

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.tables.header import folded
from pyomo_smc.tables.numerals import is_number
from pyomo_smc.tables.sheet import Row, shown
from pyomo_smc.tables.values import Body

_WEIGHT = re.compile(
    r"^(?:p|pr|w|wt|wgt)\W*$|\b(?:probs?|proba|likelihoods?|chances?|weight(?:s|ings?)?|freq"
    r"|frequency|gewicht(?:ung)?|poids)\d*\b|probabili|wahrscheinlichkeit"
)
_TOTAL = re.compile(
    r"\b(?:(?:grand |sub ?-?)?total(?:s|e|es)?|sum|summe|gesamt(?:summe|ergebnis)?|somme|suma"
    r"|totaal|итого|合计|合計)\b",
    re.IGNORECASE,
)
_MEAN = re.compile(r"(?:average|avg|mean|mittelwert|durchschnitt|moyenne)\W*", re.IGNORECASE)
# With fewer rows above it, a sum is likely to be chance, as in 10, 20, 30.
_FEWEST_SUMMED = 3
_ROUNDING = 1e-4
_LABELLED_ROUNDING = 1e-2
_NO_SCENARIO = "which is no scenario. Delete the row"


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


def refuse_named_totals(body: Body) -> None:
    """Refuse a row that calls itself a total, unless every row does."""
    skipped = {*body.columns, *_shared_columns(body)}
    for row in body.rows:
        for column, cell in enumerate(row.cells):
            if column not in skipped and _TOTAL.fullmatch(str(cell).strip(":.*= ")):
                problem = f"{shown(cell)} marks a totals row, {_NO_SCENARIO}."
                raise body.sheet.error(problem, row, body.header.title(column))


def refuse_summaries(body: Body, values: Floats) -> None:
    """Refuse a row whose numbers show it to be the sum or the mean of other rows."""
    used, last = {*body.columns, *_shared_columns(body)}, len(values) - 1
    sums, totals = np.cumsum(values, axis=0) - values, values.sum(axis=0)
    for position, row in enumerate(body.rows):
        if any(_TOTAL.search(label) for label in _labels(row, used)):
            others = np.array([sums[position], totals - sums[position] - values[position]])
            if _is_close(others, values[position], _LABELLED_ROUNDING):
                raise body.error(f"the row is a total, {_NO_SCENARIO}.", (position, 0))
    if last < 2:
        return
    labels = _labels(body.rows[last], used)
    lacks_label = not labels and bool(_labels(body.rows[last - 1], used))
    is_total = (last >= _FEWEST_SUMMED or lacks_label) and _is_close(sums[last], values[last])
    says_mean = last >= _FEWEST_SUMMED and any(map(_MEAN.fullmatch, labels))
    if is_total or (says_mean and _is_close(sums[last] / last, values[last], _LABELLED_ROUNDING)):
        raise body.error(
            f"the row is the {'total' if is_total else 'mean'} of those above it. Delete it, or "
            "move it up if it really is a scenario.",
            (last, 0),
        )


def _shared_columns(body: Body) -> set[int]:
    """Return the columns that say the same in every row, and so single none out."""
    cells = enumerate(body.rows[0].cells if len(body.rows) > 1 else ())
    return {column for column, cell in cells if all(row.at(column) == cell for row in body.rows)}


def _labels(row: Row, used: set[int]) -> list[str]:
    return [str(cell) for column, cell in enumerate(row.cells) if column not in used and cell != ""]


def _is_close(candidates: Floats, row: Floats, tolerance: float = _ROUNDING) -> bool:
    return bool(row.any() and np.isclose(candidates, row, tolerance, 0).all(axis=-1).any())
