"""A way round a SciPy trap: a pickled ``stats.Normal(mu, sigma)`` comes back as the standard one.

Its ``__new__`` returns a ``StandardNormal`` when called without arguments, as pickle does.
"""

from typing import Any

from scipy import stats

from pyomo_smc.laws.definitions import Correlated


class PicklableNormal(stats.Normal):  # type: ignore[misc]
    """A normal law that keeps its parameters."""

    def __new__(cls, *args: Any, **kwargs: Any) -> "PicklableNormal":
        return object.__new__(cls)


def safe_to_pickle(law: Any) -> Any:
    """Return a copy of a law in which every ``stats.Normal`` survives pickling."""
    if type(law) is dict:
        return {key: safe_to_pickle(part) for key, part in law.items()}
    if type(law) in (list, tuple):
        return type(law)(map(safe_to_pickle, law))
    if isinstance(law, Correlated) or (hasattr(law, "icdf") and not isinstance(law, type)):
        copy = object.__new__(PicklableNormal if type(law) is stats.Normal else type(law))
        vars(copy).update(safe_to_pickle(vars(law)))
        return copy
    return law
