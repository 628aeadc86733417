"""Text tables: their encoding, their separator and their rows."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

from pyomo_smc.errors import FormatError
from pyomo_smc.laws.scenario_files.header import HEADER_ROWS, Wanted, find_header
from pyomo_smc.laws.scenario_files.sheet import Cell, Row, Sheet, require_few

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = [
    *(f"cp{page}" for page in (1252, 1250, 1251, *range(1253, 1259), 874, 932, 936, 949, 950)),
    *("cp850", "mac_roman"),
]
_SAMPLE_BYTES = 65_536
# The first wins for a single column, whose commas are then part of its numbers.
_SEPARATORS = ";,\t|"
_DECLARED = re.compile(r'"?sep=([^"\r\n])"?[,;\t]*(?=[\r\n])', re.IGNORECASE)
_PADDING = " \t\r\n\u00a0\u202f\u3000\u200b\ufeff"


def read_delimited(content: bytes, file: str, wanted: Wanted) -> Sheet:
    """Split a text file with the encoding and separator under which it names its columns."""
    text = _decoded(content, file, wanted).lstrip("\ufeff").rstrip("\x1a")
    separators = _SEPARATORS
    if declared := _DECLARED.match(text):
        separators, text = declared[1], text[declared.end() :]
    require_few(max(text.count("\n"), text.count("\r")), file)
    lines = io.StringIO(text, newline="").readlines()
    fits = {separator: _fit(lines, separator, file, wanted) for separator in separators}
    separator = max(fits, key=fits.__getitem__)
    require_few(text.count(separator) + len(lines), file)
    is_single = fits[separator][1] == 1
    return Sheet(file, None, list(_rows(lines, separator, file)), separator == "," or is_single)


def _decoded(content: bytes, file: str, wanted: Wanted) -> str:
    sample = content[:_SAMPLE_BYTES]
    encoding = next((name for mark, name in _MARKS.items() if sample.startswith(mark)), None)
    if encoding is None and sample.count(0) > len(sample) // 4:
        encoding = "utf-16-be" if sample[::2].count(0) > sample[1::2].count(0) else "utf-16-le"
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding is not None:
            raise FormatError(
                f"{file}: the file is damaged {encoding} text, or no text at all ({error.reason} "
                f"at byte {error.start}). Save it again as CSV or xlsx."
            ) from error
        # Digits are alike in all code pages, so only the columns' names can tell them apart.
        page = max(_CODE_PAGES, key=lambda page: wanted.spelled_in(sample.decode(page, "replace")))
        text = content.removeprefix(codecs.BOM_UTF8).decode(page, "replace")
    if "\0" in text:
        raise FormatError(f"{file}: the file is not text. Save it as CSV or xlsx.")
    return text


def _fit(lines: list[str], separator: str, file: str, wanted: Wanted) -> tuple[int, int]:
    """Return how many entries the header names under a separator, and how wide it is."""
    rows: list[Row] = []
    with suppress(FormatError):
        rows.extend(islice(_rows(lines, separator, file), HEADER_ROWS))
    header = find_header(rows, wanted)
    if header.count > 0:
        return header.count, len(header.row.cells)
    return 0, min((len(row.cells) for row in rows[-2:]), default=0)


def _rows(lines: list[str], separator: str, file: str) -> Iterator[Row]:
    reader, start = csv.reader(lines, delimiter=separator, skipinitialspace=True), 0
    try:
        for record in reader:
            if reader.line_num > start + 1:
                # A stray quote would swallow the rows that follow it.
                spanned = lines[start : reader.line_num]
                next(csv.reader(spanned, delimiter=separator, skipinitialspace=True, strict=True))
            cells: list[Cell] = [cell.strip(_PADDING) for cell in record]
            if any(cells):
                yield Row(start + 1, cells)
            start = reader.line_num
    except csv.Error as error:
        raise FormatError(
            f"{file}, row {start + 1}: the row cannot be split into cells ({error}). "
            "Look for a double quote that is not closed."
        ) from error
