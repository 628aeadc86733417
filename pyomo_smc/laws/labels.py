"""The labels and masks of the user's data, which a plain array would lose."""

from typing import Any

import numpy as np
import pandas as pd

from pyomo_smc.arrays import Floats


def is_labelled(data: object) -> bool:
    """Tell whether ``data`` is a pandas Series or DataFrame."""
    return hasattr(data, "iloc")


def is_numbering(labels: Any) -> bool:
    """Tell whether labels are just the 0, 1, 2, ... that pandas gives by default."""
    return isinstance(labels, pd.RangeIndex) and labels.equals(pd.RangeIndex(len(labels)))


def with_labels(data: Any) -> Any:
    """Return labelled rows, or an xarray with coordinates, as pandas data; all else as it is."""
    if isinstance(data, list | tuple) and data and all(isinstance(r, pd.Series) for r in data):
        return data if all(is_numbering(row.index) for row in data) else pd.DataFrame(list(data))
    if hasattr(data, "to_pandas") and getattr(data, "indexes", None) and data.ndim <= 2:
        return data.to_pandas()
    return data


def floats(data: Any) -> Floats:
    """Return a copy of ``data`` as floats, with NaN for whatever is masked or missing."""
    if isinstance(data, np.ma.MaskedArray):
        return floats(np.where(np.ma.getmaskarray(data), np.nan, data.data))
    if isinstance(data, list | tuple) and any(map(np.ma.isMaskedArray, data)):
        data = [floats(item) for item in data]
    try:
        return np.array(data, dtype=np.float64)
    except TypeError:
        cells = np.array(data, dtype=object)
        return np.where(pd.isna(cells), np.nan, cells).astype(np.float64)
