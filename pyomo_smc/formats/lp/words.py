"""The tokens in one word of an LP file, by the rules of CPLEX's format."""

import re
from collections.abc import Iterator

Token = tuple[str, str, str, str]
"""A label, a number, a name and a symbol, of which one is not empty."""

RELATIONS = {"<": "L", "<=": "L", "=<": "L", ">": "G", ">=": "G", "=>": "G", "=": "E", "==": "E"}
SIGNS = {"+": 1.0, "-": -1.0}
NUMBER = r"(?:\d++\.?\d*+|\.\d++)(?:[eE][+-]?\d++)?|(?i:inf(?:inity)?|nan)(?![^\s+\-<>=\\])"

# Within brackets a name may hold any sign: linopy puts dates there, and Gurobi any index.
_BRACKETS = r"\[[^\s\[\]]*+\]|\((?:[^\s()]++|\((?:[^\s()]++|\([^\s()]*+\))*+\))*+\)"
_LETTER = r"[^\s+\-*^<>=:;\\()\[\]≤≥]"
# In 1,5 and 1/2 no name begins, and a semicolon at the end is lp_solve's end of a row.
_START = r"(?![\d.]|[,/](?!\D)|(?<=\d)[,/])"
_LONE = rf"[()]|;++(?={_LETTER}|[()])"
NAME = rf"{_START}(?:{_LETTER}|{_LONE})(?:{_LETTER}++|{_BRACKETS}|{_LONE})*+"
_TOKEN = re.compile(rf"(\d*+{NAME}|\d++):|({NUMBER})|({NAME})|(\\|[<=>]++|->|\S)")


def pieces(word: str) -> Iterator[Token]:
    """Yield the tokens of a text without spaces, such as ``2x+y>=1``."""
    for match in _TOKEN.finditer(word):
        label, number, name, symbol = match.groups("")
        yield label, number, name, symbol
