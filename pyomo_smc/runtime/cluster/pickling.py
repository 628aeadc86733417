"""Turning an object into bytes, with the lambdas and closures that it holds."""

import io
from typing import Any

import cloudpickle
import numpy as np
from scipy import special, stats

from pyomo_smc.errors import ModelError


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, obj: Any) -> Any:
        # Ufuncs may not know their module. Pickle would ask every loaded module for the name,
        # and Pyomo's stand-ins for missing packages answer with an ImportError.
        if isinstance(obj, np.ufunc):
            name = obj.__name__
            for module in (np, special):
                if vars(module).get(name) is obj:
                    return getattr, (module, name)
        # Pickle's own way would turn it into the standard normal.
        if type(obj) is stats.Normal:
            return object.__new__, (stats.Normal,), vars(obj)
        return super().reducer_override(obj)


def dumps(held: object) -> bytes:
    """Return what ``pickle.loads`` turns back into the object."""
    stream = io.BytesIO()
    try:
        _Pickler(stream).dump(held)
    except Exception as error:
        raise ModelError(
            f"The model's laws cannot be sent to the cluster: {error}. A Simulator must not refer "
            "to an open file, a connection or a lock. Open it inside the function instead."
        ) from error
    return stream.getvalue()
