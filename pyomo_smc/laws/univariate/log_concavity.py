"""Which laws are convex or concave images of a variable with a log-concave density.

A rising convex image has a log-concave distribution function, and a concave one a log-concave
survival function. Only SciPy's own families are known.
"""

import numpy as np

from pyomo_smc.arrays import Bools, Floats
from pyomo_smc.laws.univariate.families import Classic, Family

# A clip that moves fewer draws than this is as good as none.
NEGLIGIBLE = 1e-12

_LOG_CONCAVE = (
    *("norm", "uniform", "expon", "logistic", "laplace", "gumbel_r", "gumbel_l", "triang"),
    *("trapezoid", "truncnorm", "halfnorm", "rayleigh", "maxwell", "truncexpon", "skewnorm"),
)
# Log-concave where every shape parameter is at least this.
_LEAST_SHAPE = {"gamma": 1, "erlang": 1, "chi2": 2, "chi": 1, "weibull_min": 1, "beta": 1}
# But for a shift, the exponential of a variable with a log-concave density.
_EXPONENTIALS = (
    *("lognorm", "gamma", "erlang", "chi2", "chi", "weibull_min", "invgamma", "invweibull"),
    *("pareto", "lomax", "fisk", "loguniform", "betaprime", "f"),
)
_CONVEX_IN_A_NORMAL = ("norm", "lognorm", "expon", "gamma", "erlang", "chi2")


def scipy_name(family: Family | None) -> str:
    """Return the name of one of SciPy's own families, and nothing for any other."""
    return family.name if isinstance(family, Classic) and family.custom is None else ""


def curvature_of(
    family: Family, parameters: Floats, ends: Floats, of_a_normal: bool = False
) -> Bools:
    """Return a row each for convex and concave, for entries that are clipped to ``ends``.

    With ``of_a_normal`` the variable behind an entry must be its normal score.
    """
    name, curvature = scipy_name(family), np.zeros((2, len(parameters)), dtype=bool)
    if of_a_normal:
        curvature[0], curvature[1] = name in _CONVEX_IN_A_NORMAL, name == "norm"
    else:
        curvature |= name in _LOG_CONCAVE
        if name in _LEAST_SHAPE:
            curvature |= np.all(parameters[:, :-2] >= _LEAST_SHAPE[name], axis=1)
        curvature[0] |= name in _EXPONENTIALS
    if curvature.any():
        curvature[0] &= family.evaluate("sf", ends[1][:, None], parameters)[:, 0] <= NEGLIGIBLE
        curvature[1] &= family.evaluate("cdf", ends[0][:, None], parameters)[:, 0] <= NEGLIGIBLE
    return curvature
