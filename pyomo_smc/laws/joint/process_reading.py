"""Reading the user's laws along time into checked sources."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pyomo_smc.arrays import Floats
from pyomo_smc.errors import ModelError
from pyomo_smc.laws.definitions import Autoregressive, Markov
from pyomo_smc.laws.distribution import Source
from pyomo_smc.laws.entries import Entries
from pyomo_smc.laws.joint.autoregressive import AutoregressiveSource
from pyomo_smc.laws.joint.markov import MarkovSource
from pyomo_smc.laws.joint.process import listed_if_short
from pyomo_smc.laws.labels import is_labelled, is_numbering, with_labels
from pyomo_smc.laws.rounding import rounding_explains
from pyomo_smc.laws.scenario_files.reader import SUM_TOLERANCE
from pyomo_smc.laws.univariate.reading import read_marginals
from pyomo_smc.listing import listed

_MOST_GROWTH = 1e15


def read_process(law: Autoregressive | Markov, target: Entries) -> tuple[Source, str]:
    """Check a law along time against its entries, and return its source and its label."""
    if not target.ordered and len(target) > 1:
        raise target.error(
            "runs along the entries in their order, but the index set is unordered. "
            "Use an ordered Set."
        )
    if isinstance(law, Markov):
        chain = _markov(law, target)
        return listed_if_short(chain), f"Markov({len(chain.initial)} regimes)"
    process = _autoregressive(law, target)
    return listed_if_short(process), f"Autoregressive(rho={process.rho:g}, {process.noise.label})"


@dataclass(frozen=True)
class _Noise(Entries):
    """One draw of the noise, which no clip applies to."""

    def error(self, problem: str) -> ModelError:
        problem = problem.replace("with clip=(low, high)", "with stats.truncate")
        return super().error(f"has noise that {problem.partition(' For all the entries')[0]}")

    def only(self, entry: int) -> Entries:
        return self


def _autoregressive(law: Autoregressive, target: Entries) -> AutoregressiveSource:
    trend = target.spread(_labelled(law.mean), "mean")
    if not np.isfinite(trend).all():
        name = target.names[int(np.isfinite(trend).argmin())]
        raise target.error(f"has a missing, NaN or infinite mean for {name}. Fill it in.")
    rho, start = _number(law.rho, "rho", target), _number(law.start, "start", target)
    if abs(rho) > _MOST_GROWTH ** (1 / len(target)):
        raise target.error(
            f"has rho={rho:g}, which makes a deviation grow more than {_MOST_GROWTH:g} times over "
            f"its {len(target):,} entries. Give a rho from -1 to 1."
        )
    (noise,) = read_marginals(law.noise, _Noise(target.title, target.names[:1], [()]))
    return AutoregressiveSource(trend, rho, noise, start, target.clip, target.names[0])


def _number(given: Any, what: str, target: Entries) -> float:
    number = target.numbers(given, f"a {what}")
    if number.ndim or not np.isfinite(number):
        shown = f"of shape {number.shape}" if number.ndim else f"of {given}"
        raise target.error(f"has a {what} {shown}. Give one finite number.")
    return float(number)


def _markov(law: Markov, target: Entries) -> MarkovSource:
    values, transitions, initial = _by_regime(law, target)
    if is_labelled(values) and values.ndim == 2:
        numbered = is_numbering(values.index) and not all(map(target.answers_to, values.index))
        if not numbered:
            values = values.iloc[target.positions(values.index, "row of values")]
    table = target.numbers(values, "a table of values")
    if table.ndim not in (1, 2) or not table.size:
        raise target.error(
            f"has values of shape {table.shape}. Give one for each regime, or a row of them for "
            "each entry."
        )
    if table.ndim == 2:
        target.require_width(len(table), "rows of values")
    if not np.isfinite(table).all():
        raise target.error("has a missing, NaN or infinite value for a regime. Fill it in.")
    count, steps = table.shape[-1], len(target) - 1
    first = target.numbers(initial, "an initial")
    if first.shape != (count,):
        raise target.error(
            f"has {count} regimes, but an initial of shape {first.shape}. Give each regime's "
            "probability at the first entry, with 1 for a regime that is certain."
        )
    matrices = target.numbers(transitions, "a transition matrix")
    if not steps and not matrices.size:
        matrices = np.eye(count)
    if matrices.shape not in ((count, count), (steps, count, count)):
        raise target.error(
            f"has {count} regimes, but transitions of shape {matrices.shape}. Give one {count} by "
            f"{count} matrix, or one for each of the {steps:,} steps between its entries."
        )
    return MarkovSource(
        np.clip(np.broadcast_to(table, (len(target), count)), *target.clip),
        _probabilities(matrices, "transitions", target).reshape(-1, count, count),
        _probabilities(first, "initial", target),
    )


def _labelled(data: Any) -> Any:
    """Return a dict as a Series, and a dict of rows as a DataFrame."""
    if not isinstance(data, Mapping):
        return with_labels(data)
    if data and all(np.ndim(row) or isinstance(row, Mapping) for row in data.values()):
        return pd.DataFrame([pd.Series(row) for row in data.values()], index=list(data))
    return pd.Series(data)


def _by_regime(law: Markov, target: Entries) -> tuple[Any, Any, Any]:
    """Put the regimes of all labelled arguments in the order of the first of them."""
    regimes: Any = None

    def aligned(data: Any, what: str, rows: bool = False) -> Any:
        nonlocal regimes
        if not is_labelled(data := _labelled(data)):
            return data
        for axis in range(0 if rows else data.ndim - 1, data.ndim):
            labels = data.axes[axis]
            if is_numbering(labels) and (regimes is None or set(labels) != set(regimes)):
                continue
            regimes = labels if regimes is None else regimes
            if not labels.is_unique or set(labels) != set(regimes):
                raise target.error(
                    f"has the regimes {listed(map(repr, regimes))}, but {what} labelled "
                    f"{listed(map(repr, labels))}. Label each regime once, and alike everywhere."
                )
            data = data.reindex(regimes, axis=axis)
        return data

    values, given = aligned(law.values, "values"), law.transitions
    if isinstance(given, list | tuple) and any(isinstance(one, pd.DataFrame) for one in given):
        transitions = [aligned(matrix, "transitions", rows=True) for matrix in given]
    else:
        transitions = aligned(given, "transitions", rows=True)
    return values, transitions, aligned(law.initial, "initial")


def _probabilities(rows: Floats, what: str, target: Entries) -> Floats:
    """Check that the last axis holds probabilities, and rescale those that look rounded."""
    if not (rows >= 0).all():
        raise target.error(
            f"has negative, NaN or missing probabilities in {what}. Give numbers from 0 to 1."
        )
    totals, finding = rows.sum(axis=-1, keepdims=True), ""
    for *at, _ in np.argwhere(np.abs(totals - 1) > SUM_TOLERANCE).tolist():
        row, place = rows[tuple(at)], "".join(f"[{i}]" for i in at)
        finding = f"has probabilities in {what}{place} that add up to {row.sum():.9g}, not 1."
        if at and np.allclose(rows.sum(axis=-2), 1):
            raise target.error(f"{finding} Transpose the matrix: a row is the regime that is left.")
        if not rounding_explains(row):
            raise target.error(f"{finding} Correct them, or divide them by their sum.")
    if finding:
        target.warn(f"{finding} They look rounded, and were rescaled.")
    return rows / totals
