"""The laws that pyomo-smc adds to SciPy's.

They only hold what the user gave. ``random_param`` checks them, so that an error can name
the Param.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike


@dataclass(frozen=True, eq=False)
class Discrete:
    """A univariate law with finitely many outcomes.

    Parameters
    ----------
    values
        The outcomes. Equal ones are merged.
    probabilities
        One for each outcome, adding up to 1. By default all are equally likely.

    Examples
    --------
    >>> law = Discrete([3, 5, 7], [0.3, 0.4, 0.3])
    """

    values: ArrayLike
    probabilities: ArrayLike | None = None


@dataclass(frozen=True, eq=False)
class Scenarios:
    """A joint law given as a table, where each row is one outcome of all the entries.

    Parameters
    ----------
    table
        A 2-D array, whose columns follow the entries in order, or a DataFrame or the path of a
        CSV or xlsx file, whose columns are labelled by index, by Param name, or by a name such
        as ``"d[3]"``. ``random_param`` reads the file, and raises `FormatError` if it cannot.
    probabilities
        One for each row, adding up to 1, or the name of the column that holds them. By
        default all rows are equally likely.
    sheet
        The name of a workbook's sheet. By default, the only one that has the columns.
    decimal
        A file's decimal mark, ``"."`` or ``","``. By default its numbers must show which it is.

    Examples
    --------
    >>> yields = Scenarios([[2.0, 2.4, 16.0], [2.5, 3.0, 20.0], [3.0, 3.6, 24.0]])
    """

    table: Any
    probabilities: ArrayLike | Hashable | None = None
    _: KW_ONLY
    sheet: str | None = None
    decimal: Literal[".", ","] | None = None


@dataclass(frozen=True, eq=False)
class Correlated:
    """Univariate laws joined by a Gaussian copula.

    Parameters
    ----------
    marginals
        A list or dict with a univariate law for each entry, or one law for all of them.
    correlation
        The correlation matrix of the underlying normals, as an array or a labelled
        DataFrame, or one number for every pair. Unless the marginals are normal, the draws'
        own correlations are somewhat closer to zero.

    Examples
    --------
    >>> from scipy import stats
    >>> law = Correlated([stats.gamma(4), stats.uniform(1, 2)], [[1, 0.6], [0.6, 1]])
    """

    marginals: Sequence[Any] | Any
    correlation: ArrayLike


@dataclass(frozen=True, eq=False)
class Simulator:
    """A joint law known only through a function that draws from it.

    Parameters
    ----------
    draw
        ``draw(rng, n)`` returns an ``(n, entries)`` array of independent draws. It must take
        all its randomness from the NumPy generator ``rng``, and may be called from several
        threads at once. Its mean is estimated from a pilot sample with a fixed seed.

    Examples
    --------
    >>> walk = Simulator(lambda rng, n: 100 + rng.normal(size=(n, 12)).cumsum(axis=1))
    """

    draw: Callable[[np.random.Generator, int], ArrayLike]


@dataclass(frozen=True, eq=False)
class Autoregressive:
    """A law along time, in which a share of each deviation from the mean carries over.

    Entry t is ``mean[t] + e[t]``, with ``e[t] = rho * e[t-1] + noise``. A clip changes the
    entries, not the deviations that carry over.

    Parameters
    ----------
    mean
        One number, or one for each entry: in order, or as a dict or Series.
    rho
        The share that carries over: 0 for independent entries, and 1 for a random walk.
    noise
        A univariate law, drawn afresh for each entry.
    start
        The deviation before the first entry.

    Examples
    --------
    >>> from scipy import stats
    >>> load = Autoregressive([90, 120, 100], 0.8, stats.norm(0, 5))
    """

    mean: Any
    rho: float
    noise: Any
    start: float = 0


@dataclass(frozen=True, eq=False)
class Markov:
    """A law along time, in which each entry's regime depends on the one before.

    Regimes go by position, or by label among dicts and pandas data.

    Parameters
    ----------
    values
        ``values[k]``, or ``values[t][k]``, is the entry in regime k.
    transitions
        ``transitions[j][k]`` is the probability of going from regime j to k. There is one
        matrix, or one for each step from an entry to the next.
    initial
        The regimes' probabilities at the first entry.

    Examples
    --------
    >>> inflow = Markov([20, 80], [[0.9, 0.1], [0.3, 0.7]], [0.75, 0.25])
    """

    values: Any
    transitions: Any
    initial: Any
