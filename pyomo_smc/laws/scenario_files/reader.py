"""From a path to the outcomes and probabilities in it."""

import os
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from pyomo_smc.arrays import Floats
from pyomo_smc.errors import FormatError
from pyomo_smc.laws.rounding import rounding_explains
from pyomo_smc.laws.scenario_files import checks, summaries
from pyomo_smc.laws.scenario_files.delimited import read_delimited
from pyomo_smc.laws.scenario_files.header import Wanted, find_columns, find_header
from pyomo_smc.laws.scenario_files.names import row_names
from pyomo_smc.laws.scenario_files.sheet import MOST_BYTES, TOO_LARGE, Sheet, shown
from pyomo_smc.laws.scenario_files.values import Body, read_values
from pyomo_smc.laws.scenario_files.workbook import read_workbook
from pyomo_smc.listing import listing

SUM_TOLERANCE = 1e-6
_ZIP = b"PK\x03\x04"
_COMPOUND_FILE = b"\xd0\xcf\x11\xe0"


@dataclass(frozen=True)
class Origin:
    """Where a table came from. It is equal for all the spellings of one path."""

    path: str
    sheet: str | None


@dataclass(frozen=True, eq=False)
class Table:
    """A row for each outcome and a column for each entry, and any probabilities and names."""

    origin: Origin
    outcomes: Floats
    probabilities: Floats | None
    names: pd.Index | None


def read_table(
    path: str | os.PathLike[str],
    names: Sequence[str],
    labels: Sequence[tuple[Hashable, ...]],
    *,
    probabilities: str | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
) -> Table:
    """Read the columns of some entries from a CSV or xlsx file.

    Parameters
    ----------
    path
        The file, whose kind is told by its content.
    names, labels
        Each entry's full name, and what else its column may be called.
    probabilities
        The name of the column of probabilities.
    sheet, decimal
        The sheet's name and the decimal mark, where the file leaves them open.

    Raises
    ------
    FormatError
        If the file cannot be read, or could be read in more than one way.
    """
    extra = [] if probabilities is None else [probabilities]
    wanted = Wanted([*names, *extra], [*labels, *(() for _ in extra)])
    body = _body(_sheet(os.fspath(path), sheet, wanted), wanted)
    checks.refuse_unused_weights(body)
    checks.refuse_misplaced_cells(body)
    checks.refuse_false_header(body)
    summaries.refuse_named_totals(body)
    values = read_values(body, decimal)
    finite = values[:, np.isfinite(values).all(axis=0)]
    summaries.refuse_totals(body, finite)
    # Probabilities that add up to 1 show that every row is meant as a scenario.
    if probabilities is None or abs(values[:, -1].sum() - 1) > SUM_TOLERANCE:
        summaries.refuse_statistics(body, finite)
    origin = Origin(os.path.normcase(Path(path).expanduser().resolve()), body.sheet.name)
    if probabilities is None:
        return Table(origin, values, None, row_names(body))
    _check_probabilities(body, values[:, -1])
    return Table(origin, values[:, :-1], values[:, -1], row_names(body))


def _content(file: str) -> bytes:
    try:
        with Path(file).expanduser().open("rb") as stream:
            content = stream.read(MOST_BYTES + 1)
    except (OSError, ValueError, RuntimeError) as error:
        raise FormatError(
            f"{file}: the file cannot be opened ({getattr(error, 'strerror', error)}). Check the "
            f"path, which if relative starts from {Path.cwd()}."
        ) from error
    if len(content) > MOST_BYTES:
        raise FormatError(f"{file}: the file is over {MOST_BYTES // 10**6} MB. {TOO_LARGE}")
    return content


def _sheet(file: str, name: str | None, wanted: Wanted) -> Sheet:
    content = _content(file)
    if content.startswith(_COMPOUND_FILE):
        raise FormatError(
            f"{file}: the file is an old xls workbook, or has a password. "
            "Save it as xlsx without a password, or as CSV."
        )
    if not content.startswith(_ZIP):
        if name is not None:
            raise FormatError(f"{file}: a text file has no sheets. Leave out sheet={name!r}.")
        return read_delimited(content, file, wanted)
    sheets = [sheet for sheet in read_workbook(content, file, name) if sheet.rows]
    counts = [find_header(sheet.rows, wanted).count for sheet in sheets]
    best = [sheet for sheet, count in zip(sheets, counts, strict=True) if count == max(counts)]
    if len(best) > 1 and max(counts) == len(wanted.names):
        raise FormatError(
            f"{file}: the sheets {listing([str(sheet.name) for sheet in best])} all have the "
            f"columns. Give Scenarios an option such as sheet={best[0].name!r}."
        )
    return best[0] if best else Sheet(file, name, [])


def _body(sheet: Sheet, wanted: Wanted) -> Body:
    if not sheet.rows:
        raise sheet.error("the table is empty. Give column names and a row for each scenario.")
    header = find_header(sheet.rows, wanted)
    columns = find_columns(sheet, header, wanted)
    rows = sheet.rows[header.position + 1 :]
    if not rows:
        problem = "there is nothing below the column names. Add a row for each scenario."
        raise sheet.error(problem, header.row)
    return Body(sheet, header, rows, columns)


def _check_probabilities(body: Body, probabilities: Floats) -> None:
    for row in np.flatnonzero((probabilities < 0) | (probabilities > 1 + SUM_TOLERANCE))[:1]:
        place = (int(row), -1)
        raise body.error(
            f"{shown(body.at(place))} is not a probability. Give a fraction between 0 and 1, or "
            "a percentage with its % sign.",
            place,
        )
    total = probabilities.sum()
    if abs(total - 1) > SUM_TOLERANCE and not rounding_explains(probabilities):
        raise body.sheet.error(
            f"the probabilities add up to {total:.9g}, not 1, which rounding does not "
            "explain. Correct them, or add the missing row.",
            body.header.row,
            body.header.title(body.columns[-1]),
        )
