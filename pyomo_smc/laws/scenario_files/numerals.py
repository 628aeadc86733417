"""Numbers as people write them, with either decimal mark."""

import math
import re
from typing import NamedTuple

from pyomo_smc.laws.scenario_files.sheet import Cell

_LONGEST_NUMBER = 400
_PLAIN = re.compile(r"-?(?:[0-9]+|[0-9]+\.(?:[0-9]{1,2}|[0-9]{4,}))")
_INFINITY = re.compile(r"[-+]?inf(?:inity)?", re.IGNORECASE | re.ASCII)
_UNIT = re.compile(r"\s*([%$€£¥₹])\s*")
_FULL_WIDTH = {code + 0xFEE0: code for code in range(ord("!"), ord("~"))}
_SPELLINGS = str.maketrans("\u2212\u2013\u00a0\u202f\u2009\u2019", "--   '") | _FULL_WIDTH


def _grammar(decimal: str, other: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<gap>[{other} '])\d{{3}}(?:(?P=gap)\d{{3}})*"
    lakhs = rf"[1-9]\d?(?:[{other}]\d\d)+[{other}]\d{{3}}"
    digits = rf"(?:{grouped}|{lakhs}|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+"
    return re.compile(rf"[-+]?(?:{digits})(?:[eE][-+]?\d+)?")


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}
_TO_PYTHON = {".": str.maketrans("", "", ", '"), ",": str.maketrans(",", ".", ". '")}


class Numeral(NamedTuple):
    """A cell's value under each decimal mark, NaN if it has none, and its % or currency sign."""

    with_point: float
    with_comma: float
    unit: str = ""


def read_numeral(cell: Cell) -> Numeral:
    """Read a cell in both ways. A percentage becomes a fraction."""
    if not isinstance(cell, str):
        return Numeral(cell, cell)
    if len(cell) > _LONGEST_NUMBER:
        return Numeral(math.nan, math.nan)
    if _PLAIN.fullmatch(cell):
        return Numeral(float(cell), math.nan if "." in cell else float(cell))
    text, unit = cell.translate(_SPELLINGS).removeprefix("'"), ""
    if _INFINITY.fullmatch(text):
        return Numeral(float(text), float(text))
    if sign := _UNIT.search(text):
        before, after = text[: sign.start()], text[sign.end() :]
        if before in ("", "-", "+", "(") or after in ("", ")"):
            text, unit = before + after, sign[1]
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    elif text.endswith("-"):
        text = "-" + text[:-1]
    point, comma = (
        float(text.translate(_TO_PYTHON[mark])) if _GRAMMARS[mark].fullmatch(text) else math.nan
        for mark in ".,"
    )
    scale = 100 if unit == "%" else 1
    return Numeral(point / scale, comma / scale, unit)


def is_infinity(cell: Cell) -> bool:
    """Tell whether a cell spells out an infinity, as a number that overflows does not."""
    return bool(_INFINITY.fullmatch(str(cell).translate(_SPELLINGS).removeprefix("'")))


def is_number(cell: Cell) -> bool:
    """Tell whether a cell is a number under either decimal mark."""
    return any(map(math.isfinite, read_numeral(cell)[:2]))
