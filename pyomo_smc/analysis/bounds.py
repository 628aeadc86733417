"""A guarantee on the optimum that owes nothing to chance."""

import math
from typing import Any

from pyomo_smc.analysis.job import job_of
from pyomo_smc.inference.bounds import Side, compute_bounds
from pyomo_smc.modeling.compiler.compiled import compile_model
from pyomo_smc.modeling.reporting import phrases
from pyomo_smc.modeling.reporting.html import html_table
from pyomo_smc.options.declarations import Option, Options
from pyomo_smc.options.domains import whole_number
from pyomo_smc.options.features import Feature

_CELLS = Option("cells", whole_number(1), 64, "The most boxes for each part of the second stage.")


class Bounds:
    """Bounds on the optimal expected objective. Printing it explains an infinite side.

    Attributes
    ----------
    low, high : float
        The optimum lies between these, up to the rounding errors of a linear program.
    """

    def __init__(self, objective_name: str, low: Side, high: Side) -> None:
        self.low, self.high = low.value, high.value
        self._name, self._sides = objective_name, {"lower": low, "upper": high}

    def __repr__(self) -> str:
        if self.low == self.high and math.isinf(self.low):
            return f"There is no optimum: {self._sides['lower'].reason}."
        low, high = (phrases.figure(end, 10) for end in (self.low, self.high))
        claims = [f"at least {low}"] * math.isfinite(self.low)
        claims += [f"at most {high}"] * math.isfinite(self.high)
        claim = " and ".join(claims) or "not bracketed"
        reasons = [
            f"No {k} bound: {side.reason}." for k, side in self._sides.items() if side.reason
        ]
        return "\n".join([f"The optimal expected {self._name} is {claim}.", *reasons])

    def _repr_html_(self) -> str:
        rows = [(k, phrases.figure(side.value, 10), side.reason) for k, side in self._sides.items()]
        return html_table(rows, ("Bound", f"Optimal expected {self._name}", "Why infinite"))


def bounds(model: Any, cells: int = _CELLS.default) -> Bounds:
    """Bound the optimum without sampling, by Jensen's and Edmundson-Madansky's inequalities.

    The model is not changed. A side whose conditions do not hold is infinite.

    Parameters
    ----------
    model
        An annotated concrete model.
    cells
        The most boxes into which the outcomes of each independent part of the second stage
        are split. A part with no more scenarios than this is enumerated.

    Returns
    -------
    Bounds
        The two bounds, in the objective's own sense.

    Raises
    ------
    ModelError
        If the model cannot be read.
    OptionError
        If ``cells`` is not a whole number of at least 1.
    """
    cells = _CELLS.validated(cells)
    compiled = compile_model(model)
    compiled.require_support(Feature.BOUNDS)
    with job_of(compiled, Options()) as job:
        low, high = compute_bounds(job, cells)
    return Bounds(compiled.objective.name, low, high)
