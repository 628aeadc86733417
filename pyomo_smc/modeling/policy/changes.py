"""Which number changed within a formula of random Params, judged by its values at the probes."""

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.listing import listed
from pyomo_smc.lp.parametric import INFINITE
from pyomo_smc.problem.formulas import Formulas

# A fit must be this close, beside the change itself. It is far above rounding, and far below
# what a formula of another shape reaches at a dozen probes.
_FIT = 1e-6


def shown(number: float) -> str:
    """Print a number to the digits that are compared, and a few more."""
    return f"{np.copysign(np.inf, number) if abs(number) >= INFINITE else number + 0.0:.12g}"


def formula_change(
    place: str, formula: Formulas, probes: Floats, names: list[str], before: Floats, now: Floats
) -> str:
    """Say how a place differs: in its constant, in one Param's coefficient, or else at one draw.

    Parameters
    ----------
    formula
        What now stands in the place, as the only row. It is zero where that is not random.
    probes, names
        Draws of the random entries, a row for each, and their names.
    before, now
        The place's value at each probe, in the policy's model and in this one.
    """
    used = np.flatnonzero(formula.dependence.toarray()[0]).tolist()
    weights = formula.matrix.toarray()[0]
    parts = [(f"the constant in {place}", float(formula.offset[0]), np.ones(len(now)))]
    parts += [(f"the factor of '{names[k]}' in {place}", weights[k], probes[k]) for k in used]
    with np.errstate(all="ignore"):
        change = np.nan_to_num(now - before, nan=np.inf)
        finite = (np.abs(now) < INFINITE) & (np.abs(before) < INFINITE)
        steps = [_step(change[finite], values[finite]) for _, _, values in parts]
    fits = [(part, step) for part, step in zip(parts, steps, strict=True) if step]
    if used and len(fits) == 1 and np.all(finite | (now == before)):
        (what, value, _), step = fits[0]
        old = 0.0 if abs(value - step) <= 1e-12 * abs(value) else value - step
        return f"{what} is {shown(value)}, and was {shown(old)}"
    at = int(np.abs(np.where(np.isnan(now) & np.isnan(before), 0.0, change)).argmax())
    if not used:
        return f"{place} is {shown(now[at])}, and depended on the random Params"
    draw = listed(f"{names[k]} = {probes[k, at]:.6g}" for k in used)
    return (
        f"{place} depends on the random Params in another way: with {draw} it is "
        f"{shown(now[at])}, and was {shown(before[at])}"
    )


def _step(change: Floats, values: Floats) -> float | None:
    """Return the multiple of some values that the change is, if it is one."""
    step = float(change @ values / (values @ values))
    misfit = np.abs(change - step * values).max(initial=0.0)
    return step if len(change) and misfit <= _FIT * np.abs(change).max() else None
