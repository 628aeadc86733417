"""The column that names a file's scenarios."""

import re

import pandas as pd

from pyomo_smc.laws.scenario_files.header import folded
from pyomo_smc.laws.scenario_files.numerals import is_number
from pyomo_smc.laws.scenario_files.sheet import Cell
from pyomo_smc.laws.scenario_files.values import Body

_WHOLE = re.compile(r"(0|[1-9][0-9]{0,14})(\.0)?")
_NAMING = re.compile(r"^$|\b(?:scenario|name|label|id|case|year|month|week|day|date)s?\b")


def row_names(body: Body) -> pd.Index | None:
    """Return the first unused column that tells all rows apart, and is not just more data."""
    used = set(body.columns)
    for column in range(max(len(body.header.row.cells), len(body.rows[0].cells))):
        if column in used:
            continue
        cells, title = [row.at(column) for row in body.rows], body.header.row.at(column)
        if "" in cells or len(set(cells)) < len(cells):
            continue
        if names := _names(cells, bool(_NAMING.search(folded(title)))):
            return pd.Index(names, name=str(title) or None)
    return None


def _names(cells: list[Cell], titled: bool) -> list[int] | list[str] | None:
    """Numbers are names only under a title that says so, and unless they just count from 0."""
    wholes = [int(found[1]) for cell in cells if (found := _WHOLE.fullmatch(str(cell)))]
    if len(wholes) == len(cells):
        return wholes if titled and wholes != list(range(len(cells))) else None
    return list(map(str, cells)) if titled or not any(map(is_number, cells)) else None
