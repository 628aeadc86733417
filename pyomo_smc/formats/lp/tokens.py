"""From the text of an LP file to its words, numbers, signs and section headers."""

import re
from collections.abc import Container, Iterable, Iterator
from itertools import chain, islice
from pathlib import Path

from pyomo_smc.errors import FormatError
from pyomo_smc.formats.comments import MOST_COMMENTS
from pyomo_smc.formats.lp.doubts import Doubts
from pyomo_smc.formats.lp.words import NUMBER, RELATIONS, SIGNS, Token, pieces
from pyomo_smc.formats.lp.writers import OPENING_LINES, UNKNOWN, writer_of
from pyomo_smc.formats.text import numbered_lines

# Some programs write the whole objective on one line, and a line is in memory a few times over.
_MAX_LINE = 2**27
# Beyond this many characters, a list of a line's words would take memory worth saving.
_LONG_LINE = 100_000
# Most files repeat a few numbers, and one whose numbers all differ must not fill the memory.
_MOST_KNOWN = 10_000
_WORDS = re.compile(r"\S+")
_SPACED_COLON = re.compile(r"(?<=\S)\s++:")
_AFTER_LIMIT = re.compile(r"(?:[<=>]\s*+[+-]?[\d.]\S*+|\sfree)\s++$")
_MARKS = re.compile(r"[<=>\\]")
# Enough for any comment that states a number.
_COMMENT_LENGTH = 200

_SPELLINGS = {
    "minimize": "min minimize minimise minimum",
    "maximize": "max maximize maximise maximum",
    "subject to": "subject_to such_that st s.t. st. s.t subjectto lazy_constraints",
    "bounds": "bounds bound",
    "general": "general generals gen integer integers",
    "binary": "binary binaries bin",
    "semi-continuous": "semi_-_continuous semi-continuous semi semis",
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

_NONE: Token = ("", "", "", "")
_SYMBOLS: dict[str, Token] = {
    symbol: ("", "", "", symbol) for symbol in (*SIGNS, *RELATIONS, "[", "]", "*", "^", "->")
}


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
    writer, doubts
        The program that wrote the file, and the places that have two readings.
    comments
        The first comments, by the numbers of their lines.
    """

    def __init__(self, path: Path, columns: Container[str]) -> None:
        self.path, self._columns = path, columns
        self.label, self.number, self.name, self.symbol = _NONE
        self.section, self.line, self.opens_line = "", 0, True
        self._text, self._margin = "", 0
        self._known: dict[str, tuple[Token, ...]] = {}
        self.comments: dict[int, str] = {}
        lines = numbered_lines(path, _MAX_LINE)
        opening = list(islice(lines, OPENING_LINES))
        self.writer = writer_of("".join(text[:_LONG_LINE] for _, text in opening))
        self.doubts = Doubts(path, self.writer, columns)
        # A number with a comma is no name, so that its error can speak of the decimal point.
        names = self.writer.names
        self._whole = re.compile(
            rf"([+-]?)({NUMBER})|({names}|\d++):|(?![+-]?[\d.]++,\d++$)({names})"
        )
        self._stream = self._tokens(chain(opening, lines))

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
        if not cure and self.writer is not UNKNOWN:
            cure = (
                " If a name has spaces, or looks like a number or a sign, rename it and have "
                f"{self.writer.title} write the file again."
            )
        line = self._text.strip()[:100]
        return self.error(f"expected {expected}, but found {found} {line!r}.{cure}")

    def unsupported(self, feature: str) -> FormatError:
        """Return the error for what a linear program cannot hold."""
        return self.error(f"{feature} are not supported. Export the model without them.")

    def _tokens(self, lines: Iterable[tuple[int, str]]) -> Iterator[Token]:
        for self.line, self._text in lines:
            if self._text.isspace():
                continue
            tokens = self._line_tokens(self._text)
            if (first := next(tokens, None)) is None:
                continue
            self.opens_line = True
            if first[2] and first[2].lower() in _OPENERS:
                start = [first, *islice(tokens, 3)]
                if size := self._header(start):
                    yield _NONE
                tokens = chain(start[size:], tokens)
                if (first := next(tokens, None)) is None:
                    continue
            yield first
            self.opens_line = False
            yield from tokens
        self.section = ""

    def _line_tokens(self, text: str) -> Iterator[Token]:
        """Yield a line's tokens. A word is taken whole if its writer could mean it so."""
        text = text.replace("\N{MINUS SIGN}", "-")
        if ":" in text and (self.writer is UNKNOWN or " : " in text):
            text = _SPACED_COLON.sub(":", text)
        words = text.split() if len(text) < _LONG_LINE else (m[0] for m in _WORDS.finditer(text))
        for word in words:
            if word in self._columns:
                yield "", "", word, ""
            elif known := self._known.get(word):
                yield from known
            elif word in _SYMBOLS:
                yield from self._remembered(word, _SYMBOLS[word])
            elif (whole := self._whole.fullmatch(word)) and whole[2]:
                sign = [_SYMBOLS[whole[1]]] if whole[1] else []
                yield from self._remembered(word, *sign, ("", whole[2], "", ""))
            elif whole and not (_MARKS.search(word) and self._is_typed(word)):
                yield whole[3] or "", "", whole[4] or "", ""
            else:
                self.doubts.split_word(word, self.line)
                for token in pieces(word):
                    if token[3] == "\\":
                        if len(self.comments) < MOST_COMMENTS:
                            self.comments[self.line] = _comment(text)
                        return
                    yield token

    def _remembered(self, word: str, *tokens: Token) -> tuple[Token, ...]:
        """Return the tokens of a symbol or a number, and keep them for its next use."""
        self.doubts.spaces_signs |= word == "-" or word[0] == "+"
        if len(self._known) < _MOST_KNOWN:
            self._known[word] = tokens
        return tokens

    def _is_typed(self, word: str) -> bool:
        """Tell a comment, or a relation such as ``x<=5`` that was added by hand, from a name."""
        if self.writer is UNKNOWN:
            return False
        if word[0] == "\\":
            # A comment begins a line, follows a limit, or has a space after its backslash.
            before = self._text.partition(word)[0][-_COMMENT_LENGTH:]
            is_apart = word in ("\\", "\\*") or _AFTER_LIMIT.search(before) is not None
            return is_apart or not (before or word.endswith(":"))
        names = {name for _, _, name, _ in pieces(word) if name}
        return "\\" not in word and bool(names) and all(name in self._columns for name in names)

    def _header(self, tokens: list[Token]) -> int:
        """Open the section that a line begins with, if any, and count its header's tokens."""
        words = tuple((name or symbol).lower() for _, _, name, symbol in tokens[:3])
        size = next((n for n in (3, 2, 1) if len(words) >= n and words[:n] in _HEADERS), 0)
        if not size:
            return 0
        indent = len(self._text) - len(self._text.lstrip())
        if not self.section:
            self._margin = indent
        elif self._is_indented_name(indent) or (size == 1 and self._is_column(tokens, indent)):
            return 0
        self.section = _HEADERS[words[:size]]
        # Gurobi follows this header with how lazy the rows are.
        return size + (words[0] == "lazy" and len(tokens) == 3 and bool(tokens[2][1]))

    def _is_indented_name(self, indent: int) -> bool:
        """Tell whether a line goes on with a sum or a list, as no known writer indents a header."""
        listing = self.section in (*LISTS, "minimize", "maximize")
        return listing and indent > self._margin and self.writer is not UNKNOWN

    def _is_column(self, tokens: list[Token], indent: int) -> bool:
        """Tell a column that is called ``gen``, say, from the header."""
        name, indented = tokens[0][2], indent > self._margin
        if self.section not in LISTS and len(tokens) > 1:
            _, _, word, symbol = tokens[1]
            return symbol in RELATIONS or word.lower() == "free" or (indented and bool(symbol))
        if indented and self.section in ("minimize", "maximize"):
            return _HEADERS[(name.lower(),)] not in ("subject to", "end")
        if name not in self._columns or indented:
            return name in self._columns
        if self.writer is not UNKNOWN:
            headers = self.writer.list_headers
            return self.section in LISTS and bool(headers) and name not in headers
        # Were this "end" a column, the real one would follow it, and be refused.
        if self.section in LISTS and name.lower() != "end":
            raise self.error(f"{name!r} is both a column and a header. Rename the column.")
        return False


def _comment(text: str) -> str:
    """Return the start of a line's comment, without the marks around it."""
    start = text.index("\\")
    return text[start : start + _COMMENT_LENGTH].strip("\\* \t\n")
