"""Options that are each valid, but cannot be used together."""

from pyomo_smc.errors import OptionError
from pyomo_smc.options.declarations import Options


def refuse_conflicts(options: Options) -> None:
    """Raise an OptionError for the first conflict among the options."""
    _refuse_contradictions(options)
    if options.sampling.variance_reduction is not None:
        _refuse_beside_reduction(options)
    _refuse_misplaced_gradient(options)


def _refuse_misplaced_gradient(options: Options) -> None:
    gradient, risk = options.tuning.gradient, options.risk
    method = "lshaped" if options.tuning.groups is not None else options.method
    if gradient != "duals" and method in ("lshaped", "extensive"):
        raise OptionError(
            f"gradient='{gradient}' belongs to methods 'series' and 'quasigradient', not to "
            f"'{method}'. Drop it or change the method."
        )
    if gradient == "likelihood_ratio" and risk is not None:
        raise OptionError(
            "gradient='likelihood_ratio' does not apply under 'risk', whose threshold is a "
            "decision that shifts no law. Use another gradient."
        )


def _refuse_beside_reduction(options: Options) -> None:
    method = "series" if options.tuning.step is not None else options.method
    if method not in ("auto", "lshaped"):
        reason = f"belongs to method 'lshaped', not to '{method}'"
    elif options.sampling.exact:
        reason = "improves a sample, and exact=True draws none"
    elif options.risk is not None:
        reason = "approximates the mean cost, and not the tail that 'risk' weighs"
    else:
        return
    raise OptionError(f"Option 'variance_reduction' {reason}. Drop one of them.")


def _refuse_contradictions(options: Options) -> None:
    samples, budget = options.sampling.samples, options.budgets.max_samples
    if samples is not None and options.sampling.exact:
        raise OptionError(
            "'samples' asks for a sample and exact=True for every scenario. Drop one of them."
        )
    if samples is not None and budget is not None and samples > budget:
        raise OptionError(f"samples={samples} exceeds max_samples={budget}. Drop one of them.")
    for name, method in (("step", "series"), ("groups", "lshaped")):
        if getattr(options.tuning, name) is not None and options.method not in ("auto", method):
            raise OptionError(
                f"Option '{name}' belongs to method '{method}', not to '{options.method}'. "
                "Drop it or change the method."
            )
    if options.tuning.step is not None and options.tuning.groups is not None:
        raise OptionError(
            "'step' belongs to method 'series' and 'groups' to 'lshaped'. Drop one of them."
        )
