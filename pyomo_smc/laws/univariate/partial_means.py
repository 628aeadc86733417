"""The probability and the mean of any range of an entry, for many entries at once."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np
from numpy.polynomial import chebyshev

from pyomo_smc.arrays import Floats, Ints
from pyomo_smc.errors import ModelError
from pyomo_smc.laws.univariate.panels import (
    DEGREE,
    Panels,
    RoughLawError,
    continuous_panels,
    lattice_panels,
)
from pyomo_smc.laws.univariate.reading import Marginal

# A limit this many mean deviations away stands for none, and a solver could not follow it there.
_UNREACHED = 1e12
_HALVINGS = 44


class PartialMeans:
    """Some entries' own laws, numbered in the order given.

    Attributes
    ----------
    mean, spread
        Each entry's mean, and its mean deviation from that.
    low, high
        The ends of its support. For an endless tail, the furthest that a draw can be.
    """

    def __init__(self, marginals: Sequence[Marginal], names: Sequence[str]) -> None:
        self._names, numbers = names, dict[Hashable, int]()
        tables: list[tuple[Panels, float]] = []
        rows = []
        for marginal, name in zip(marginals, names, strict=True):
            standard, loc, scale = _standardised(marginal)
            key = (
                standard.family,
                standard.parameters,
                standard.low,
                standard.high,
                id(standard.table),
            )
            if key not in numbers:
                numbers[key] = len(tables)
                try:
                    tables.append(_tabulated(standard))
                except RoughLawError as error:
                    raise _refusal(name, f"its law, {marginal.label}, {error}") from None
            rows.append((numbers[key], loc, scale, marginal.low, marginal.high))
        table, self._loc, self._scale, low, high = np.array(rows).T
        self._table: Ints = table.astype(np.int64)
        self._join([panels for panels, _ in tables])
        self._listed_to = np.array([limit for _, limit in tables])[self._table]

        first, last = self._starts[self._table], self._starts[self._table + 1] - 1
        self.mean = self._loc + self._scale * self._centre[self._table]
        self.spread = self._scale * self._deviation[self._table]
        self.low, self.high = (
            np.where(np.abs(end - self.mean) <= _UNREACHED * self.spread, end, reached)
            for end, reached in (
                (low, self._loc + self._scale * self._low[first]),
                (high, self._loc + self._scale * self._high[last]),
            )
        )

    def between(self, entries: Ints, starts: Floats, ends: Floats) -> tuple[Floats, Floats]:
        """Return the probability of ``start < entry <= end``, and the entry's mean in that case."""
        count, both = len(entries), np.tile(entries, 2)
        sums = self._either_side(both, np.append(starts, ends))
        (below_start, above_start), (below_end, above_end) = sums[..., :count], sums[..., count:]
        # Counting from the nearer end keeps the digits of a rare range.
        mass, moment = np.where(
            below_end[0] <= above_start[0], below_end - below_start, above_start - above_end
        )
        shift = np.divide(moment, mass, out=np.zeros(count), where=mass > 0)
        means = np.clip(self.mean[entries] + self._scale[entries] * shift, starts, ends)
        return np.maximum(mass, 0.0), np.clip(means, self.low[entries], self.high[entries])

    def _join(self, tables: list[Panels]) -> None:
        """Lay the tables end to end, with the mass and moment on either side of each panel."""
        self._starts = np.cumsum([0, *(len(table.mass) for table in tables)])
        self._low = np.concatenate([table.low for table in tables])
        self._high = np.concatenate([table.high for table in tables])
        self._curves = np.vstack([table.curves for table in tables])
        self._first_curve = np.cumsum([0, *(len(table.curves) for table in tables)])
        self._centre = np.array([table.mass @ table.mean for table in tables])
        own = [
            np.array([table.mass, table.mass * (table.mean - centre)])
            for table, centre in zip(tables, self._centre, strict=True)
        ]
        self._deviation = np.array([np.abs(moments).sum() for _, moments in own])
        self._own = np.hstack(own)
        self._before = np.hstack([_earlier(sums) for sums in own])
        self._after = np.hstack([_earlier(sums[:, ::-1])[:, ::-1] for sums in own])

    def _either_side(self, entries: Ints, points: Floats) -> Floats:
        """Return the mass and the moment about the mean: up to each point, and then beyond it."""
        table, points = self._table[entries], (points - self._loc[entries]) / self._scale[entries]
        for entry in entries[(points > self._listed_to[entries]) & (points < np.inf)][:1]:
            why = f"the cost bends beyond {self._listed_to[entry]:,.0f}, too far out in its tail"
            raise _refusal(self._names[entry], why)
        panel, last = self._starts[table], self._starts[table + 1] - 1
        while np.any(searching := panel < last):
            middle = (panel + last) // 2
            later = searching & (self._high[middle] <= points)
            panel, last = np.where(later, middle + 1, panel), np.where(later, last, middle)
        own = self._own[:, panel]
        taken = own * (self._high[panel] <= points)
        within = (self._low[panel] < points) & (points < self._high[panel])
        curves = self._curves[(self._first_curve[table] + panel - self._starts[table])[within]]
        share, total = _up_to(curves, points[within])
        taken[:, within] = own[0, within] * [share, total - share * self._centre[table[within]]]
        return np.array([self._before[:, panel] + taken, self._after[:, panel] + (own - taken)])


def _earlier(terms: Floats) -> Floats:
    return np.pad(np.cumsum(terms[:, :-1], axis=1), ((0, 0), (1, 0)))


def _up_to(curves: Floats, points: Floats) -> tuple[Floats, Floats]:
    """Return the share of each panel that lies below a point, and its integral over that share."""
    place, orders = np.zeros(len(points)), np.arange(DEGREE + 1)
    for step in 0.5 ** np.arange(1, _HALVINGS * bool(len(points))):
        values = (curves * np.cos(np.arccos(place)[:, None] * orders)).sum(axis=1)
        place += np.where(values < points, step, -step)
    integrals = chebyshev.chebint(curves.T, lbnd=-1, scl=0.5)
    return (place + 1) / 2, np.asarray(chebyshev.chebval(place, integrals, tensor=False))


def _standardised(marginal: Marginal) -> tuple[Marginal, float, float]:
    """Take out a location and a scale, so that laws that differ only in those share a table."""
    family = marginal.family
    if marginal.table is not None or not family or family.parameter_names[-1] != "scale":
        return marginal, 0.0, 1.0
    *shapes, loc, scale = marginal.parameters
    mean, low, high = ((end - loc) / scale for end in (marginal.mean, marginal.low, marginal.high))
    return replace(marginal, mean=mean, low=low, high=high, parameters=(*shapes, 0, 1)), loc, scale


def _tabulated(marginal: Marginal) -> tuple[Panels, float]:
    if (table := marginal.table) is not None:
        return Panels.of_outcomes(table.values[0], table.probabilities), np.inf
    assert marginal.family is not None
    if marginal.family.discrete:
        return lattice_panels(marginal)
    return continuous_panels(marginal), np.inf


def _refusal(name: str, why: str) -> ModelError:
    return ModelError(
        f"exact=True cannot integrate over Param '{name}': {why}. Narrow the law with "
        "clip=(low, high), or leave exact out, and the model is solved by sampling."
    )
