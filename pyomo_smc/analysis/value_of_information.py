"""Whether modelling the uncertainty was worth it, and what a forecast would be worth."""

import math
from typing import Any

import pandas as pd

from pyomo_smc.analysis.job import job_of
from pyomo_smc.inference.value_of_information import (
    RawValueOfInformation,
    compute_value_of_information,
)
from pyomo_smc.modeling.compiler.compiled import Compiled, compile_model
from pyomo_smc.modeling.reporting import phrases
from pyomo_smc.modeling.reporting.html import html_table
from pyomo_smc.options.features import Feature
from pyomo_smc.options.reading import method_options
from pyomo_smc.sampling.estimate import Estimate


class ValueOfInformation:
    """What the uncertainty costs. Printing it says the same in sentences.

    A figure that is not defined, or was not reached within the budgets, has a mean of NaN.

    Attributes
    ----------
    rp : Estimate
        The optimal expected objective.
    ev, eev : Estimate
        The optimum with each random Param at its mean, and that plan's expected objective.
    ws : Estimate
        The expected objective if every outcome were known before deciding.
    vss, evpi : Estimate
        The gains of RP over EEV and of WS over RP; never negative, in either sense.
    ev_decision : pandas.Series or None
        The mean-value plan by variable name, if there is one.
    exact : bool
        Whether every scenario was enumerated.
    """

    def __init__(self, compiled: Compiled, found: RawValueOfInformation) -> None:
        self.rp, self.ev, self.eev, self.ws = found.rp, found.ev, found.eev, found.ws
        self.vss, self.evpi, self.exact = found.vss, found.evpi, found.exact
        names, name = list(compiled.program.first.column_names), compiled.objective.name
        self.ev_decision = None if found.plan is None else pd.Series(found.plan, index=names)
        self._rows = [
            ("VSS", "The gain from planning for the uncertainty", _amount(self.vss)),
            ("EVPI", "The further gain from a perfect forecast", _amount(self.evpi)),
            ("RP", f"Expected {name} of the best plan", _amount(self.rp)),
            ("EEV", f"Expected {name} of the mean-value plan", _amount(self.eev)),
            ("WS", f"Expected {name} with a perfect forecast", _amount(self.ws)),
            ("EV", f"The {name} that the mean-value model promises", _amount(self.ev)),
        ]
        self._notes = list(found.notes)
        if math.isfinite(self.rp.half_width):
            sampled = f"Each interval holds with {100 * self.rp.confidence:.10g}% confidence."
            self._notes.insert(0, "Every scenario was enumerated." if self.exact else sampled)
        if self.vss.low <= 0 < self.vss.half_width < math.inf:
            self._notes.append("VSS cannot be told from zero. A smaller abs_tol may settle it.")

    def __repr__(self) -> str:
        sentences = [f"{meaning} ({label}) is {value}." for label, meaning, value in self._rows]
        return "\n".join([*sentences, *self._notes])

    def _repr_html_(self) -> str:
        table = html_table(self._rows, ("Figure", "Meaning", "Value"))
        return table + html_table([(note,) for note in self._notes])


def value_of_information(model: Any, **options: object) -> ValueOfInformation:
    """Compare the stochastic optimum with the mean-value plan and with perfect foresight.

    The model is not changed.

    Parameters
    ----------
    model
        An annotated concrete model.
    **options
        Those options of a solve that concern the method, sampling, accuracy and budgets.
        Without a tolerance, the usual one is tightened up to a hundredfold to resolve VSS.

    Returns
    -------
    ValueOfInformation
        RP, EV, EEV, WS, VSS and EVPI, with intervals that allow for the solve's gap.

    Raises
    ------
    ModelError
        If the model cannot be read.
    OptionError
        If an option is unknown, has a bad value or does not apply, as ``risk`` does not.
    """
    chosen = method_options(options, "value_of_information")
    compiled = compile_model(model)
    compiled.require_support(Feature.VALUE_OF_INFORMATION, chosen)
    compiled.require_support(Feature.OPTIMISING, chosen)
    with job_of(compiled, chosen) as job:
        found = compute_value_of_information(job)
    return ValueOfInformation(compiled, found)


def _amount(estimate: Estimate) -> str:
    mean, width = estimate.mean, estimate.half_width
    if not math.isfinite(mean):
        return "not known" if math.isnan(mean) else "infinite" if mean > 0 else "minus infinity"
    if math.isinf(width):
        return f"about {phrases.figure(mean, 6)}, with no interval"
    if width == 0:
        return phrases.figure(round(mean, 12), 10)
    places = 1 - math.floor(math.log10(width))
    return f"{phrases.figure(round(mean, places), 15)} +/- {phrases.limit(width)}"
