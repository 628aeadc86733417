"""Rows that sum up other rows, and so are no scenarios."""

import re
from collections.abc import Callable, Iterator
from functools import partial
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.laws.scenario_files.sheet import Row, shown
from pyomo_smc.laws.scenario_files.values import Body


class _Statistic(NamedTuple):
    name: str
    words: re.Pattern[str]
    formulas: tuple[Callable[..., Any], ...]


def _words(pattern: str) -> re.Pattern[str]:
    return re.compile(rf"(?<!\w)(?:{pattern})(?!\w)", re.IGNORECASE)


_TOTAL = _words(
    "(?:grand |sub ?-?)?total(?:s|e|es)?|sum|summe|gesamt(?:summe|ergebnis)?|somme|suma"
    "|totaal|итого|合计|合計"
)
# Unlike "average" or "max", these are never the name of a scenario.
_SPREAD = _words(
    r"(?:st|std|standard)[. _]*(?:dev(?:iation)?|err(?:or)?)(?:\.?[sp])?|variance|varianz|count"
    "|anzahl|standardabweichung|stabw|[ée]cart[- ]type|desviación estándar|skewness|kurtosis"
)
_MEAN = _words(
    "averages?|avg|mean|mittel(?:wert)?|durchschnitt|ø|moyenne|media|média|promedio|gemiddelde"
    "|среднее|平均值?"
)
_STATISTICS = (
    _Statistic("total", _words("all|overall|ytd"), (np.sum,)),
    _Statistic("mean", _MEAN, (np.mean,)),
    _Statistic("median", _words("median[ae]?|médiane"), (np.median,)),
    _Statistic("minimum", _words("min(?:imum)?|lowest|smallest"), (np.min,)),
    _Statistic("maximum", _words("max(?:imum)?|highest|largest|peak"), (np.max,)),
    _Statistic("range", _words("range"), (np.ptp,)),
    _Statistic("variance", _words("var|variance"), (np.var, partial(np.var, ddof=1))),
    _Statistic(
        "standard deviation",
        _words(r"s\.?d|std|stdev|dev|deviation|sigma|\u03c3"),
        (np.std, partial(np.std, ddof=1)),
    ),
)
_ANY_STATISTIC = re.compile("|".join(s.words.pattern for s in _STATISTICS), re.IGNORECASE)
# With fewer rows, a match is likely to be chance, as in 10, 20, 30.
_FEWEST_SUMMED = 3
_USUAL_SHARE = 2 / 3
_ROUNDING = 1e-4
_LABELLED_ROUNDING = 1e-2
_DECORATION = ":.*= "
_NO_SCENARIO = "which is no scenario. Delete the row"


def refuse_named_totals(body: Body) -> None:
    """Refuse a row that calls itself a total, unless every row does."""
    skipped = _unlabelling_columns(body)
    for row in body.rows:
        for column, cell in enumerate(row.cells):
            if column not in skipped and _TOTAL.fullmatch(str(cell).strip(_DECORATION)):
                problem = f"{shown(cell)} marks a totals row, {_NO_SCENARIO}."
                raise body.sheet.error(problem, row, body.header.title(column))


def refuse_totals(body: Body, values: Floats) -> None:
    """Refuse a row whose numbers show it to be the sum of all those above or below it."""
    skipped, last = _unlabelling_columns(body), len(values) - 1
    sums, totals = np.cumsum(values, axis=0) - values, values.sum(axis=0)
    for position, row in enumerate(body.rows):
        if any(_TOTAL.search(label) for label in _labels(row, skipped)):
            others = np.array([sums[position], totals - sums[position] - values[position]])
            if _is_close(others, values[position], _LABELLED_ROUNDING):
                raise body.error(f"the row is a total, {_NO_SCENARIO}.", (position, 0))
    if last < 2:
        return
    before, final = (_labels(row, skipped) for row in body.rows[-2:])
    if (last >= _FEWEST_SUMMED or (before and not final)) and _is_close(sums[last], values[last]):
        raise body.error(
            "the row is the total of those above it. Delete it, or move it up if it really is a "
            "scenario.",
            (last, 0),
        )


def refuse_statistics(body: Body, values: Floats) -> None:
    """Refuse a row, wherever it is, whose label and numbers show it to describe other rows."""
    skipped = _unlabelling_columns(body)
    labels = [_labels(row, skipped) for row in body.rows]
    claims = _claims(labels)
    plain = [own for own, claim in zip(labels, claims, strict=True) if not claim]
    is_numbered = len(plain) > 1 and all(own and own[0][0].isdigit() for own in plain)
    for position, own in enumerate(labels):
        # Among weeks or dates, a row called "average" is no scenario whatever its numbers.
        marks = (_SPREAD, _ANY_STATISTIC) if is_numbered else (_SPREAD,)
        if own and any(mark.fullmatch(own[0].strip(_DECORATION)) for mark in marks):
            problem = f"{shown(own[0])} marks a summary such as a mean, {_NO_SCENARIO}."
            raise body.error(problem, (position, 0))
    runs = [list(run) for _, run in groupby(range(len(claims)), lambda at: bool(claims[at]))]
    for statistic in _STATISTICS:
        matches = [
            next((at for at in doubted if _matches(statistic, values, at, groups, labels)), None)
            for run, groups in _neighbourhoods(runs, claims)
            if (doubted := [at for at in run if statistic in claims[at]])
        ]
        found = [position for position in matches if position is not None]
        # In a long table with many such labels, a few rows match by chance.
        if found and 2 * len(found) >= len(matches):
            raise body.error(
                f"the row is the {statistic.name} of other rows. Delete it, or label it like "
                "them if it really is a scenario.",
                (found[0], 0),
            )


def _matches(
    statistic: _Statistic, values: Floats, at: int, groups: list[list[int]], labels: list[list[str]]
) -> bool:
    """Tell whether a row is a statistic of some group or, at either end, of all the others."""
    parts = [values[group] for group in groups]
    if at in (0, len(values) - 1):
        parts.append(np.delete(values, at, axis=0))
    results = [
        formula(part, axis=0)
        for part in parts
        if len(part) >= _FEWEST_SUMMED
        for formula in statistic.formulas
    ]
    is_near = _is_rounded if labels[at] else _is_close
    return bool(results) and is_near(np.array(results), values[at])


def _claims(labels: list[list[str]]) -> list[tuple[_Statistic, ...]]:
    """Return what each row may be: what its label says, or a total or mean if it stands out."""
    kinds = [own[0][0].isdigit() if own else None for own in labels]
    usual = _USUAL_SHARE * len(labels)
    odd: set[bool | None] = {None} if len(labels) - kinds.count(None) >= usual else set()
    odd |= {False} if kinds.count(True) >= usual else set()
    claims = []
    for own, kind in zip(labels, kinds, strict=True):
        text = " ".join(own)
        claim: tuple[_Statistic, ...] = _STATISTICS[:2] if kind in odd else ()
        if _ANY_STATISTIC.search(text):
            claim += tuple(s for s in _STATISTICS if s.words.search(text))
        claims.append(claim + _STATISTICS[:1] if _TOTAL.search(text) else claim)
    return claims


def _neighbourhoods(
    runs: list[list[int]], claims: list[tuple[_Statistic, ...]]
) -> Iterator[tuple[list[int], list[list[int]]]]:
    """Pair each run of doubtful rows with the plain runs beside it, and at an end with them all."""
    for at, run in enumerate(runs):
        if claims[run[0]]:
            groups = [runs[side] for side in (at - 1, at + 1) if 0 <= side < len(runs)]
            if len(groups) == 1:
                groups.append([row for row, claim in enumerate(claims) if not claim])
            yield run, groups


def _unlabelling_columns(body: Body) -> set[int]:
    """Return the used columns, and those that say the same in every row."""
    cells = enumerate(body.rows[0].cells if len(body.rows) > 1 else ())
    shared = (column for column, cell in cells if all(row.at(column) == cell for row in body.rows))
    return {*body.columns, *shared}


def _labels(row: Row, skipped: set[int]) -> list[str]:
    return [str(cell) for at, cell in enumerate(row.cells) if at not in skipped and cell != ""]


def _is_close(candidates: Floats, row: Floats, tolerance: float = _ROUNDING) -> bool:
    return bool(row.any() and np.isclose(candidates, row, tolerance, 0).all(axis=-1).any())


def _is_rounded(candidates: Floats, row: Floats) -> bool:
    return _is_close(candidates, row, _LABELLED_ROUNDING) or any(
        _is_close(candidates.round(digits), row) for digits in range(3)
    )
