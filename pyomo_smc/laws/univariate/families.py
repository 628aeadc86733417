"""One face for SciPy's two generations of univariate distributions.

A family is a set of laws that differ only in their parameters. Its methods take an array
with a row for each entry, and parameters with a row for each entry.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import special, stats

from pyomo_smc.arrays import Floats
from pyomo_smc.laws.pickling import safe_to_pickle
from pyomo_smc.laws.univariate.inversion import (
    EXACT_REACH,
    Inverse,
    TooSlowError,
    invert_density,
    invert_lattice,
)

# What SciPy's root finders and special functions raise when they give up.
FAILURES = (ArithmeticError, RuntimeError, ValueError)
SAFE_TAIL = 1e-12


class Family(ABC):
    """Laws whose functions can be evaluated together. Equal families can be merged."""

    name: str
    parameter_names: tuple[str, ...]
    discrete: bool

    @property
    def trusted(self) -> bool:
        """Whether the ends and the mean are known to come from formulas."""
        return False

    @property
    def elementary(self) -> bool:
        """Whether its quantiles have a closed form here, and all its moments are finite."""
        return False

    @abstractmethod
    def evaluate(self, function: str, points: Floats, parameters: Floats) -> Floats:
        """Apply ppf, cdf, sf, pmf or logpdf, by name, to ``(entries, n)`` points."""

    def quantiles(self, shares: Floats, parameters: Floats) -> Floats:
        """Apply ppf, keeping out of the furthest tails if SciPy gives up there."""
        try:
            return self.evaluate("ppf", shares, parameters)
        except FAILURES:
            return self.evaluate("ppf", np.clip(shares, SAFE_TAIL, 1 - SAFE_TAIL), parameters)

    @abstractmethod
    def summary(self, parameters: Floats) -> Floats:
        """Return the rows mean, variance, low and high; the ends are NaN for an invalid law."""


@dataclass(frozen=True)
class Classic(Family):
    """An ``rv_continuous`` or ``rv_discrete``; ``custom`` is None for SciPy's own."""

    name: str
    parameter_names: tuple[str, ...]
    discrete: bool
    custom: Any = None

    @classmethod
    def of(cls, generator: Any) -> "Classic":
        """Return the family of an unfrozen distribution."""
        discrete = isinstance(generator, stats.rv_discrete)
        shapes = (generator.shapes or "").replace(",", " ").split() if generator.numargs else []
        names = (*shapes, "loc") if discrete else (*shapes, "loc", "scale")
        name = str(generator.name)
        if type(getattr(stats, name, None)) is type(generator):
            return cls(name, names, discrete)
        unnamed = name in ("None", "Distribution")
        return cls(type(generator).__name__ if unnamed else name, names, discrete, generator)

    @property
    def trusted(self) -> bool:
        """Whether it is SciPy's own, and does not leave its moments to the generic quadrature."""
        own = vars(type(self.generator))
        return self.custom is None and ("_stats" in own or "_munp" in own)

    @property
    def elementary(self) -> bool:
        """Whether it is one of the few commonest families."""
        return self.custom is None and self.name in _STANDARD_QUANTILES

    @property
    def generator(self) -> Any:
        """The unfrozen SciPy distribution."""
        return getattr(stats, self.name) if self.custom is None else self.custom

    def evaluate(self, function: str, points: Floats, parameters: Floats) -> Floats:
        """Call SciPy, unless a closed form saves its checks or a table its search."""
        columns = parameters.T[:, :, None]
        if function == "ppf" and self.elementary:
            *shapes, loc, scale = columns
            values: Floats = _STANDARD_QUANTILES[self.name](points, *shapes)
            values *= scale
            values += loc
            return values
        if self._needs_table(function, points):
            rows = zip(points, parameters, strict=True)
            return np.array([self._looked_up(function, row, own) for row, own in rows])
        return np.asarray(getattr(self.generator, function)(points, *columns), dtype=np.float64)

    def _needs_table(self, function: str, points: Floats) -> bool:
        base, kind = (
            stats.rv_discrete if self.discrete else stats.rv_continuous,
            type(self.generator),
        )
        if function == "ppf":
            return bool(kind._ppf is base._ppf)
        summed = self.discrete and function in ("cdf", "sf") and kind._cdf is base._cdf
        return bool(summed and points.max(initial=0.0) > EXACT_REACH)

    def _looked_up(self, function: str, points: Floats, parameters: Floats) -> Floats:
        *shapes, loc, scale = (*parameters, 1.0) if self.discrete else parameters
        with np.errstate(all="ignore"):
            table = (_lattice_table if self.discrete else _density_table)(self, tuple(shapes))
        if table is None:
            return np.asarray(getattr(self.generator, function)(points, *parameters))
        if function != "ppf":
            levels = table.below if function == "cdf" else table.above
            return np.asarray(np.interp(np.floor(points - loc), table.knots, levels))
        values = table.ppf(points)
        if self.discrete:
            values = np.maximum(np.ceil(values), table.knots[1])
        return np.asarray(loc + scale * values)

    def summary(self, parameters: Floats) -> Floats:
        """Return the rows mean, variance, low and high."""
        if self.custom is not None and len(parameters) > 1:
            # A subclass's moments are often written for one set of parameters at a time.
            return np.hstack([self.summary(row[None, :]) for row in parameters])
        columns = parameters[0] if len(parameters) == 1 else parameters.T
        rows = (*self.generator.stats(*columns, moments="mv"), *self.generator.support(*columns))
        return np.array([np.broadcast_to(row, len(parameters)) for row in rows], dtype=np.float64)


class Modern(Family):
    """A new-style SciPy random variable. Its one parameter is a position in its own arrays."""

    parameter_names = ("position",)

    def __init__(self, law: Any) -> None:
        self.law = safe_to_pickle(law)
        self.name = " ".join(str(law).split())
        self.discrete = any(c.__name__ == "DiscreteDistribution" for c in type(law).__mro__)
        self.shape: tuple[int, ...] = np.shape(law.support()[0])
        self.size = int(np.prod(self.shape))

    def evaluate(self, function: str, points: Floats, parameters: Floats) -> Floats:
        """Evaluate the whole array of laws, and keep the positions that are asked for."""
        method = getattr(self.law, {"ppf": "icdf", "sf": "ccdf"}.get(function, function))
        if self.size == 1:
            return np.asarray(method(points), dtype=np.float64).reshape(points.shape)
        positions = parameters[:, 0].astype(np.int64)
        padded = np.full((points.shape[1], self.size), 0.5)
        padded[:, positions] = points.T
        values = np.asarray(method(padded.reshape(-1, *self.shape)), dtype=np.float64)
        return values.reshape(padded.shape).T[positions]

    def summary(self, parameters: Floats) -> Floats:
        """Return the rows mean, variance, low and high."""
        rows = (self.law.mean(), self.law.variance(), *self.law.support())
        table = np.array([np.broadcast_to(row, self.shape).ravel() for row in rows], dtype=float)
        return table[:, parameters[:, 0].astype(np.int64)]


@lru_cache(maxsize=64)  # Each may take a few megabytes.
def _lattice_table(family: Classic, shapes: tuple[float, ...]) -> Inverse | None:
    law = family.generator
    low, high = map(float, law.support(*shapes))
    # A heavy tail can draw the mean far from the bulk, which then lies at an end.
    for centre in filter(np.isfinite, (np.round(law.mean(*shapes)), low, 0.0)):
        if table := invert_lattice(lambda k: law.pmf(k, *shapes), low, high, centre):
            return table
    raise ValueError("its probabilities do not add up to 1 over any range within reach")


@lru_cache(maxsize=4096)
def _density_table(family: Classic, shapes: tuple[float, ...]) -> Inverse | None:
    law = family.generator
    low, high = map(float, law.support(*shapes))
    try:
        middle = law.ppf([0.25, 0.75], *shapes)
        return invert_density(lambda x: law.pdf(x, *shapes), low, high, middle)
    except TooSlowError:
        raise
    except (*FAILURES, TypeError):  # A subclass's density may take one number at a time.
        return None


def _lognormal(uniforms: Floats, sigma: Floats) -> Floats:
    values: Floats = special.ndtri(uniforms)
    values *= sigma
    return np.exp(values, out=values)


def _triangular(uniforms: Floats, mode: Floats) -> Floats:
    rising = uniforms < mode
    root = np.sqrt(np.where(rising, mode * uniforms, (1 - mode) * (1 - uniforms)))
    return np.where(rising, root, 1 - root)


_STANDARD_QUANTILES: dict[str, Any] = {
    "norm": special.ndtri,
    "lognorm": _lognormal,
    "uniform": np.array,
    "expon": lambda uniforms: -np.log1p(-uniforms),
    "triang": _triangular,
}
