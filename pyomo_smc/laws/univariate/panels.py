"""One law's quantile function as polynomials on panels, which can be integrated in closed form."""

from collections.abc import Callable
from dataclasses import dataclass, fields

import numpy as np
from numpy.polynomial import chebyshev

from pyomo_smc.arrays import Floats
from pyomo_smc.laws.univariate.families import FAILURES
from pyomo_smc.laws.univariate.reading import Marginal
from pyomo_smc.laws.univariate.sources import merge

DEGREE = 12
_NODES = (1 + chebyshev.chebpts2(DEGREE + 1)) / 2
# A tail's depth is the number of times that its probability has been halved. Beyond the first
# of these, too few numbers lie between a probability and 1 to fit a polynomial.
_DEPTHS, _DEEPEST = (44, 38, 30), 53
_NARROWEST, _MOST_PANELS, _MOST_OUTCOMES = 2.0**-45, 1 << 15, 1 << 21
# As shares of the mean deviation: the error of one panel, that aimed at in all, and that allowed.
_PANEL_ERROR, _TOTAL_ERROR, _WORST_ERROR = 1e-14, 1e-12, 1e-8

Quantile = Callable[[Floats], Floats]


class RoughLawError(ArithmeticError):
    """A law cannot be integrated accurately. The message goes on from "its law"."""


@dataclass(frozen=True)
class Panels:
    """Consecutive ranges of a law, each with its ends, its probability and its conditional mean.

    ``curves`` has a row for each, with the Chebyshev coefficients of its quantile function. A law
    of single outcomes has no rows.
    """

    low: Floats
    high: Floats
    mass: Floats
    mean: Floats
    curves: Floats

    @staticmethod
    def of_outcomes(values: Floats, chances: Floats) -> "Panels":
        """Return a panel for each of some rising outcomes."""
        return Panels(values, values, chances, values, np.zeros((0, DEGREE + 1)))


def continuous_panels(marginal: Marginal) -> Panels:
    """Fit the function that makes a law's draws, from the median out to each end."""
    quantile = _quantile_of(marginal)
    for depth in _DEPTHS:
        try:
            with np.errstate(all="ignore"):
                return _to_depth(marginal, quantile, depth)
        except FAILURES as error:
            failure = error
    raise failure if isinstance(failure, RoughLawError) else _imprecise()


def lattice_panels(marginal: Marginal) -> tuple[Panels, float]:
    """List a law on whole numbers, and say up to where. The rest is one outcome at its mean."""
    family, own = marginal.family, np.array([marginal.parameters])
    assert family is not None
    shift = 0.0
    if family.parameter_names[-1] == "loc":
        shift, own[0, -1] = own[0, -1], 0.0

    def at(function: str, points: Floats) -> Floats:
        return family.evaluate(function, points[None, :], own)[0]

    with np.errstate(all="ignore"):
        ends = _far_ends(marginal) - shift
        first, last = np.floor(ends[0]), np.ceil(ends[1])
        points = np.arange(first, min(last, first + _MOST_OUTCOMES) + 1)
        values, chances = np.clip(points + shift, marginal.low, marginal.high), at("pmf", points)
        chances[0] = at("cdf", points[:1])[0]
        if points[-1] == last:
            chances[-1] = at("sf", points[-2:-1])[0]
            if not abs(chances.sum() - 1) <= 100 * _WORST_ERROR:
                raise _imprecise()
            return Panels.of_outcomes(values, chances / chances.sum()), np.inf
        unclipped = family.summary(own)[2:, 0] + shift
    rest = max(1 - float(chances.sum()), 2.0**-_DEEPEST)
    if rest > 1e-3 or not np.array_equal(unclipped, [marginal.low, marginal.high]):
        raise RoughLawError(f"spreads over more than {_MOST_OUTCOMES:,} outcomes")
    beyond = max((marginal.mean - values @ chances) / rest, values[-1] + 1)
    return Panels.of_outcomes(np.append(values, beyond), np.append(chances, rest)), values[-1]


def _quantile_of(marginal: Marginal) -> Quantile:
    family, own = marginal.family, np.array([marginal.parameters])
    assert family is not None

    def quantile(shares: Floats) -> Floats:
        values = family.evaluate("ppf", shares.reshape(1, -1), own).reshape(shares.shape)
        values = np.clip(values, marginal.low, marginal.high)
        if not np.isfinite(values).all():
            raise _imprecise()
        return values

    return quantile


def _far_ends(marginal: Marginal) -> Floats:
    edges = np.array([[2.0**-_DEEPEST, 1 - 2.0**-_DEEPEST]])
    return merge([marginal], [marginal.label])[0][0].draw(edges, np.random.default_rng(0))[0]


def _to_depth(marginal: Marginal, quantile: Quantile, depth: int) -> Panels:
    tails = np.ldexp(np.ones(depth), -np.arange(depth, 0, -1))
    knots = np.append(tails, 1 - tails[-2::-1])
    if np.any(np.diff(quantile(knots)) < -1e-9 * np.abs(quantile(knots[1:]))):
        raise _imprecise()
    middle = _fitted(quantile, knots)
    lower, upper = (
        _continued(quantile(shares), depth, marginal) for shares in (tails[:3], 1 - tails[:3])
    )
    parts = _mirrored(lower), middle, upper
    whole = Panels(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(Panels)))
    mean = whole.mass @ whole.mean
    size = whole.mass @ np.abs(whole.mean - mean) + 1e-6 * abs(mean)
    guessed = sum(tail.mass @ np.abs(tail.mean - mean) for tail in (lower, upper))
    # The law's mean was found another way, so it shows whether the tails were continued well.
    if not (guessed <= _WORST_ERROR * size or abs(mean - marginal.mean) <= _WORST_ERROR * size):
        raise RoughLawError("has much of its mean further out in a tail than SciPy can tell apart")
    return whole


def _fitted(quantile: Quantile, knots: Floats) -> Panels:
    """Halve the panels between some probabilities until their polynomials fit."""
    starts, widths, size, kept = knots[:-1], np.diff(knots), None, []
    while len(starts):
        shares = starts[:, None] + widths[:, None] * _NODES
        values = quantile(shares)
        # Near 1 the nodes are rounded, so each panel is fitted at those that it really has.
        curves = _through((shares - starts[:, None]) / widths[:, None], values)
        if size is None:
            size = widths @ np.abs(curves[:, 0] - widths @ curves[:, 0])
        rounding = 1e-14 * np.abs(values).max(axis=1)
        errors = widths * np.maximum(np.abs(curves[:, -3:]).sum(axis=1) - rounding, 0.0)
        rough = (errors > _PANEL_ERROR * size) & (widths > _NARROWEST)
        if errors[rough].sum() <= _TOTAL_ERROR * size or 2 * rough.sum() > _MOST_PANELS:
            if errors.sum() > _WORST_ERROR * size:
                raise _imprecise()
            rough[:] = False
        kept.append(np.column_stack([starts, widths, values[:, 0], values[:, -1], curves])[~rough])
        halves = widths[rough] / 2
        starts, widths = np.append(starts[rough], starts[rough] + halves), np.tile(halves, 2)
    table = np.vstack(kept)
    table = table[np.argsort(table[:, 0])]
    return Panels(table[:, 2], table[:, 3], table[:, 1], _means(table[:, 4:]), table[:, 4:])


def _continued(outermost: Floats, depth: int, marginal: Marginal) -> Panels:
    """Go on outwards, as a generalised Pareto tail does, from quantiles at the last three depths.

    The last panel is a single outcome, at the mean of all that lies beyond the others.
    """
    start, (outer, inner) = outermost[0], outermost[:2] - outermost[1:]
    power = float(np.clip(np.log2(outer / inner), -8, 0.999)) if outer * inner > 0 else -8.0
    power = power or 1e-9
    scale = outer / -np.expm1(-power * np.log(2))
    depths = np.arange(_DEEPEST - depth)
    logs = np.log(2) * depths[:, None] - np.log1p(-_NODES / 2)
    values = np.clip(start + scale * np.expm1(power * logs), marginal.low, marginal.high)
    rest = start + scale * np.expm1(power * logs[-1, -1] - np.log1p(-power))
    values = np.vstack([values, np.full(DEGREE + 1, np.clip(rest, marginal.low, marginal.high))])
    curves = _through(np.tile(_NODES, (len(values), 1)), values)
    mass = 2.0 ** -np.append(depth + 1 + depths, _DEEPEST)
    return Panels(values[:, 0], values[:, -1], mass, _means(curves), curves)


def _mirrored(tail: Panels) -> Panels:
    curves = tail.curves[::-1] * (-1.0) ** np.arange(DEGREE + 1)
    return Panels(tail.high[::-1], tail.low[::-1], tail.mass[::-1], tail.mean[::-1], curves)


def _through(places: Floats, values: Floats) -> Floats:
    """Interpolate each row's values at places from 0 to 1."""
    systems = chebyshev.chebvander(2 * places - 1, DEGREE)
    return np.asarray(np.linalg.solve(systems, values[:, :, None])[..., 0])


def _means(curves: Floats) -> Floats:
    return curves[:, ::2] @ (1 / (1 - np.arange(0, DEGREE + 1, 2) ** 2))


def _imprecise() -> RoughLawError:
    return RoughLawError("is computed by SciPy to too few digits")
