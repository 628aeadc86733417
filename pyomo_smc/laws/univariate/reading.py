"""Reading the user's univariate laws into one checked record for each entry."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
from scipy import stats

from pyomo_smc.arrays import Floats
from pyomo_smc.errors import ModelError
from pyomo_smc.laws.definitions import Discrete
from pyomo_smc.laws.distribution import Atoms
from pyomo_smc.laws.entries import Entries
from pyomo_smc.laws.finite import paired, read_probabilities, sorted_atoms
from pyomo_smc.laws.labels import is_labelled
from pyomo_smc.laws.univariate.clipping import clipped_mean, clipped_normal_mean
from pyomo_smc.laws.univariate.families import FAILURES, Classic, Family, Modern
from pyomo_smc.laws.univariate.inversion import TooSlowError
from pyomo_smc.laws.univariate.scipy_laws import read_family
from pyomo_smc.laws.univariate.vetting import require_speed, tail_growth, true_end, true_mean
from pyomo_smc.listing import listed

_MOST_OUTCOMES = 10_001
_UNREACHABLE = 2.0**-53
_NO_MEAN, _NO_VARIANCE, _LIGHT = 0.999, 0.499, 0.4
_PROBES = np.array([0.001, 0.5, 0.999])


@dataclass(frozen=True, eq=False)
class Marginal:
    """The law of one entry. All but ``family`` and ``parameters`` describe it after clipping.

    Attributes
    ----------
    family, parameters
        The SciPy family, or None for a ``Discrete`` law or a constant.
    table
        The outcomes that a uniform can pick, when they are few.
    finite
        True when the table holds every outcome of the law.
    heavy
        For the lower and the upper tail, whether it leaves the law without a variance.
    """

    mean: float
    low: float
    high: float
    clip: tuple[float, float]
    family: Family | None = None
    parameters: tuple[float, ...] = ()
    table: Atoms | None = None
    finite: bool = False
    heavy: tuple[bool, bool] = (False, False)

    def __deepcopy__(self, memo: object) -> "Marginal":
        return self

    @property
    def label(self) -> str:
        """The law as the user might write it, without the clip."""
        if self.family is not None:
            return _label(self.family, self.parameters)
        if self.table is None or self.low == self.high:
            return "constant"
        return f"Discrete({listed(f'{value:g}' for value in self.table.values[0])})"


def read_marginals(law: Any, target: Entries) -> list[Marginal]:
    """Read one univariate law for all entries, or a dict, Series or list with one for each."""
    if isinstance(law, Mapping) or (is_labelled(law) and law.ndim == 1):
        items = list(law.items())
        laws = [items[at][1] for at in target.positions((key for key, _ in items), "key")]
    elif isinstance(law, list | tuple) and not all(isinstance(item, Real) for item in law):
        target.require_width(len(law), "laws")
        laws = list(law)
    else:
        return _shared(law, target)
    return read_each(laws, target)


def read_each(laws: list[Any], target: Entries) -> list[Marginal]:
    """Read a univariate law, or a number for a constant, for each entry in turn."""
    read: dict[int, Marginal] = {}
    for entry, law in enumerate(laws):
        if id(law) not in read:
            univariate = Discrete([float(law)]) if isinstance(law, Real) else law
            (read[id(law)],) = _shared(univariate, target.only(entry))
    return [read[id(law)] for law in laws]


def _shared(law: Any, target: Entries) -> list[Marginal]:
    if isinstance(law, Discrete):
        return [_discrete(law, target)] * len(target)
    scipy_law = read_family(law, target)
    if scipy_law is None:
        raise target.error(
            f"is a {type(law).__name__}, which is not a univariate law. Give a SciPy "
            "distribution such as stats.norm(100, 20), or smc.Discrete(values, probabilities). "
            "For all the entries together, stats.multivariate_normal, smc.Scenarios, "
            "smc.Correlated, smc.Autoregressive, smc.Markov and smc.Simulator also serve."
        )
    family, parameters = scipy_law
    distinct, entries, which = np.unique(parameters, axis=0, return_index=True, return_inverse=True)
    try:
        with np.errstate(all="ignore"):
            marginals = _members(family, distinct, [int(entry) for entry in entries], target)
    except ModelError:
        raise
    except (*FAILURES, TypeError) as error:
        slow = isinstance(error, TooSlowError)
        fault = "computes too slowly" if slow else f"cannot compute ({error})"
        raise target.error(
            f"is {_label(family, tuple(distinct[0]))}, whose quantiles SciPy {fault}. Use another "
            "law, or give a large sample of this one to smc.Discrete."
        ) from error
    return [marginals[at] for at in which.ravel()]


def _discrete(law: Discrete, target: Entries) -> Marginal:
    values = target.numbers(law.values, "values")
    if values.ndim != 1:
        raise target.error(
            f"is a Discrete with values of shape {values.shape}. Give a flat list of numbers, "
            "or use smc.Scenarios for joint outcomes."
        )
    given = paired(law.probabilities, law.values, target)
    return tabulated(values, read_probabilities(given, values, target), target.clip)


def tabulated(values: Floats, probabilities: Floats, clip: tuple[float, float]) -> Marginal:
    """Return the finite law with these outcomes."""
    table = sorted_atoms(values, probabilities, clip)
    outcomes = table.values[0]
    mean = float(outcomes @ table.probabilities)
    return Marginal(mean, float(outcomes[0]), float(outcomes[-1]), clip, table=table, finite=True)


def normal(centre: float, deviation: float, clip: tuple[float, float]) -> Marginal:
    """Return the normal law with this mean and deviation before clipping."""
    if deviation == 0:
        return tabulated(np.array([centre]), np.ones(1), clip)
    mean = float(clipped_normal_mean(np.array(centre), np.array(deviation), clip))
    return Marginal(mean, *clip, clip, Classic.of(stats.norm), (centre, deviation))


def _members(
    family: Family, parameters: Floats, entries: list[int], target: Entries
) -> list[Marginal]:
    """Check a family's members, the first user of each being the matching entry."""
    clip = target.clip

    def refuse(faulty: Any, problem: str) -> None:
        if faulty.any():
            at = int(np.argmax(faulty))
            law = _label(family, tuple(parameters[at]))
            raise target.only(entries[at]).error(f"is {law}, which {problem}")

    constants = _constants(family, parameters)
    varies = np.isnan(constants)
    mean, variance, low, high = summary = np.array([constants, 0 * constants, constants, constants])
    if varies.any():
        summary[:, varies] = family.summary(parameters[varies])
    refuse(
        ~((low <= high) & (low < np.inf) & (high > -np.inf)),
        "has invalid parameters, so that its draws are NaN or infinite. Check for a negative "
        "scale and for missing data.",
    )
    if varies.any() and not (family.elementary or family.discrete):
        require_speed(family, parameters[np.argmax(varies)])
    doubtful = not (family.trusted or family.discrete)
    for at in np.flatnonzero(varies & doubtful).tolist():
        low[at] = true_end(family, parameters[at], low[at], upper=False)
        high[at] = true_end(family, parameters[at], high[at], upper=True)
    cut = (low < clip[0]) | (high > clip[1])
    endless = np.isinf(np.clip([low, high], *clip))
    meanless = (
        "has no finite mean, so that no sample can estimate an expectation. "
        "Choose a law with lighter tails, or bound it with clip=(low, high)."
    )
    refuse(endless.any(axis=0) & np.isinf(mean), meanless)

    tables: dict[int, Marginal] = {}
    for at in np.flatnonzero(~varies | family.discrete).tolist():
        if not varies[at]:
            tables[at] = tabulated(constants[at : at + 1], np.ones(1), clip)
        elif (table := _lattice(family, parameters[at], summary[:, at], clip)) is not None:
            tables[at] = table
    smooth = np.ones(len(parameters), dtype=bool)
    smooth[list(tables)] = False
    # SciPy's formulas and quadrature can give a number for a moment that does not exist.
    growth = np.zeros(endless.shape)
    if family.discrete and smooth.any():
        require_speed(family, parameters[np.argmax(smooth)])
    for upper, tried in enumerate(endless & smooth & (not family.elementary)):
        if tried.any():
            growth[upper, tried] = tail_growth(family, parameters[tried], bool(upper))
    unstated = np.isnan(mean) & ~(growth < _NO_VARIANCE)
    refuse(((growth >= _NO_MEAN) | unstated).any(axis=0), meanless)
    heavy = growth >= _NO_VARIANCE
    light = np.where(np.isnan(variance), (growth < _LIGHT).all(axis=0), variance >= 0)
    heavy |= endless & ~heavy.any(axis=0) & (np.isinf(variance) | ~light)
    if doubtful and smooth.any():
        stated = np.where(cut, np.nan, mean)[smooth]
        mean[smooth] = true_mean(family, parameters[smooth], stated, clip)
    elif (unknown := smooth & (cut | ~np.isfinite(mean))).any():
        mean[unknown] = clipped_mean(family, parameters[unknown], clip)
    if smooth.any():
        probes = family.evaluate("ppf", np.tile(_PROBES, (smooth.sum(), 1)), parameters[smooth])
        smooth[smooth] = ~np.isfinite(probes.sum(axis=1) + mean[smooth])
        refuse(smooth, "gives NaN or infinite draws. Check its parameters.")
    tails = list(map(tuple, heavy.T.tolist()))
    rows = np.clip([mean, low, high], *clip).T.tolist()
    return [
        tables.get(at)
        or Marginal(row[0], row[1], row[2], clip, family, tuple(own), heavy=tails[at])
        for at, (row, own) in enumerate(zip(rows, parameters.tolist(), strict=True))
    ]


def _constants(family: Family, parameters: Floats) -> Floats:
    """Return the value of each member without any spread, and NaN for the others."""
    named = dict(zip(family.parameter_names, parameters.T, strict=True))
    constants = np.full(len(parameters), np.nan)
    if "scale" in named:
        constants = np.where(named["scale"] == 0, named["loc"], constants)
    if family.name == "lognorm":
        flat = (named["s"] == 0) & (named["scale"] > 0)
        constants = np.where(flat, named["loc"] + named["scale"], constants)
    return constants


def _lattice(
    family: Family, parameters: Floats, summary: Floats, clip: tuple[float, float]
) -> Marginal | None:
    """Tabulate a discrete SciPy law, unless a uniform can reach too many of its outcomes."""
    own = tuple(parameters.tolist())
    if isinstance(family, Classic) and hasattr(family.custom, "xk"):
        return tabulated(family.custom.xk + own[-1], family.custom.pk, clip)

    def at(function: str, points: Any) -> Floats:
        row = np.atleast_2d(np.asarray(points, dtype=np.float64))
        return np.asarray(family.evaluate(function, row, parameters[None, :])[0])

    mean, _, low, high = summary.tolist()
    # A fractional loc is added last, since SciPy's pmf needs exact whole numbers.
    shift = own[-1] if isinstance(family, Classic) else 0.0
    if shift:
        parameters = np.append(parameters[:-1], 0.0)
    first = max(np.round(low - shift), np.floor(clip[0] - shift))
    last = max(first, min(np.round(high - shift), np.ceil(clip[1] - shift)))
    finite = bool(last - first < _MOST_OUTCOMES)
    if not finite:
        if not np.isfinite(mean):
            return None
        centre, reach = np.clip(np.round(mean - shift), first, last), 2.0 ** np.arange(4, 14)
        below, above = np.maximum(centre - reach, first), np.minimum(centre + reach, last)
        below = below[(below == first) | (at("cdf", below) < _UNREACHABLE)]
        above = above[(above == last) | (at("sf", above) < _UNREACHABLE)]
        if not (below.size and above.size):
            return None
        first, last = below[0], above[0]
    points = np.arange(first, last + 1)
    probabilities = np.ones(1)
    if len(points) > 1:
        probabilities = at("pmf", points)
        probabilities[0], probabilities[-1] = at("cdf", first)[0], at("sf", last - 1)[0]
    table = tabulated(points + shift, probabilities, clip)
    table = replace(table, family=family, parameters=own)
    if finite or table.low == table.high:
        return table
    return replace(table, finite=False, low=max(low, clip[0]), high=min(high, clip[1]))


def _label(family: Family, parameters: tuple[float, ...]) -> str:
    if isinstance(family, Modern):
        return family.name if len(family.name) <= 60 else f"{family.name[:57]}..."
    named = dict(zip(family.parameter_names, parameters, strict=True))
    if len(named) > 2 or family.discrete:
        named = {k: v for k, v in named.items() if (k, v) not in (("loc", 0), ("scale", 1))}
    return f"{family.name}({', '.join(f'{name}={value:g}' for name, value in named.items())})"
