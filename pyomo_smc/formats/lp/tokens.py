"""From the text of an LP file to its words, numbers, signs and section headers."""

import re
from collections.abc import Container, Iterator
from pathlib import Path

from pyomo_smc.errors import FormatError
from pyomo_smc.formats.text import numbered_lines

# Within brackets a name may hold any sign: linopy puts dates there, and Gurobi any index.
_BRACKETS = r"\[[^\s\[\]]*+\]|\((?:[^\s()]++|\((?:[^\s()]++|\([^\s()]*+\))*+\))*+\)"
_LETTER = r"[^\s+\-*^<>=:;\\()\[\]≤≥]"
_NAME = rf"(?![\d.,/]){_LETTER}++(?:{_LETTER}++|{_BRACKETS})*+"
_NUMBER = r"(?:\d++\.?\d*+|\.\d++)(?:[eE][+-]?\d++)?|(?i:inf(?:inity)?|nan)(?![^\s+\-<>=\\])"
_TOKEN = re.compile(rf"\s*+(?:(\d*+{_NAME}|\d++)\s*+:|({_NUMBER})|({_NAME})|(\\.*|[<=>]++|->|\S))")

_SPELLINGS = {
    "minimize": "min minimize minimise minimum",
    "maximize": "max maximize maximise maximum",
    "subject to": "subject_to such_that st s.t. st. s.t subjectto lazy_constraints",
    "bounds": "bounds bound",
    "general": "general generals gen integer integers",
    "binary": "binary binaries bin",
    "semi-continuous": "semi_-_continuous semi semis",
    "special ordered sets": "sos sos1 sos2",
    "user cuts": "user_cuts",
    "general constraints": "general_constraints general_constraint gencons",
    "piecewise-linear terms": "pwl pwlobj",
    "end": "end",
}
_HEADERS = {
    tuple(spelling.split("_")): section
    for section, spellings in _SPELLINGS.items()
    for spelling in spellings.split()
}
_OPENERS = {words[0] for words in _HEADERS}
LISTS = ("general", "binary", "semi-continuous")
RELATIONS = {"<": "L", "<=": "L", "=<": "L", ">": "G", ">=": "G", "=>": "G", "=": "E", "==": "E"}

_Token = tuple[str, str, str, str]
_NONE: _Token = ("", "", "", "")


class Tokens:
    """One pass over a file, which stands at one token.

    Attributes
    ----------
    label, number, name, symbol
        The token, in the one that is its kind. All are empty where a section ends.
    section
        The section that the last header opened, or "" at the end of the file.
    opens_line
        Whether the token is the first of its line.
    """

    def __init__(self, path: Path, columns: Container[str]) -> None:
        self.path, self._columns = path, columns
        self.label, self.number, self.name, self.symbol = _NONE
        self.section, self.line, self.opens_line = "", 0, True
        self._text, self._margin = "", 0
        self._stream = self._tokens()

    def advance(self) -> None:
        """Go to the next token."""
        self.label, self.number, self.name, self.symbol = next(self._stream, _NONE)

    @property
    def token(self) -> str:
        """The token, of whatever kind."""
        return self.label or self.number or self.name or self.symbol

    def error(self, cause: str, line: int | None = None) -> FormatError:
        """Return the error for a cause on a line, by default the current one."""
        return FormatError(f"{self.path}, line {line or self.line}: {cause}")

    def unexpected(self, expected: str) -> FormatError:
        """Return the error for a token that is out of place."""
        if self.symbol in ("[", "^", "*"):
            return self.unsupported("quadratic terms")
        if self.symbol == "->":
            return self.unsupported("indicator constraints")
        if not self.token and not self.section:
            return self.error("the file ends without 'end', so it is probably truncated.")
        found = f"{self.token[:40]!r} in" if self.token else "the header"
        cure = " Use a decimal point and no thousands separator." if self.symbol == "," else ""
        line = self._text.strip()[:100]
        return self.error(f"expected {expected}, but found {found} {line!r}.{cure}")

    def unsupported(self, feature: str) -> FormatError:
        """Return the error for what a linear program cannot hold."""
        return self.error(f"{feature} are not supported. Export the model without them.")

    def _tokens(self) -> Iterator[_Token]:
        for line, text in numbered_lines(self.path):
            self.line, self._text = line, text
            tokens = _TOKEN.findall(text.rstrip().replace("\N{MINUS SIGN}", "-"))
            if tokens and tokens[-1][3].startswith("\\"):
                tokens.pop()
            self.opens_line = True
            if tokens and tokens[0][2].lower() in _OPENERS and (size := self._header(tokens)):
                yield _NONE
                del tokens[:size]
            for token in tokens:
                yield token
                self.opens_line = False
        self.section = ""

    def _header(self, tokens: list[_Token]) -> int:
        """Open the section that a line begins with, if any, and count its header's tokens."""
        words = tuple((name or symbol).lower() for _, _, name, symbol in tokens[:3])
        size = next((n for n in (3, 2, 1) if len(words) >= n and words[:n] in _HEADERS), 0)
        if not size:
            return 0
        indent = len(self._text) - len(self._text.lstrip())
        if not self.section:
            self._margin = indent
        elif size == 1 and self._is_column(tokens, indent):
            return 0
        self.section = _HEADERS[words[:size]]
        # Gurobi follows this header with how lazy the rows are.
        return size + (words[0] == "lazy" and len(tokens) == 3 and bool(tokens[2][1]))

    def _is_column(self, tokens: list[_Token], indent: int) -> bool:
        """Tell a column that is called ``gen``, say, from the header."""
        name, indented = tokens[0][2], indent > self._margin
        if self.section not in LISTS and len(tokens) > 1:
            _, _, word, symbol = tokens[1]
            return symbol in RELATIONS or word.lower() == "free" or (indented and bool(symbol))
        if indented and self.section in ("minimize", "maximize"):
            return _HEADERS[(name.lower(),)] not in ("subject to", "end")
        if name not in self._columns or indented:
            return name in self._columns
        # Were this "end" a column, the real one would follow it, and be refused.
        if self.section in LISTS and name.lower() != "end":
            raise self.error(f"{name!r} is both a column and a header. Rename the column.")
        return False
