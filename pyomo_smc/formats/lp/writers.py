"""Telling which program wrote an LP file, and so what its names may hold.

CPLEX's format lets ``a-b`` be a difference and ``2x`` a product. The programs here put spaces
between all terms and signs instead, and some write whatever names they were given.
"""

import re
from dataclasses import dataclass

from pyomo_smc.formats.lp.words import NAME

# The comment that gives a writer away is among its first three lines. The rest is for notes.
OPENING_LINES = 10

_ANY_NAME = r".+"
_CPLEX_NAME = r"(?![\d.])[^+\-*^<>=:\\\[\]]++"


@dataclass(frozen=True)
class Writer:
    """The habits of a program that writes LP files.

    Attributes
    ----------
    opening, names
        Regular expressions for how its files begin, and for a word that is one name.
    omits_ones
        Whether a coefficient of 1 is left out.
    list_headers
        The headers that can follow a list of columns, if only their spelling tells them from
        its members. Other writers indent the members.
    """

    title: str
    opening: str
    names: str
    omits_ones: bool = True
    list_headers: tuple[str, ...] = ()


UNKNOWN = Writer("", "", NAME)
GUROBI = Writer("Gurobi", r"^\s*\\ LP format . for model browsing", _ANY_NAME)
_WRITERS = (
    GUROBI,
    Writer("SCIP", r"^\s*\\ SCIP STATISTICS", _ANY_NAME, omits_ones=False),
    Writer("HiGHS", r"^\s*\\ File written by HiGHS", _ANY_NAME, omits_ones=False),
    Writer("Pyomo", r"^\s*\\\* Source Pyomo model", _CPLEX_NAME),
    Writer("GLPK", r"^\s*\\\* Problem: ", _CPLEX_NAME),
    # PuLP does not name itself: it has the problem's name, the sense and an unindented label.
    Writer(
        "PuLP",
        r"^\\\* \S* \*\\\s+M(?:in|ax)imize\s*\n\S+:\s",
        r"[^+\-]+",
        list_headers=("Binaries", "SOS", "End"),
    ),
)


def writer_of(opening: str) -> Writer:
    """Return the writer of the file that begins with a text."""
    opening = opening.replace("\N{NO-BREAK SPACE}", " ")
    return next((w for w in _WRITERS if re.search(w.opening, opening, re.MULTILINE)), UNKNOWN)
