"""The features of a model, of its options and of a call, which may rule one another out."""

from collections.abc import Mapping
from enum import Enum, auto

from pyomo_smc.listing import listing
from pyomo_smc.options.declarations import Options
from pyomo_smc.problem.program import Program
from pyomo_smc.problem.requirement import Requirement
from pyomo_smc.sampling.design import Design
from pyomo_smc.sampling.integrands import endless_names


class Feature(Enum):
    """Something that is true of a call. Where its absence matters, that is a feature too."""

    # The model
    TWO_STAGES = auto()
    PERIODS = auto()
    INTEGER_PLAN = auto()
    INTEGER_RECOURSE = auto()  # With periods, any integer Var.
    QUADRATIC = auto()
    CHANCE = auto()
    SERVICE = auto()  # A chance constraint that holds second-stage Vars.
    ENDLESS = auto()  # A law whose outcomes cannot be listed.

    # The options
    LSHAPED = auto()
    EXTENSIVE = auto()
    SERIES = auto()
    QUASIGRADIENT = auto()
    NESTED = auto()
    EXACT = auto()
    SAMPLED = auto()  # exact=False, given or chosen.
    SAMPLES = auto()
    REDUCTION = auto()
    DUAL_REDUCTION = auto()  # A variance reduction that reuses duals.
    RISK = auto()
    TOTAL_RISK = auto()  # A risk measure that is not nested.
    GROUPS = auto()
    STEP = auto()
    START = auto()
    GRADIENT = auto()
    LIKELIHOOD_RATIO = auto()
    WARMSTART = auto()

    # The call
    OPTIMISING = auto()  # A solve, or certify, which bounds the optimum.
    EVALUATE = auto()
    VALUE_OF_INFORMATION = auto()
    OPTIMALITY_TEST = auto()
    BOUNDS = auto()
    WRITE_SMPS = auto()
    WRITE_EXTENSIVE = auto()


Features = dict[Feature, str]
"""The features that are present, each with the words that name its components or its value."""


def of_options(options: Options) -> Features:
    """Return the features of the options."""
    sampling, tuning, risk = options.sampling, options.tuning, options.risk
    technique = sampling.variance_reduction
    values: dict[Feature, object] = {
        Feature.EXACT: sampling.exact,
        Feature.SAMPLED: sampling.exact is False,
        Feature.SAMPLES: sampling.samples,
        Feature.REDUCTION: technique,
        Feature.DUAL_REDUCTION: technique != "additive" and technique,
        Feature.RISK: risk,
        Feature.TOTAL_RISK: risk and not risk.nested and f"{risk.alpha:g}, {risk.weight:g}",
        Feature.GROUPS: tuning.groups,
        Feature.STEP: tuning.step,
        Feature.START: tuning.start != "mean_value" and tuning.start,
        Feature.GRADIENT: tuning.gradient != "duals" and tuning.gradient,
        Feature.LIKELIHOOD_RATIO: tuning.gradient == "likelihood_ratio",
        Feature.WARMSTART: options.interface.warmstart,
    }
    if method := Feature.__members__.get(options.method.upper()):
        values[method] = options.method
    return _present(values)


def of_program(program: Program, requirements: tuple[Requirement, ...] = ()) -> Features:
    """Return a program's integers and chance constraints."""
    return _present(
        {
            Feature.INTEGER_PLAN: listing(program.first.integer_names),
            Feature.INTEGER_RECOURSE: listing(program.second.integer_names),
            Feature.CHANCE: listing([each.name for each in requirements]),
            Feature.SERVICE: listing([each.name for each in requirements if each.service]),
        }
    )


def of_design(design: Design, requirements: tuple[Requirement, ...] = ()) -> Features:
    """Add the endless laws, of which only those count that presolve has left in use."""
    endless = _present({Feature.ENDLESS: listing(endless_names(design))})
    return of_program(design.program, requirements) | endless


def _present(values: Mapping[Feature, object]) -> Features:
    return {feature: str(value) for feature, value in values.items() if value}
