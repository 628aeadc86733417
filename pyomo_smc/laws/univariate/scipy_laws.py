"""Reading a SciPy law into its family and each entry's parameters."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from pyomo_smc.arrays import Floats
from pyomo_smc.laws.entries import Entries
from pyomo_smc.laws.labels import is_labelled, is_numbering, with_labels
from pyomo_smc.laws.univariate.families import Classic, Family, Modern
from pyomo_smc.listing import listed


def read_family(law: Any, target: Entries) -> tuple[Family, Floats] | None:
    """Return a SciPy law's family and each entry's parameters; None for any other object."""
    generators = (stats.rv_continuous, stats.rv_discrete)
    if isinstance(law, generators):
        family = Classic.of(law)
        if family.custom is None or law.numargs:
            raise target.error(
                f"is the whole family {family.name}. Call it with its parameters: "
                f"{family.name}({', '.join(family.parameter_names)})."
            )
        return _classic(law, {}, target)
    if isinstance(getattr(law, "dist", None), generators):
        if law.dist.name == "poisson_binom":
            return _poisson_binomial(law, target)
        names = Classic.of(law.dist).parameter_names
        return _classic(law.dist, dict(zip(names, law.args, strict=False)) | law.kwds, target)
    if hasattr(law, "icdf") and not isinstance(law, type):
        return _modern(law, target)
    return None


def _classic(generator: Any, given: dict[str, Any], target: Entries) -> tuple[Family, Floats]:
    if type(generator) is type(stats.vonmises) and generator.name == "vonmises":
        generator = stats.vonmises_line  # The same draws, without a density that repeats for ever.
    family, given = Classic.of(generator), {"loc": 0.0, "scale": 1.0} | given
    columns = [target.spread(given[name], f"'{name}'") for name in family.parameter_names]
    return family, np.column_stack(columns)


def _poisson_binomial(law: Any, target: Entries) -> tuple[Family, Floats]:
    """Read the one law whose array of parameters does not stand for an array of laws."""
    low, high = law.support()
    if np.ndim(low) or not low <= high:
        raise target.error(
            "is a poisson_binom that is not one valid law. Give it a flat list of probabilities, "
            "and use a dict for a law for each entry."
        )
    outcomes = low + np.arange(round(high - low) + 1)
    table = stats.rv_discrete(name="poisson_binom", values=(outcomes, law.pmf(outcomes)))
    return _classic(table, {}, target)


def _modern(law: Any, target: Entries) -> tuple[Family, Floats]:
    def parameter(name: str) -> Any:
        values = _given(law)[name] if name in _given(law) else getattr(law, name)
        if np.isnan(target.numbers(values, f"'{name}'")).any():
            raise target.error(
                f"is a stats.{type(law).__name__} with invalid parameters, which SciPy has "
                "replaced by NaN. Check for missing data. If a zero spread is meant, use a "
                "frozen distribution such as stats.norm(mean, 0), which keeps its parameters."
            )
        return values

    family: Family
    if isinstance(law, stats.Normal):
        given = {"loc": parameter("mu"), "scale": parameter("sigma")}
        family, parameters = _classic(stats.norm, given, target)
    elif type(law) is getattr(stats, "Binomial", None):
        family, parameters = _classic(stats.binom, {name: parameter(name) for name in "np"}, target)
    elif type(law) is stats.Uniform:
        low, high = (target.spread(parameter(name), f"'{name}'") for name in "ab")
        family, parameters = Classic.of(stats.uniform), np.column_stack([low, high - low])
    elif (generator := _made_from(law)) is not None:
        family, parameters = _classic(generator, {n: parameter(n) for n in _given(law)}, target)
    else:
        family = Modern(law)
        parameters = _positions(law, family.shape, target)[:, None]
    if any(map(_may_have_lost_labels, _layers(law))):
        target.warn(
            f"goes by position ({listed(target.names)}): a new-style SciPy law drops any pandas "
            "labels and masks when all its parameters have one shape. To be safe, use a frozen "
            "law such as stats.norm(mean, sd), or a dict with a law for each entry."
        )
    return family, parameters


def _given(law: Any) -> dict[str, Any]:
    """Return parameters that, unlike the attributes, may still hold labels and a zero scale."""
    return getattr(law, "_original_parameters", {})


def _layers(law: Any) -> Iterator[Any]:
    """Yield a new-style law, and each that it is a transformation of."""
    while law is not None:
        yield law
        law = getattr(law, "_dist", None)


def _may_have_lost_labels(law: Any) -> bool:
    given = _given(law).values()
    bare = all(type(values) is np.ndarray and values.size > 1 for values in given)
    return bare and len({values.shape for values in given}) == 1


def _made_from(law: Any) -> Any:
    """Return the distribution of SciPy's own that ``make_distribution`` was given, or None.

    A shift or a positive factor changes only its ``loc`` and ``scale``.
    """
    if type(law).__name__ == "ShiftedScaledDistribution":
        plain = np.ndim(law.support()[0]) == 0 and law.scale > 0 and not hasattr(law._dist, "_dist")
        return _made_from(law._dist) if plain else None
    for formula in ("_pdf_formula", "_pmf_formula"):
        generator = getattr(vars(type(law)).get(formula), "__self__", None)
        if isinstance(generator, stats.rv_continuous | stats.rv_discrete):
            family = Classic.of(generator)
            if family.custom is None and set(_given(law)) <= set(family.parameter_names):
                return generator
    return None


def _positions(law: Any, shape: tuple[int, ...], target: Entries) -> Floats:
    """Find each entry in a new-style law's arrays."""
    given = [with_labels(values) for layer in _layers(law) for values in _given(layer).values()]
    if any(map(np.ma.is_masked, given)):
        raise target.error("has a masked parameter, which is a missing value. Fill it in.")
    places = np.arange(np.prod(shape), dtype=np.float64).reshape(shape)
    labelled = [values for values in given if is_labelled(values)]
    if places.size == 1 or all(is_numbering(axis) for data in labelled for axis in data.axes):
        return target.spread(places, "parameter")
    axes = labelled[0].axes
    if not all(
        data.shape == shape and all(a.equals(b) for a, b in zip(data.axes, axes, strict=True))
        for data in labelled
    ):
        raise target.error(
            "has pandas parameters whose labels differ, and SciPy has paired them by position. "
            "Give them all the same index, in the same order."
        )
    kind = pd.Series if len(axes) == 1 else pd.DataFrame
    return target.spread(kind(places, *axes), "parameter")
