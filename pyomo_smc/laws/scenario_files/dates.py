"""Dates and times in column names, brought to one spelling."""

import re
from contextlib import suppress
from datetime import datetime

_DATE = re.compile(r"(?<!\w)(?:\d{1,4}([-./ ])\w{1,9}\1\d{1,4}|[a-z]{3,9} \d\d?,\d{4})(?!\d)")
_FORMS = (
    *("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d-%m-%Y"),
    *("%m-%d-%Y", "%d-%b-%Y", "%d %b %Y", "%d %B %Y", "%b %d,%Y", "%B %d,%Y"),
)
_TIME = re.compile(r"(?:(?<=\d)t|(?<![\w:]))(\d\d?):(\d\d)(?::00(?:\.0+)?)?(?![\d:.])")
_MIDNIGHT = re.compile(r"(?<=\d{4}-\d\d-\d\d) 00:00(?![\d:+-])")


def with_iso_dates(text: str) -> str:
    """Respell the dates in lower-case text, except one like 1/2/2025 that has two readings."""
    return _MIDNIGHT.sub("", _TIME.sub(_time, _DATE.sub(_date, text)))


def _date(match: re.Match[str]) -> str:
    readings = set()
    for form in _FORMS:
        with suppress(ValueError):
            readings.add(datetime.strptime(match[0], form).date().isoformat())
    return readings.pop() if len(readings) == 1 else match[0]


def _time(match: re.Match[str]) -> str:
    return f"{' ' if match[0].startswith('t') else ''}{match[1]:0>2}:{match[2]}"
