"""Remarks that begin with $, told from names that do."""

import re
from collections.abc import Iterator

_DOLLAR = re.compile(r"(?<!\S)\$(\S*)")
# A line has at least these many fields, or else two, before a remark can begin.
_FEWEST_FIELDS = {"OBJSENSE": 1, "PERIODS": 3, "INDEP": 4, "BLOCKS": 3, "SCENARIOS": 3}


class Remarks:
    """Cuts remarks off lines. Once a name has begun with $, only a lone $ begins a remark."""

    def __init__(self, dollar_names: bool) -> None:
        self.dollar_names = dollar_names

    def cut(self, text: str, section: str, is_header: bool) -> str:
        """Return a line of a section without its remark."""
        return text[: next(self._starts(text, section, is_header), None)]

    def _starts(self, text: str, section: str, is_header: bool) -> Iterator[int]:
        for match in _DOLLAR.finditer(text):
            before = len(text[: match.start()].split())
            ends_line = before >= (1 if is_header else _FEWEST_FIELDS.get(section, 2))
            # An explicit time file lists its periods one to a line.
            ends_line |= section == "PERIODS" and before == 1
            if not match[1] or (ends_line and not self.dollar_names):
                yield match.start()
            self.dollar_names = True
