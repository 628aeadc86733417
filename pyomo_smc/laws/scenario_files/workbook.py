"""Excel workbooks, read through openpyxl."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from functools import partial
from typing import Any

from pyomo_smc.errors import FormatError
from pyomo_smc.extras import import_extra
from pyomo_smc.laws.scenario_files.sheet import (
    MOST_UNPACKED_BYTES,
    TOO_LARGE,
    Cell,
    Row,
    Sheet,
    require_few,
)
from pyomo_smc.laws.scenario_files.workbook_archive import repacked
from pyomo_smc.listing import listing

UNCALCULATED = "(a formula without a result)"


def read_workbook(content: bytes, file: str, name: str | None) -> list[Sheet]:
    """Return the sheet with this name, or else all the visible ones."""
    openpyxl = import_extra(
        "openpyxl", "excel", f"{file}: reading a workbook", FormatError, "save the sheet as CSV"
    )
    load = partial(openpyxl.load_workbook, read_only=True, keep_links=False)
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MOST_UNPACKED_BYTES:
                limit = f"{MOST_UNPACKED_BYTES // 10**6} MB"
                raise FormatError(f"{file}: the workbook unpacks to over {limit}. {TOO_LARGE}")
            content, is_stale = repacked(archive)
        with (
            # openpyxl warns of styles and extensions that it could not write back.
            warnings.catch_warnings(action="ignore", category=UserWarning),
            closing(load(io.BytesIO(content), data_only=True)) as results,
            closing(load(io.BytesIO(content))) as formulas,
        ):
            return list(_sheets(_chosen(results, file, name), formulas, file, is_stale))
    except FormatError:
        raise
    except Exception as error:
        # A damaged workbook can raise nearly anything from zipfile, the XML parser or openpyxl.
        raise FormatError(
            f"{file}: the file is damaged, or is not an xlsx workbook ({error}). "
            "Save it again as xlsx or CSV."
        ) from error


def _chosen(book: Any, file: str, name: str | None) -> list[Any]:
    if not book.worksheets:
        raise ValueError("it has no sheet of cells")
    if name is None:
        return [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
    key = str(name).strip().casefold()
    if named := [sheet for sheet in book.worksheets if sheet.title.strip().casefold() == key]:
        return named
    raise FormatError(
        f"{file}: there is no sheet {name!r}. Give sheet= one of {listing(book.sheetnames)}."
    )


def _sheets(chosen: list[Any], formulas: Any, file: str, is_stale: bool) -> Iterator[Sheet]:
    count = 0
    for results in chosen:
        sources, rows = formulas[results.title], []
        # Some programs declare too small a range, beyond which openpyxl would drop rows.
        results.reset_dimensions()
        sources.reset_dimensions()
        for number, pair in enumerate(zip(results.rows, sources.rows, strict=True), 1):
            count += max(len(pair[0]), 1)
            require_few(count, file)
            cells = [_cell(result, source, is_stale) for result, source in zip(*pair, strict=True)]
            if cells.count("") < len(cells):
                rows.append(Row(number, cells))
        yield Sheet(file, results.title, rows)


def _cell(result: Any, source: Any, is_stale: bool) -> Cell:
    value = result.value
    # Libraries that write formulas leave the result out, or put 0 and ask for a calculation.
    is_missing = value is None and result.data_type != "str"
    if source.data_type == "f" and (is_missing or (is_stale and value == 0)):
        return UNCALCULATED
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return "" if value is None else str(value).strip()
