"""Options that are each valid, but cannot be used together."""

from collections.abc import Mapping
from typing import Any

from pyomo_smc.errors import OptionError


def refuse_conflicts(values: Mapping[str, Any]) -> None:
    """Raise an OptionError for the first conflict among the values of all options."""
    _refuse_contradictions(values)
    if values["variance_reduction"] is not None:
        _refuse_beside_reduction(values)
    _refuse_misplaced_gradient(values)


def _refuse_misplaced_gradient(values: Mapping[str, Any]) -> None:
    gradient, risk = values["gradient"], values["risk"]
    method = "lshaped" if values["groups"] is not None else values["method"]
    if gradient != "duals" and method in ("lshaped", "extensive"):
        raise OptionError(
            f"gradient='{gradient}' belongs to methods 'series' and 'quasigradient', not to "
            f"'{method}'. Drop it or change the method."
        )
    if gradient == "likelihood_ratio" and risk is not None and risk.weight:
        raise OptionError(
            "gradient='likelihood_ratio' does not apply under 'risk', whose threshold is a "
            "decision that shifts no law. Use another gradient."
        )


def _refuse_beside_reduction(values: Mapping[str, Any]) -> None:
    method = "series" if values["step"] is not None else values["method"]
    if method not in ("auto", "lshaped"):
        reason = f"belongs to method 'lshaped', not to '{method}'"
    elif values["exact"]:
        reason = "improves a sample, and exact=True draws none"
    elif values["risk"] is not None and values["risk"].weight > 0:
        reason = "approximates the mean cost, and not the tail that 'risk' weighs"
    else:
        return
    raise OptionError(f"Option 'variance_reduction' {reason}. Drop one of them.")


def _refuse_contradictions(values: Mapping[str, Any]) -> None:
    samples, budget = values["samples"], values["max_samples"]
    if samples is not None and values["exact"]:
        raise OptionError(
            "'samples' asks for a sample and exact=True for every scenario. Drop one of them."
        )
    if samples is not None and budget is not None and samples > budget:
        raise OptionError(f"samples={samples} exceeds max_samples={budget}. Drop one of them.")
    for name, method in (("step", "series"), ("groups", "lshaped")):
        if values[name] is not None and values["method"] not in ("auto", method):
            raise OptionError(
                f"Option '{name}' belongs to method '{method}', not to '{values['method']}'. "
                "Drop it or change the method."
            )
    if values["step"] is not None and values["groups"] is not None:
        raise OptionError(
            "'step' belongs to method 'series' and 'groups' to 'lshaped'. Drop one of them."
        )
